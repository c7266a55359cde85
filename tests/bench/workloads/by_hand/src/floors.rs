//! The least that erl-bridge's guarantees need, written by hand for one workload each.
use std::sync::{LazyLock, Mutex, RwLock};
use std::time::Instant;

use rustler::env::SavedTerm;
use rustler::{Binary, Encoder, Env, LocalPid, Monitor, OwnedEnv, Resource, ResourceArc, Term};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;

use crate::incarnation::{self, Resources};
use crate::{Order, Worker, mixed, totalled};

rustler::atoms! { done }

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

fn tell(env: &mut OwnedEnv, to: LocalPid, result: impl Encoder) {
    let _ = env.send_and_clear(&to, |_| (done(), result));
}

enum Request {
    Add(u64),
    Cast(u64),
    Mix(u64),
    Total(OwnedEnv, SavedTerm),
    Stop,
}

/// A server whose code runs off the schedulers: a tokio task behind a channel.
struct Channel(mpsc::UnboundedSender<Request>);

#[rustler::resource_impl]
impl Resource for Channel {
    fn down<'a>(&'a self, _: Env<'a>, _: LocalPid, _: Monitor) {
        let _ = self.0.send(Request::Stop);
    }
}

/// If it has a `parent`, it waits for its predecessors, acknowledges its start and ends with its owner.
#[rustler::nif]
fn channel_new(env: Env<'_>, parent: Option<LocalPid>) -> ResourceArc<Channel> {
    let owner = env.pid();
    let child = parent.map(|parent| incarnation::join(env, parent));
    let (sender, mut receiver) = mpsc::unbounded_channel();
    RUNTIME.spawn(async move {
        let mut env = OwnedEnv::new();
        let mut sum = 0;
        let mut _resources = None;
        if let Some((resources, predecessors)) = child {
            _resources = Some(resources);
            predecessors.wait().await;
            tell(&mut env, owner, sum);
        }
        while let Some(request) = receiver.recv().await {
            match request {
                Request::Add(n) => {
                    sum += n;
                    tell(&mut env, owner, sum);
                }
                Request::Cast(n) => sum += n,
                Request::Mix(rounds) => tell(&mut env, owner, mixed(rounds)),
                Request::Total(copy, orders) => {
                    let orders: Vec<Order> = copy.run(|env| orders.load(env).decode().unwrap());
                    tell(&mut env, owner, totalled(orders));
                }
                Request::Stop => break,
            }
        }
    });
    let channel = ResourceArc::new(Channel(sender));
    if parent.is_some() {
        env.monitor(&channel, &owner);
    }
    channel
}

#[rustler::nif]
fn channel_add(channel: ResourceArc<Channel>, n: u64) -> bool {
    channel.0.send(Request::Add(n)).is_ok()
}

#[rustler::nif]
fn channel_cast(channel: ResourceArc<Channel>, n: u64) -> bool {
    channel.0.send(Request::Cast(n)).is_ok()
}

#[rustler::nif]
fn channel_mix(channel: ResourceArc<Channel>, rounds: u64) -> bool {
    channel.0.send(Request::Mix(rounds)).is_ok()
}

#[rustler::nif]
fn channel_total(channel: ResourceArc<Channel>, orders: Term<'_>) -> bool {
    let copy = OwnedEnv::new();
    let orders = copy.save(orders);
    channel.0.send(Request::Total(copy, orders)).is_ok()
}

/// A task runs on a thread of tokio's, which unlike a dirty scheduler may block for long.
#[rustler::nif]
fn spawn_mix(env: Env<'_>, rounds: u64) {
    let owner = env.pid();
    RUNTIME.spawn_blocking(move || tell(&mut OwnedEnv::new(), owner, mixed(rounds)));
}

/// What an inline child holds. A kill leaves its drop to a worker, since that may take long.
struct Held(Mutex<Option<Resources>>);

#[rustler::resource_impl]
impl Resource for Held {
    fn down<'a>(&'a self, _: Env<'a>, _: LocalPid, _: Monitor) {
        let resources = self.0.lock().unwrap().take();
        RUNTIME.spawn(async { drop(resources) });
    }
}

/// Also says whether the child must wait for its predecessors. It is then sent a message when they are gone.
#[rustler::nif]
fn hold(env: Env<'_>, parent: LocalPid) -> (ResourceArc<Held>, bool) {
    let owner = env.pid();
    let (resources, predecessors) = incarnation::join(env, parent);
    let must_wait = !predecessors.is_empty();
    if must_wait {
        RUNTIME.spawn(async move {
            predecessors.wait().await;
            tell(&mut OwnedEnv::new(), owner, 0);
        });
    }
    let held = ResourceArc::new(Held(Mutex::new(Some(resources))));
    env.monitor(&held, &owner);
    (held, must_wait)
}

/// An inline callback may await and may overrun. So it is a future that is polled in tokio's context,
/// with a budget, and is timed.
fn polled<T>(callback: impl FnOnce() -> T) -> T {
    let began = Instant::now();
    let result = RUNTIME.handle().block_on(Box::pin(async { callback() }));
    std::hint::black_box(began.elapsed());
    result
}

#[rustler::nif]
fn polled_new(start: u64) -> ResourceArc<Worker> {
    polled(|| ResourceArc::new(Worker(Mutex::new(start))))
}

#[rustler::nif]
fn polled_add(worker: ResourceArc<Worker>, n: u64) -> u64 {
    polled(|| worker.add(n))
}

#[rustler::nif]
fn polled_total(orders: Vec<Order>) -> Vec<Order> {
    polled(|| totalled(orders))
}

/// A callback may keep a binary for as long as it likes.
#[rustler::nif]
fn polled_size(bytes: Term<'_>) -> usize {
    let kept = OwnedEnv::new();
    let bytes = kept.save(bytes);
    polled(|| kept.run(|env| bytes.load(env).decode::<Binary>().unwrap().len()))
}

/// A reload must not end the runtime under a plain function, and the function may use tokio.
fn in_runtime<T>(function: impl FnOnce() -> T) -> T {
    static IN_USE: RwLock<()> = RwLock::new(());

    let _in_use = IN_USE.read();
    let _context = RUNTIME.enter();
    function()
}

#[rustler::nif]
fn reloadable_double(n: u64) -> u64 {
    in_runtime(|| n * 2)
}

#[rustler::nif]
fn reloadable_add(worker: ResourceArc<Worker>, n: u64) -> u64 {
    in_runtime(|| worker.add(n))
}
