//! Writes the external term format. [`Put`] builds the library's own terms, which cannot fail.

use super::token::{Reader, Token, tag};
use super::{Atom, Pid, Reference, Term, VERSION, gather};

/// A value with one obvious term. A string literal stands for an atom, a slice for a list.
pub(crate) trait Put {
    fn put(&self, out: &mut Vec<u8>);
}

pub(crate) fn build(value: impl Put) -> Term {
    gather::term(|out| value.put(out)).1
}

/// Appends `value` as `term_to_binary` would write it.
pub(crate) fn external(out: &mut Vec<u8>, value: impl Put) {
    out.push(VERSION);
    value.put(out);
}

/// Text as a binary.
pub(crate) struct Text<'a>(pub(crate) &'a str);

/// Text as a list of code points.
pub(crate) struct Charlist<'a>(pub(crate) &'a str);

/// A map with distinct atom keys.
pub(crate) struct Map<'a>(pub(crate) &'a [(&'static str, &'a dyn Put)]);

/// `[Head | Tail]`.
pub(crate) struct Cons<H, T>(pub(crate) H, pub(crate) T);

impl<T: Put + ?Sized> Put for &T {
    fn put(&self, out: &mut Vec<u8>) {
        T::put(self, out);
    }
}

impl Put for Term {
    fn put(&self, out: &mut Vec<u8>) {
        read(out, self.reader());
    }
}

/// Appends what is left to read, and shares its large binaries.
pub(super) fn read(out: &mut Vec<u8>, reader: Reader<'_>) {
    reader.runs(|flat, contents| {
        out.extend_from_slice(flat);
        if let Some(contents) = contents {
            gather::contents(out, contents);
        }
    });
}

impl Put for &'static str {
    fn put(&self, out: &mut Vec<u8>) {
        atom(out, self);
    }
}

impl Put for Atom {
    fn put(&self, out: &mut Vec<u8>) {
        atom(out, self.as_str());
    }
}

impl Put for bool {
    fn put(&self, out: &mut Vec<u8>) {
        atom(out, if *self { "true" } else { "false" });
    }
}

/// `None` is `undefined`, as in OTP's own messages.
impl<T: Put> Put for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Some(value) => value.put(out),
            None => atom(out, "undefined"),
        }
    }
}

impl Put for Pid {
    fn put(&self, out: &mut Vec<u8>) {
        pid(out, self.node.as_str(), self.number, self.creation);
    }
}

impl Put for Reference {
    fn put(&self, out: &mut Vec<u8>) {
        reference(out, self.node.as_str(), self.words, self.creation);
    }
}

impl Put for Text<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        binary(out, self.0.as_bytes());
    }
}

impl Put for Charlist<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.chars().map(u32::from).collect::<Vec<_>>().put(out);
    }
}

impl Put for Map<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        header(out, tag::MAP, self.0.len());
        for (key, value) in self.0 {
            key.put(out);
            value.put(out);
        }
    }
}

impl<H: Put, T: Put> Put for Cons<H, T> {
    fn put(&self, out: &mut Vec<u8>) {
        header(out, tag::LIST, 1);
        self.0.put(out);
        self.1.put(out);
    }
}

impl<T: Put> Put for [T] {
    fn put(&self, out: &mut Vec<u8>) {
        if !self.is_empty() {
            header(out, tag::LIST, self.len());
            self.iter().for_each(|item| item.put(out));
        }
        out.push(tag::NIL);
    }
}

impl<T: Put, const N: usize> Put for [T; N] {
    fn put(&self, out: &mut Vec<u8>) {
        self.as_slice().put(out);
    }
}

impl<T: Put> Put for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.as_slice().put(out);
    }
}

/// The empty list.
pub(crate) const NIL: [bool; 0] = [];

macro_rules! put_integers {
    ($($integer:ty),*) => {$(
        impl Put for $integer {
            fn put(&self, out: &mut Vec<u8>) {
                integer(out, *self as i128);
            }
        }
    )*};
}
put_integers!(i32, u32, i64, u64, usize);

macro_rules! put_tuples {
    ($($field:ident $index:tt),* ;) => {};
    ($($field:ident $index:tt),* ; $next:ident $position:tt $($more:tt)*) => {
        impl<$($field: Put,)* $next: Put> Put for ($($field,)* $next,) {
            fn put(&self, out: &mut Vec<u8>) {
                tuple(out, $position + 1);
                $(self.$index.put(out);)*
                self.$position.put(out);
            }
        }
        put_tuples!($($field $index,)* $next $position ; $($more)*);
    };
}
put_tuples!(; A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8);

/// A tag and a four-byte size. Sizes that users choose are checked before they come here.
#[inline]
pub(super) fn header(out: &mut Vec<u8>, tag: u8, size: usize) {
    let [a, b, c, d] = (size as u32).to_be_bytes();
    out.extend_from_slice(&[tag, a, b, c, d]);
}

/// Fills in the size of the header that was written at `start`.
#[inline]
pub(super) fn set_size(out: &mut [u8], start: usize, size: usize) {
    out[start + 1..start + 5].copy_from_slice(&(size as u32).to_be_bytes());
}

#[inline]
pub(super) fn tuple(out: &mut Vec<u8>, arity: usize) {
    match u8::try_from(arity) {
        Ok(arity) => out.extend_from_slice(&[tag::SMALL_TUPLE, arity]),
        Err(_) => header(out, tag::TUPLE, arity),
    }
}

#[inline]
pub(super) fn atom(out: &mut Vec<u8>, text: &str) {
    match u8::try_from(text.len()) {
        Ok(size) => out.extend_from_slice(&[tag::SMALL_ATOM, size]),
        Err(_) => {
            out.push(tag::ATOM);
            out.extend_from_slice(&(text.len() as u16).to_be_bytes());
        }
    }
    out.extend_from_slice(text.as_bytes());
}

#[inline]
pub(super) fn binary(out: &mut Vec<u8>, bytes: &[u8]) {
    header(out, tag::BINARY, bytes.len());
    out.extend_from_slice(bytes);
}

#[inline]
pub(super) fn float(out: &mut Vec<u8>, value: f64) {
    out.push(tag::FLOAT);
    out.extend_from_slice(&value.to_be_bytes());
}

#[inline]
pub(super) fn integer(out: &mut Vec<u8>, value: i128) {
    if let Ok(byte) = u8::try_from(value) {
        out.extend_from_slice(&[tag::BYTE, byte]);
    } else if let Ok(value) = i32::try_from(value) {
        out.push(tag::INTEGER);
        out.extend_from_slice(&value.to_be_bytes());
    } else {
        big(out, value < 0, &value.unsigned_abs().to_le_bytes());
    }
}

pub(super) fn big(out: &mut Vec<u8>, negative: bool, mut digits: &[u8]) {
    while let [rest @ .., 0] = digits {
        digits = rest;
    }
    match u8::try_from(digits.len()) {
        Ok(size) => out.extend_from_slice(&[tag::SMALL_BIG, size]),
        Err(_) => header(out, tag::BIG, digits.len()),
    }
    out.push(negative.into());
    out.extend_from_slice(digits);
}

fn words(out: &mut Vec<u8>, words: &[u32]) {
    words.iter().for_each(|word| out.extend_from_slice(&word.to_be_bytes()));
}

fn pid(out: &mut Vec<u8>, node: &str, number: u64, creation: u32) {
    out.push(tag::PID);
    atom(out, node);
    words(out, &[number as u32, (number >> 32) as u32, creation]);
}

/// The BEAM knows its own references only at their full length, even when the last words are zero:
/// three words, or five for an alias.
fn reference(out: &mut Vec<u8>, node: &str, all: [u32; 5], creation: u32) {
    let count = if all[3..] == [0, 0] { 3 } else { 5 };
    out.extend_from_slice(&[tag::REFERENCE, 0, count as u8]);
    atom(out, node);
    words(out, &[creation]);
    words(out, &all[..count]);
}

/// Writes a token in one fixed spelling, so that equal leaves give equal bytes.
pub(super) fn token(out: &mut Vec<u8>, token: Token<'_>) {
    match token {
        Token::Int(value) => integer(out, value.into()),
        Token::Big { negative, digits } => big(out, negative, digits),
        Token::Float(value) => float(out, value),
        Token::Atom(name) => atom(out, &name.text()),
        Token::Binary(bytes) => binary(out, bytes),
        Token::Bits { bytes, used } => {
            header(out, tag::BITS, bytes.len());
            out.push(used);
            if let Some((last, whole)) = bytes.split_last() {
                out.extend_from_slice(whole);
                out.push(last & !(0xFF >> used));
            }
        }
        Token::Nil => out.push(tag::NIL),
        Token::Chars(bytes) => {
            out.push(tag::BYTE_LIST);
            out.extend_from_slice(&(bytes.len() as u16).to_be_bytes());
            out.extend_from_slice(bytes);
        }
        Token::List(length) => header(out, tag::LIST, length),
        Token::Tuple(arity) => tuple(out, arity),
        Token::Map(pairs) => header(out, tag::MAP, pairs),
        Token::Pid(id) => pid(out, &id.node.text(), id.number, id.creation),
        Token::Port(id) => {
            out.push(tag::PORT);
            atom(out, &id.node.text());
            words(out, &[(id.number >> 32) as u32, id.number as u32, id.creation]);
        }
        Token::Ref(id) => reference(out, &id.node.text(), id.words(), id.creation),
        Token::Export { module, function, arity } => {
            out.push(tag::EXPORT);
            atom(out, &module.text());
            atom(out, &function.text());
            integer(out, arity.into());
        }
        // The size is not known here, and neither of this function's readers looks at it.
        Token::Closure { code, free } => {
            header(out, tag::CLOSURE, 0);
            out.extend_from_slice(code);
            words(out, &[free as u32]);
        }
        Token::Record { flags, fields } => {
            header(out, tag::RECORD, fields);
            out.push(flags);
        }
    }
}
