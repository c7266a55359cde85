//! The workloads' server as it is written without erl-bridge: a resource and NIFs, behind a gen_server.
#![allow(unexpected_cfgs)]
mod floors;
mod incarnation;

use rustler::{Binary, LocalPid, NifMap, NifTaggedEnum, OwnedEnv, Resource, ResourceArc};
use std::collections::HashMap;
use std::sync::Mutex;

rustler::atoms! { event }

#[derive(NifMap)]
struct Line {
    sku: String,
    count: u32,
    price: f64,
}

#[derive(NifMap)]
struct Order {
    id: u64,
    customer: String,
    note: Option<String>,
    paid: bool,
    total: f64,
    lines: Vec<Line>,
}

#[derive(NifTaggedEnum)]
enum Shape {
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Words(Vec<String>),
    Pairs(Vec<(u64, String)>),
    Index(HashMap<String, u64>),
    Text(String),
}

struct Worker(Mutex<u64>);
#[rustler::resource_impl]
impl Resource for Worker {}

impl Worker {
    fn add(&self, n: u64) -> u64 {
        let mut sum = self.0.lock().unwrap();
        *sum += n;
        *sum
    }
}

#[rustler::nif]
fn new(start: u64) -> ResourceArc<Worker> {
    ResourceArc::new(Worker(Mutex::new(start)))
}

#[rustler::nif]
fn add(worker: ResourceArc<Worker>, n: u64) -> u64 {
    worker.add(n)
}

#[rustler::nif]
fn double(n: u64) -> u64 {
    n * 2
}

#[rustler::nif]
fn total(orders: Vec<Order>) -> Vec<Order> {
    totalled(orders)
}

#[rustler::nif]
fn total_of(worker: ResourceArc<Worker>, orders: Vec<Order>) -> Vec<Order> {
    let _alone = worker.0.lock().unwrap();
    totalled(orders)
}

fn totalled(mut orders: Vec<Order>) -> Vec<Order> {
    for order in &mut orders {
        order.total = order.lines.iter().map(|line| line.price * f64::from(line.count)).sum();
    }
    orders
}

#[rustler::nif(schedule = "DirtyCpu")]
fn mix(rounds: u64) -> u64 {
    mixed(rounds)
}

fn mixed(rounds: u64) -> u64 {
    (0..rounds).fold(1u64, |x, n| (x ^ n).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(23)) >> 8
}

#[rustler::nif]
fn echo(shape: Shape) -> Shape {
    shape
}

#[rustler::nif]
fn size(bytes: Binary) -> u64 {
    bytes.len() as u64
}

#[rustler::nif]
fn emit(to: LocalPid, count: u64) -> u64 {
    std::thread::spawn(move || {
        let mut env = OwnedEnv::new();
        (1..=count).try_for_each(|n| env.send_and_clear(&to, |_| (event(), n)))
    });
    count
}

rustler::init!("by_hand");
