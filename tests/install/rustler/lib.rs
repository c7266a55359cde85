use std::sync::atomic::{AtomicI64, Ordering};

use rustler::{Env, Resource, ResourceArc, Term};

mod servers;

#[rustler::nif]
fn add(a: i64, b: i64) -> i64 {
    a + b
}

static FIRST: AtomicI64 = AtomicI64::new(0);

struct Tickets(AtomicI64);

#[rustler::resource_impl]
impl Resource for Tickets {}

#[rustler::nif]
fn tickets() -> ResourceArc<Tickets> {
    ResourceArc::new(Tickets(FIRST.load(Ordering::Relaxed).into()))
}

#[rustler::nif(schedule = "DirtyCpu")]
fn take(tickets: ResourceArc<Tickets>) -> i64 {
    tickets.0.fetch_add(1, Ordering::Relaxed)
}

fn load(_: Env<'_>, _: Term<'_>) -> bool {
    FIRST.store(100, Ordering::Relaxed);
    true
}

erl_bridge_nif::init!("Elixir.Shop.Both.Native", servers::library, load = load);
