//! The threads that processes run on, and the watchdog over them.
//!
//! Users' code runs on the worker lane. Supervisors, timers and I/O run on the control lane, a
//! thread that no user code ever gets, so they go on when every worker is stuck.

use std::cell::RefCell;
use std::io;
use std::num::NonZero;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::Notify;

use super::cell::Cell;
use super::effect::Level;

const TICK: Duration = Duration::from_millis(20);
const WARN_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    Worker,
    Control,
}

#[derive(Clone)]
pub(crate) struct Lanes {
    pub(crate) workers: Handle,
    pub(crate) control: Handle,
}

impl Lanes {
    /// Our own threads are started once and shared by every runtime. They are never stopped: a NIF
    /// library has no moment at which that would be safe.
    pub(crate) fn new() -> io::Result<Self> {
        static CONTROL: Mutex<Option<Runtime>> = Mutex::new(None);
        static WORKERS: Mutex<Option<Runtime>> = Mutex::new(None);

        let control = once(&CONTROL, || {
            let runtime = pool("erl-bridge-ctl", 1)?;
            runtime.spawn(watch());
            Ok(runtime)
        })?;
        // With one worker, one busy callback would stop every other.
        let count = || std::thread::available_parallelism().map_or(2, NonZero::get).max(2);
        let own = |_| once(&WORKERS, || pool("erl-bridge", count()));
        Ok(Self { workers: Handle::try_current().or_else(own)?, control })
    }

    pub(crate) fn get(&self, lane: Lane) -> &Handle {
        match lane {
            Lane::Worker => &self.workers,
            Lane::Control => &self.control,
        }
    }
}

fn once(
    slot: &Mutex<Option<Runtime>>,
    start: impl FnOnce() -> io::Result<Runtime>,
) -> io::Result<Handle> {
    let mut slot = slot.lock();
    match &*slot {
        Some(runtime) => Ok(runtime.handle().clone()),
        None => Ok(slot.insert(start()?).handle().clone()),
    }
}

fn pool(name: &str, threads: usize) -> io::Result<Runtime> {
    Builder::new_multi_thread().worker_threads(threads).thread_name(name).enable_all().build()
}

/// What one thread is running.
#[derive(Default)]
struct Seat {
    process: Option<Arc<Cell>>,
    /// When the watchdog first saw this turn.
    seen: Option<Instant>,
    warned: bool,
    used: bool,
}

static SEATS: Mutex<Vec<Weak<Mutex<Seat>>>> = Mutex::new(Vec::new());
static WATCHING: AtomicBool = AtomicBool::new(false);
static ALARM: Notify = Notify::const_new();

thread_local! {
    static JOB: RefCell<Option<Arc<Cell>>> = const { RefCell::new(None) };
    static SEAT: Arc<Mutex<Seat>> = {
        let seat = Arc::default();
        let mut seats = SEATS.lock();
        seats.retain(|seat| seat.strong_count() > 0);
        seats.push(Arc::downgrade(&seat));
        seat
    };
}

/// Runs one turn of a process's future. `turn` must not unwind.
pub(super) fn seated<T>(cell: &Arc<Cell>, turn: impl FnOnce() -> T) -> T {
    SEAT.with(|seat| {
        *seat.lock() = Seat { process: Some(cell.clone()), used: true, ..Seat::default() };
        if !WATCHING.load(Ordering::Relaxed) && !WATCHING.swap(true, Ordering::Relaxed) {
            ALARM.notify_one();
        }
        let result = turn();
        let _process = seat.lock().process.take();
        result
    })
}

pub(super) fn current() -> Option<Arc<Cell>> {
    SEAT.with(|seat| seat.lock().process.clone()).or_else(|| JOB.with_borrow(Clone::clone))
}

/// Runs a blocking job of a process, which the watchdog leaves alone. `job` must not unwind.
pub(super) fn standing_for<T>(cell: Arc<Cell>, job: impl FnOnce() -> T) -> T {
    JOB.set(Some(cell));
    let result = job();
    JOB.take();
    result
}

/// Ticks while processes run, and sleeps while none does.
async fn watch() {
    loop {
        ALARM.notified().await;
        loop {
            tokio::time::sleep(TICK).await;
            if inspect() {
                continue;
            }
            // A turn that began since then either shows in its seat or finds the flag down.
            WATCHING.store(false, Ordering::Relaxed);
            if !inspect() {
                break;
            }
            WATCHING.store(true, Ordering::Relaxed);
        }
    }
}

/// Returns whether any thread ran a process since the last look.
fn inspect() -> bool {
    let seats: Vec<_> = SEATS.lock().iter().filter_map(Weak::upgrade).collect();
    let mut active = false;
    for seat in seats {
        let mut seat = seat.lock();
        active |= std::mem::take(&mut seat.used) || seat.process.is_some();
        let Some(cell) = seat.process.clone() else { continue };
        let Some(seen) = seat.seen else {
            seat.seen = Some(Instant::now());
            continue;
        };
        let warn = seen.elapsed() >= WARN_AFTER && !std::mem::replace(&mut seat.warned, true);
        drop(seat);
        // If the stuck thread was the one polling tokio's timers and sockets, the idle ones sleep
        // through them. Any new task wakes one, and it takes over.
        cell.runtime.lanes().workers.spawn(async {});
        if warn {
            let fate = if cell.is_alive() {
                ""
            } else {
                " It has been ended, and its effects are discarded."
            };
            cell.log(Level::Warning, format!(
                "Rust process {} has held a worker thread for over {WARN_AFTER:?} without yielding.{fate} \
                 Move long work into `blocking`.",
                cell.describe()
            ));
        }
    }
    active
}
