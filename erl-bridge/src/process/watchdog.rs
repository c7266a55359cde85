//! Knows which process each thread is running, and acts when one does not yield.
//!
//! It is a plain thread, which depends on no runtime. It ticks while processes run, and sleeps
//! while none does.

use std::cell::RefCell;
use std::io;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Runtime;

use super::cell::Cell;
use super::control;
use super::effect::Level;

const TICK: Duration = Duration::from_millis(20);
/// While the control thread has guests. One holds it for two of these at most.
const SHARP_TICK: Duration = Duration::from_millis(2);
/// So that steady traffic need not wake the watchdog for each message.
const SHARP_TICKS_AFTER_A_GUEST: u32 = 10;
const WARN_AFTER: Duration = Duration::from_secs(1);

const ASLEEP: u8 = 0;
const TICKING: u8 = 1;
const SHARP: u8 = 2;

/// What one thread is running.
#[derive(Default)]
struct Seat {
    process: Option<Arc<Cell>>,
    turns: u64,
}

/// A seat, and what the watchdog last saw there.
struct Watched {
    seat: Weak<Mutex<Seat>>,
    turns: u64,
    since: Instant,
    warned: bool,
}

static SEATS: Mutex<Vec<Watched>> = Mutex::new(Vec::new());
static ALERTNESS: AtomicU8 = AtomicU8::new(ASLEEP);
static THREAD: OnceLock<Thread> = OnceLock::new();

thread_local! {
    static JOB: RefCell<Option<Arc<Cell>>> = const { RefCell::new(None) };
    static SEAT: Arc<Mutex<Seat>> = {
        let seat = Arc::default();
        let mut seats = SEATS.lock();
        seats.retain(|watched| watched.seat.strong_count() > 0);
        let since = Instant::now();
        seats.push(Watched { seat: Arc::downgrade(&seat), turns: 0, since, warned: false });
        seat
    };
}

/// Runs one turn of a process's future. `turn` must not unwind.
#[inline]
pub(super) fn seated<T>(cell: &Arc<Cell>, turn: impl FnOnce() -> T) -> T {
    let outer = sit(Some(cell.clone()));
    rouse(TICKING);
    let result = turn();
    sit(outer);
    result
}

/// Returns who sat there. A thread that is ending has no seat any more, and may still drop a task.
#[inline]
fn sit(process: Option<Arc<Cell>>) -> Option<Arc<Cell>> {
    let swap = |seat: &Arc<Mutex<Seat>>| {
        let mut seat = seat.lock();
        seat.turns += 1;
        std::mem::replace(&mut seat.process, process)
    };
    SEAT.try_with(swap).ok()?
}

/// Runs a blocking job of a process, which the watchdog leaves alone. `job` must not unwind.
pub(super) fn standing_for<T>(cell: Arc<Cell>, job: impl FnOnce() -> T) -> T {
    JOB.set(Some(cell));
    let result = job();
    JOB.take();
    result
}

pub(super) fn current() -> Option<Arc<Cell>> {
    let seated = SEAT.try_with(|seat| seat.lock().process.clone()).ok()?;
    seated.or_else(|| JOB.try_with(|job| job.borrow().clone()).ok()?)
}

/// The control thread has a guest.
pub(super) fn look_sharp() {
    rouse(SHARP);
}

#[inline]
fn rouse(to: u8) {
    if ALERTNESS.load(Ordering::Relaxed) < to && ALERTNESS.fetch_max(to, Ordering::Relaxed) < to {
        THREAD.get().into_iter().for_each(Thread::unpark);
    }
}

pub(super) fn start(control: &'static Runtime) -> io::Result<()> {
    let thread =
        thread::Builder::new().name("erl-bridge-dog".into()).spawn(move || watch(control))?;
    THREAD.get_or_init(|| thread.thread().clone()).unpark();
    Ok(())
}

fn watch(control: &'static Runtime) {
    let (mut sharp_ticks, mut seats_due) = (0u32, Instant::now());
    loop {
        match ALERTNESS.load(Ordering::Relaxed) {
            ASLEEP => thread::park(),
            TICKING => thread::park_timeout(TICK),
            _ => thread::sleep(SHARP_TICK),
        }
        // Lowered before the look: a turn that begins later either shows in it or raises this again.
        ALERTNESS.store(if sharp_ticks > 1 { SHARP } else { ASLEEP }, Ordering::Relaxed);
        sharp_ticks = match control::inspect(control) {
            true => SHARP_TICKS_AFTER_A_GUEST,
            false => sharp_ticks.saturating_sub(1),
        };
        let early = Instant::now() < seats_due;
        if !early {
            seats_due = Instant::now() + TICK;
        }
        let ticking = if early || inspect_seats() { TICKING } else { ASLEEP };
        ALERTNESS.fetch_max(if sharp_ticks > 0 { SHARP } else { ticking }, Ordering::Relaxed);
    }
}

/// Returns whether any thread ran a process since the last look.
fn inspect_seats() -> bool {
    let (mut active, mut stuck) = (false, Vec::new());
    for watched in SEATS.lock().iter_mut() {
        let Some(seat) = watched.seat.upgrade() else { continue };
        let seat = seat.lock();
        if seat.turns != watched.turns {
            (watched.turns, watched.since, watched.warned) = (seat.turns, Instant::now(), false);
            active = true;
        } else if let Some(cell) = &seat.process {
            let is_late = watched.since.elapsed() >= WARN_AFTER;
            stuck.push((cell.clone(), is_late && !std::mem::replace(&mut watched.warned, true)));
            active = true;
        }
    }
    for (cell, warn) in stuck {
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
                "Rust process {} has held its thread for over {WARN_AFTER:?} without yielding.{fate} \
                 Move long work into `blocking`.",
                cell.describe()
            ));
        }
    }
    active
}
