//! The control thread: supervisors, timers and I/O.
//!
//! Handing a message to a worker and its reply back costs two thread wakes, which is as much as the
//! whole of a round trip through a pipe. So a process whose turns have been brief is run right
//! here, between two rounds of I/O and outside the runtime. If one then takes long, the watchdog
//! gives the runtime to a new thread, and leaves this one to that process.

use std::cell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Runtime;

use super::cell::Cell;
use super::patience::Patience;
use super::threads::Lane;
use super::turn::{self, Runner};
use super::watchdog;

/// A turn is brief if it takes at most this for itself, and again for each message.
const BRIEF: Duration = Duration::from_micros(10);
/// The credit that makes a process a guest. Each brief turn earns one.
const TRUSTED: i16 = 8;
/// What it has above that lets it stay through a turn that was only interrupted.
const MOST_CREDIT: i16 = 16;
/// The debt after a turn that cost a thread.
const PENALTY: i16 = 2000;
/// After this long, those that still wait go to the workers, which can run them side by side.
const ROUND: Duration = Duration::from_micros(200);
const MESSAGES_A_TURN: u64 = 128;
/// How long the thread polls for the next message before it sleeps: a caller's trip over loopback.
const WAIT: Duration = Duration::from_micros(120);
/// It does so after this many came one by one. Callers that form queues need the core more.
const LONE_RUN: u8 = 16;

struct Desk {
    guests: VecDeque<Arc<Cell>>,
    runtime: Option<Waker>,
    /// The [carriers](carrying) that guests have woken.
    woken: Vec<Waker>,
    /// Counts the threads. Only the newest is on duty.
    shift: u64,
    /// Who has the thread now, and whether the watchdog has seen that before.
    serving: Option<(Arc<Cell>, bool)>,
    /// There has been a guest since the watchdog last looked.
    used: bool,
}

static DESK: Mutex<Desk> = Mutex::new(Desk {
    guests: VecDeque::new(),
    runtime: None,
    woken: Vec::new(),
    shift: 0,
    serving: None,
    used: false,
});

thread_local! {
    static DRIVING: cell::Cell<bool> = const { cell::Cell::new(false) };
    /// This thread's shift, during a guest's turn.
    static SERVING: cell::Cell<Option<u64>> = const { cell::Cell::new(None) };
    /// During a timed turn, how long it has spent waking carriers, which a guest is spared.
    static WAKING: cell::Cell<Option<Duration>> = const { cell::Cell::new(None) };
}

/// Starts the next thread, which runs `runtime` until it is relieved.
pub(super) fn start(runtime: &'static Runtime) -> io::Result<()> {
    DESK.lock().relieve(runtime)
}

impl Desk {
    fn relieve(&mut self, runtime: &'static Runtime) -> io::Result<()> {
        let (shift, thread) = (self.shift + 1, std::thread::Builder::new());
        thread.name("erl-bridge-ctl".into()).spawn(move || work(runtime, shift))?;
        self.shift = shift;
        self.guests.drain(..).for_each(|cell| cell.turns.wake_task());
        Ok(())
    }
}

/// Called for every wake. Returns whether the control thread will run the process.
pub(super) fn offer(cell: &Arc<Cell>) -> bool {
    let has_io = || cell.has_proxy() || cell.runtime.network().is_some();
    if !DRIVING.get() || cell.kind.lane != Lane::Worker || !has_io() {
        return false;
    }
    if cell.turns.credit.load(Relaxed) < TRUSTED {
        cell.turns.timed.store(true, Relaxed);
        return false;
    }
    let mut desk = DESK.lock();
    desk.guests.push_back(cell.clone());
    let runtime = desk.runtime.take();
    drop(desk);
    runtime.into_iter().for_each(Waker::wake);
    true
}

/// Runs a future of the control runtime that carries away what guests send.
///
/// To tokio a guest is outside the runtime, so its wake would cost a write and a second poll for
/// I/O. It is put off until the thread is inside again, and the future could not run before that.
pub(crate) async fn carrying<T>(future: impl Future<Output = T>) -> T {
    let (mut future, mut task) = (pin!(future), None::<(Arc<Carrier>, Waker)>);
    poll_fn(|cx| {
        task.take_if(|(carrier, _)| !carrier.0.will_wake(cx.waker()));
        let (_, waker) = task.get_or_insert_with(|| {
            let carrier = Arc::new(Carrier(cx.waker().clone()));
            (carrier.clone(), carrier.into())
        });
        future.as_mut().poll(&mut Context::from_waker(waker))
    })
    .await
}

struct Carrier(Waker);

impl Wake for Carrier {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if let Some(shift) = SERVING.get()
            && let mut desk = DESK.lock()
            && desk.shift == shift
        {
            return desk.woken.push(self.0.clone());
        }
        let before = WAKING.get().map(|spent| (spent, Instant::now()));
        self.0.wake_by_ref();
        WAKING.set(before.map(|(spent, start)| spent + start.elapsed()));
    }
}

/// Runs a turn, and settles the process's credit.
pub(super) fn timed<T>(cell: &Cell, turn: impl FnOnce() -> T) -> T {
    WAKING.set(Some(Duration::ZERO));
    let (start, result) = (Instant::now(), turn());
    let took = start.elapsed().saturating_sub(WAKING.take().unwrap_or_default());
    let next = |credit| Some(credit_after(credit, took, turn::last_taken()));
    let _ = cell.turns.credit.fetch_update(Relaxed, Relaxed, next);
    result
}

/// A turn that is not brief costs as many brief ones as would fit into it, and makes no debt.
fn credit_after(credit: i16, took: Duration, messages: u32) -> i16 {
    let allowed = BRIEF * messages.saturating_add(1);
    if took <= allowed {
        return (credit + 1).min(MOST_CREDIT);
    }
    let cost = (took.as_micros() / allowed.as_micros()).min(MOST_CREDIT as u128) as i16;
    (credit - cost).max(credit.min(0))
}

fn work(runtime: &Runtime, shift: u64) {
    let (mut woken, patience, mut lone) = (Vec::new(), Patience::default(), 0u8);
    // Wakes the carriers, and says whether there are guests. If not, the next one wakes `sleeper`.
    let mut look = |sleeper: Option<&Waker>| {
        let mut desk = DESK.lock();
        let has_guests = !desk.guests.is_empty();
        desk.runtime = sleeper.filter(|_| !has_guests).cloned();
        woken.append(&mut desk.woken);
        drop(desk);
        woken.drain(..).for_each(Waker::wake);
        has_guests
    };
    loop {
        DRIVING.set(true);
        runtime.block_on(async {
            if lone >= LONE_RUN && patience.allows() {
                let start = Instant::now();
                while start.elapsed() < WAIT {
                    if look(None) {
                        return patience.rewarded();
                    }
                    tokio::task::yield_now().await;
                }
                patience.in_vain();
            }
            poll_fn(|cx| if look(Some(cx.waker())) { Poll::Ready(()) } else { Poll::Pending }).await
        });
        DRIVING.set(false);
        let Some(messages) = serve_guests(shift) else { return };
        lone = if messages == 1 { lone.saturating_add(1) } else { 0 };
    }
}

/// Returns how many messages they took, if this thread is still on duty.
fn serve_guests(shift: u64) -> Option<u32> {
    let (start, mut messages) = (Instant::now(), 0);
    let mut desk = DESK.lock();
    while let Some(cell) = desk.guests.pop_front() {
        if start.elapsed() > ROUND {
            cell.turns.wake_task();
            continue;
        }
        (desk.serving, desk.used) = (Some((cell.clone(), false)), true);
        drop(desk);
        watchdog::look_sharp();
        let _tokio = cell.runtime.lanes().workers.enter();
        SERVING.set(Some(shift));
        let _ = timed(&cell, || cell.turn(&cell.clone().into(), Runner::Guest, MESSAGES_A_TURN));
        SERVING.set(None);
        messages += turn::last_taken();
        desk = DESK.lock();
        if desk.shift != shift {
            return None;
        }
        desk.serving = None;
    }
    Some(messages)
}

/// The watchdog's look. Returns whether there has been a guest since the last.
pub(super) fn inspect(runtime: &'static Runtime) -> bool {
    let mut desk = DESK.lock();
    match desk.serving.take() {
        // If no thread can be started now, the next look tries again.
        Some((cell, true)) if desk.relieve(runtime).is_ok() => {
            cell.turns.credit.store(-PENALTY, Relaxed);
        }
        serving => desk.serving = serving.map(|(cell, _)| (cell, true)),
    }
    std::mem::take(&mut desk.used) || desk.serving.is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The credit after turns of one message each, which took so many microseconds.
    fn after(credit: i16, turns: &[u64]) -> i16 {
        turns.iter().fold(credit, |credit, &us| credit_after(credit, Duration::from_micros(us), 1))
    }

    #[test]
    fn a_guest_stays_through_an_interrupted_turn_but_not_through_a_long_one() {
        assert!(after(0, &[5; 7]) < TRUSTED && after(0, &[5; 8]) >= TRUSTED);
        let settled = after(0, &[5; 1000]);
        assert!(after(settled, &[100]) >= TRUSTED);
        assert!(after(settled, &[200]) < TRUSTED);
        assert_eq!(after(settled, &[u64::MAX]), 0);
    }

    #[test]
    fn a_process_whose_turns_are_often_long_is_no_guest() {
        assert!(after(MOST_CREDIT, &[21; 9]) < TRUSTED);
        assert!(after(MOST_CREDIT, &[5, 5, 5, 100].repeat(10)) < TRUSTED);
    }

    #[test]
    fn only_brief_turns_pay_off_a_penalty() {
        assert_eq!(after(-PENALTY, &[1_000_000, 5, 100]), 1 - PENALTY);
    }
}
