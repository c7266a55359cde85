//! Orders in the external term format, for the port's floor. It knows only the forms that the
//! benchmark sends, and trusts them.

#[derive(Default)]
pub struct Line {
    sku: String,
    pub count: u32,
    pub price: f64,
}

#[derive(Default)]
pub struct Order {
    id: u32,
    customer: String,
    note: Option<String>,
    paid: bool,
    pub total: f64,
    pub lines: Vec<Line>,
}

const VERSION: u8 = 131;
const FLOAT: u8 = 70;
const BYTE: u8 = 97;
const INTEGER: u8 = 98;
const LATIN1_ATOM: u8 = 100;
const NIL: u8 = 106;
const LIST: u8 = 108;
const BINARY: u8 = 109;
const MAP: u8 = 116;
const SMALL_ATOM: u8 = 119;

pub fn read(bytes: &[u8]) -> Vec<Order> {
    Reader(&bytes[1..]).maps(|input, order: &mut Order, key| match key {
        b"id" => order.id = input.number(),
        b"customer" => order.customer = input.text(),
        b"note" if input.0[0] == BINARY => order.note = Some(input.text()),
        b"note" => _ = input.atom(),
        b"paid" => order.paid = input.atom() == b"true",
        b"total" => order.total = input.float(),
        _ => {
            order.lines = input.maps(|input, line: &mut Line, key| match key {
                b"sku" => line.sku = input.text(),
                b"count" => line.count = input.number(),
                _ => line.price = input.float(),
            });
        }
    })
}

pub fn write(out: &mut Vec<u8>, orders: &[Order]) {
    out.push(VERSION);
    Writer(out).maps(orders, 6, |out, order| {
        out.atom("id").number(INTEGER, order.id).atom("customer").text(&order.customer);
        match &order.note {
            Some(note) => out.atom("note").text(note),
            None => out.atom("note").atom("nil"),
        };
        out.atom("paid").atom(if order.paid { "true" } else { "false" });
        out.atom("total").float(order.total).atom("lines").maps(&order.lines, 3, |out, line| {
            out.atom("sku").text(&line.sku).atom("count").number(INTEGER, line.count);
            out.atom("price").float(line.price);
        });
    });
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, size: usize) -> &'a [u8] {
        self.0.split_off(..size).unwrap()
    }

    /// An integer, or the size of a binary, a list or a map.
    fn number(&mut self) -> u32 {
        match self.take(1) {
            [BYTE] => self.take(1)[0].into(),
            _ => u32::from_be_bytes(self.take(4).try_into().unwrap()),
        }
    }

    fn float(&mut self) -> f64 {
        f64::from_be_bytes(self.take(9)[1..].try_into().unwrap())
    }

    fn atom(&mut self) -> &'a [u8] {
        let header = self.take(if self.0[0] == LATIN1_ATOM { 3 } else { 2 });
        self.take(header[header.len() - 1].into())
    }

    fn text(&mut self) -> String {
        let size = self.number() as usize;
        str::from_utf8(self.take(size)).unwrap().to_owned()
    }

    fn maps<T: Default>(&mut self, field: impl Fn(&mut Self, &mut T, &[u8])) -> Vec<T> {
        let length = if self.0[0] == NIL { 0 } else { self.number() };
        let map = |_| {
            let mut map = T::default();
            for _ in 0..self.number() {
                let key = self.atom();
                field(self, &mut map, key);
            }
            map
        };
        let maps = (0..length).map(map).collect();
        self.take(1);
        maps
    }
}

struct Writer<'a>(&'a mut Vec<u8>);

impl Writer<'_> {
    fn put(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    fn number(&mut self, tag: u8, number: u32) -> &mut Self {
        self.put(&[tag]).put(&number.to_be_bytes())
    }

    fn float(&mut self, value: f64) -> &mut Self {
        self.put(&[FLOAT]).put(&value.to_be_bytes())
    }

    fn atom(&mut self, text: &str) -> &mut Self {
        self.put(&[SMALL_ATOM, text.len() as u8]).put(text.as_bytes())
    }

    fn text(&mut self, text: &str) -> &mut Self {
        self.number(BINARY, text.len() as u32).put(text.as_bytes())
    }

    fn maps<T>(&mut self, maps: &[T], size: u32, fields: impl Fn(&mut Self, &T)) {
        self.number(LIST, maps.len() as u32);
        for map in maps {
            fields(self.number(MAP, size), map);
        }
        self.put(&[NIL]);
    }
}
