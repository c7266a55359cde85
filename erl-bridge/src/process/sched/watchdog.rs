//! Knows which process each thread is running, and acts when one makes no progress.
//!
//! The watchdog is a plain thread, which depends on no runtime. It ticks while processes run, and
//! parks while none does. Unparking it takes longer than a whole inline call, and a stuck scheduler
//! needs nothing from it but the warning. So from the first inline poll on it has a slow tick as well,
//! and those polls leave it alone.

use std::any::Any;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::executors::Executors;
use crate::process::types::panic;

const TICK: Duration = Duration::from_millis(50);
const SLOW_TICK: Duration = Duration::from_millis(500);
const WARN_AFTER: Duration = Duration::from_secs(1);

/// What the watchdog needs of a process.
pub(in crate::process) trait Watched: Any + Send + Sync {
    fn executors(&self) -> &Executors;

    /// Logs a warning, in which `predicate` follows the process's name.
    fn stalled(&self, predicate: &str);
}

/// What one thread is doing for a process, or what one blocking job is waiting for.
#[derive(Clone, Copy, PartialEq)]
enum Activity {
    Polling,
    Blocking,
    WaitingForThread,
}

type Occupant = Option<(Arc<dyn Watched>, Activity)>;

#[derive(Default)]
pub(in crate::process) struct Slot {
    occupant: Occupant,
    /// When the watchdog first saw this occupant.
    seen: Option<Instant>,
    changed: bool,
    warned: bool,
}

static SLOTS: Mutex<Vec<Weak<Mutex<Slot>>>> = Mutex::new(Vec::new());
static THREAD: Mutex<Option<Thread>> = Mutex::new(None);
static TICKING: AtomicBool = AtomicBool::new(false);
static TICKING_SLOWLY: AtomicBool = AtomicBool::new(false);

thread_local!(static THREAD_SLOT: Arc<Mutex<Slot>> = new_slot());

fn new_slot() -> Arc<Mutex<Slot>> {
    let slot = Arc::default();
    let mut slots = SLOTS.lock();
    if slots.len() == slots.capacity() {
        slots.retain(|slot| slot.strong_count() > 0);
    }
    slots.push(Arc::downgrade(&slot));
    slot
}

/// Returns the earlier occupant. `ticking` is the tick that must see the new one.
#[cfg_attr(not(debug_assertions), inline(always))]
fn occupy(slot: &Mutex<Slot>, occupant: Occupant, ticking: &AtomicBool) -> Occupant {
    let mut slot = slot.lock();
    slot.changed = true;
    let earlier = std::mem::replace(&mut slot.occupant, occupant);
    drop(slot);
    if !ticking.load(Relaxed) {
        start_ticking(ticking);
    }
    earlier
}

#[cold]
fn start_ticking(ticking: &AtomicBool) {
    if !ticking.swap(true, Relaxed)
        && let Some(watchdog) = &*THREAD.lock()
    {
        watchdog.unpark();
    }
}

/// A thread that is ending has no slot any more, and may still drop a task.
#[cfg_attr(not(debug_assertions), inline(always))]
fn on_this_thread<T>(occupant: Occupant, ticking: &AtomicBool, run: impl FnOnce() -> T) -> T {
    let outer = THREAD_SLOT.try_with(|slot| occupy(slot, occupant, ticking)).unwrap_or(None);
    let result = run();
    let _ = THREAD_SLOT.try_with(|slot| occupy(slot, outer, ticking));
    result
}

/// Runs a poll of one of the process's futures, which must not unwind.
#[inline]
pub(in crate::process) fn polling<T>(process: Arc<dyn Watched>, poll: impl FnOnce() -> T) -> T {
    on_this_thread(Some((process, Activity::Polling)), &TICKING, poll)
}

/// [`polling`] on a scheduler of the VM's.
#[inline]
pub(super) fn polling_inline<T>(process: Arc<dyn Watched>, poll: impl FnOnce() -> T) -> T {
    on_this_thread(Some((process, Activity::Polling)), &TICKING_SLOWLY, poll)
}

/// Runs a job of the process on this thread, which may block. The job must not unwind.
pub(in crate::process) fn blocking<T>(process: Arc<dyn Watched>, job: impl FnOnce() -> T) -> T {
    on_this_thread(Some((process, Activity::Blocking)), &TICKING, job)
}

/// Queues a job of the process for a blocking thread, and watches it until it has one.
pub(super) fn spawn_blocking(process: Arc<dyn Watched>, job: impl FnOnce() + Send + 'static) {
    let waiting = new_slot();
    occupy(&waiting, Some((process.clone(), Activity::WaitingForThread)), &TICKING);
    queue_blocking(&process.executors().workers, move || {
        drop(waiting);
        job();
    });
}

/// When the system refuses a thread, tokio may panic, and leaves the job queued until it is given
/// another. So an empty job is a retry.
pub(super) fn queue_blocking(workers: &Handle, job: impl FnOnce() + Send + 'static) {
    let _ = panic::catch(|| workers.spawn_blocking(job));
}

/// The process that this thread is running.
pub(in crate::process) fn current() -> Option<Arc<dyn Watched>> {
    THREAD_SLOT.try_with(|slot| Some(slot.lock().occupant.as_ref()?.0.clone())).ok()?
}

pub(super) fn start() -> io::Result<()> {
    let mut thread = THREAD.lock();
    if thread.is_none() {
        let builder = thread::Builder::new().name("erl-bridge-dog".into());
        *thread = Some(builder.spawn(watch)?.thread().clone());
    }
    Ok(())
}

pub(super) fn stop() {
    let thread = THREAD.lock().take();
    if let Some(thread) = thread {
        thread.unpark();
    }
}

fn watch() {
    while THREAD.lock().is_some() {
        if TICKING.load(Relaxed) {
            thread::sleep(TICK);
        } else if TICKING_SLOWLY.load(Relaxed) {
            thread::park_timeout(SLOW_TICK);
        } else {
            thread::park();
            continue;
        }
        // The slots' locks order this: a poll that begins later is either seen or sets it again.
        TICKING.store(false, Relaxed);
        let slots: Vec<_> = SLOTS.lock().iter().filter_map(Weak::upgrade).collect();
        // However many blocking jobs wait, one retry in a tick gets them going.
        let mut retried = false;
        for slot in slots {
            if inspect(&slot, &mut retried) {
                TICKING.store(true, Relaxed);
            }
        }
    }
}

/// Returns whether the slot needs another look.
fn inspect(slot: &Mutex<Slot>, retried: &mut bool) -> bool {
    let mut slot = slot.lock();
    if std::mem::take(&mut slot.changed) {
        slot.seen = Some(Instant::now());
        slot.warned = false;
        return true;
    }
    let Some((process, activity)) = slot.occupant.clone() else { return false };
    let is_late = slot.seen.is_some_and(|seen| seen.elapsed() >= WARN_AFTER);
    let warn = is_late && !std::mem::replace(&mut slot.warned, true);
    drop(slot);
    match activity {
        Activity::Blocking => return false,
        Activity::Polling => {
            // If the stuck thread was the one that drives tokio's timers and sockets, the idle
            // ones sleep through them. Any new task wakes one, and it takes over.
            process.executors().workers.spawn(async {});
            if warn {
                process.stalled(&format!(
                    "has held its thread for over {WARN_AFTER:?} without yielding. \
                     Move long work into `blocking`."
                ));
            }
        }
        Activity::WaitingForThread if std::mem::replace(retried, true) => {}
        Activity::WaitingForThread => {
            queue_blocking(&process.executors().workers, || ());
            if warn && let Err(error) = thread::Builder::new().spawn(|| ()) {
                process.stalled(&format!("waits for a thread for a blocking job: {error}"));
            }
        }
    }
    true
}
