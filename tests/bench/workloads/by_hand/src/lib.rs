//! The workloads' server as it is written without erl-bridge: a resource and NIFs, behind a gen_server.
#![allow(unexpected_cfgs)]
use rustler::{Binary, LocalPid, NifMap, OwnedEnv, Resource, ResourceArc};
use std::sync::{LazyLock, Mutex};
use tokio::{runtime::Runtime, sync::mpsc};

rustler::atoms! { event, sum }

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

struct Worker(Mutex<u64>);
#[rustler::resource_impl]
impl Resource for Worker {}

#[rustler::nif]
fn new(start: u64) -> ResourceArc<Worker> {
    ResourceArc::new(Worker(Mutex::new(start)))
}

#[rustler::nif]
fn add(worker: ResourceArc<Worker>, n: u64) -> u64 {
    let mut sum = worker.0.lock().unwrap();
    *sum += n;
    *sum
}

#[rustler::nif]
fn double(n: u64) -> u64 {
    n * 2
}

#[rustler::nif]
fn total(orders: Vec<Order>) -> Vec<Order> {
    let mut orders = orders;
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

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

/// The same `add` off the schedulers: a tokio task behind a channel, which sends the sum back.
struct Channel(mpsc::UnboundedSender<u64>);
#[rustler::resource_impl]
impl Resource for Channel {}

#[rustler::nif]
fn channel_new(owner: LocalPid) -> ResourceArc<Channel> {
    let (sender, mut receiver) = mpsc::unbounded_channel();
    RUNTIME.spawn(async move {
        let (mut env, mut total) = (OwnedEnv::new(), 0u64);
        while let Some(n) = receiver.recv().await {
            total += n;
            let _ = env.send_and_clear(&owner, |_| (sum(), total));
        }
    });
    ResourceArc::new(Channel(sender))
}

#[rustler::nif]
fn channel_add(channel: ResourceArc<Channel>, n: u64) -> bool {
    channel.0.send(n).is_ok()
}

/// The same `mix` on a thread of tokio's, which unlike a dirty scheduler may block for long.
#[rustler::nif]
fn channel_mix(owner: LocalPid, rounds: u64) {
    RUNTIME.spawn_blocking(move || {
        OwnedEnv::new().send_and_clear(&owner, |_| (sum(), mixed(rounds))).is_ok()
    });
}

rustler::init!("by_hand");
