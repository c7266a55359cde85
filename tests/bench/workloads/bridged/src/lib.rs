//! The workloads' server, as a user of erl-bridge writes it.
use std::collections::HashMap;

use erl_bridge::term::Binary;
use erl_bridge::{Atom, Context, Handle, Library, Pid, Result, Server, Term};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Line {
    sku: String,
    count: u32,
    price: f64,
}

#[derive(Serialize, Deserialize)]
struct Order {
    id: u64,
    customer: String,
    note: Option<String>,
    paid: bool,
    total: f64,
    lines: Vec<Line>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Shape {
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Words(Vec<String>),
    Pairs(Vec<(u64, String)>),
    Index(HashMap<String, u64>),
    Text(String),
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Call {
    Add(u64),
    Total(Vec<Order>),
    Mix(u64),
    Size(Binary),
    Emit(Pid, u64),
    Echo(Shape),
}

#[derive(Serialize)]
#[serde(untagged)]
enum Reply {
    Number(u64),
    Orders(Vec<Order>),
    Shape(Shape),
}

struct Worker(u64);

impl Server for Worker {
    type Arg = u64;
    type Call = Call;
    type Reply = Reply;

    async fn init(start: u64, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(start))
    }

    async fn handle_call(&mut self, call: Call, cx: &mut Context<Self>) -> Result<Reply> {
        Ok(Reply::Number(match call {
            Call::Add(n) => {
                self.0 += n;
                self.0
            }
            Call::Total(orders) => return Ok(Reply::Orders(Plain::total(orders))),
            Call::Echo(shape) => return Ok(Reply::Shape(shape)),
            Call::Mix(rounds) => mix(rounds)?,
            Call::Size(bytes) => bytes.len() as u64,
            Call::Emit(to, count) => {
                let event = Atom::from("event");
                (1..=count).try_for_each(|n| cx.send(&to, (&event, n)))?;
                count
            }
        }))
    }

    async fn handle_cast(&mut self, message: Term, _: &mut Context<Self>) -> Result<()> {
        self.0 += message.decode::<u64>()?;
        Ok(())
    }
}

fn mix(rounds: u64) -> Result<u64> {
    Ok((0..rounds).fold(1u64, |x, n| (x ^ n).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(23))
        >> 8)
}

struct Plain;

#[erl_bridge::functions]
impl Plain {
    pub fn double(n: u64) -> u64 {
        n * 2
    }

    pub fn total(mut orders: Vec<Order>) -> Vec<Order> {
        for order in &mut orders {
            order.total = order.lines.iter().map(|line| line.price * f64::from(line.count)).sum();
        }
        orders
    }

    pub fn sum() -> Handle<Sum> {
        Handle::new(Sum(0))
    }
}

struct Sum(u64);

#[erl_bridge::handle]
impl Sum {
    pub fn add(&mut self, n: u64) -> u64 {
        self.0 += n;
        self.0
    }

    pub fn total(&self, orders: Vec<Order>) -> Vec<Order> {
        Plain::total(orders)
    }
}

struct Typed(u64);

#[erl_bridge::server]
impl Typed {
    fn init(start: u64) -> Self {
        Self(start)
    }

    pub fn add(&mut self, n: u64) -> u64 {
        self.0 += n;
        self.0
    }
}

pub fn library() -> Library {
    Library::new("bridged")
        .server::<Worker>("worker")
        .server::<Typed>("typed")
        .functions::<Plain>("plain")
        .blocking_task("mix", mix)
}

erl_bridge_nif::init!("bridged_native", library);
