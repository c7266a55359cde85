//! Who runs a process's future, one turn at a time.
//!
//! Every process has a tokio task, which runs it unless a *guest* does: the proxy's scheduler in
//! the placement `inline`, or the control thread for a [brief](super::control) process. So the
//! future lies in the cell between turns, and its waker chooses who is told. The task is always
//! there to take over, and it alone drops the future of a process that was killed.

use std::cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicI16, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use super::cell::Cell;
use super::linger::Linger;
use super::threads::Lane;
use super::{Process, control, panic, scope, watchdog};
use crate::term::Term;

/// The whole life of a process. It calls [`Process::ack`], and its output is the exit reason.
pub(crate) type Life = Pin<Box<dyn Future<Output = Term> + Send>>;

/// Where the future is.
#[derive(Default)]
pub(super) enum Stage {
    /// There is none: not yet, or no longer.
    #[default]
    Empty,
    Resting(Life),
    /// A thread has it. If another came for it meanwhile, it is owed one more turn.
    Running {
        owed: bool,
    },
}

#[derive(Default)]
pub(super) struct Turns {
    task: OnceLock<Waker>,
    inline: AtomicBool,
    linger: Linger,
    /// The next turn is timed, because the control thread would have liked to run it.
    pub(super) timed: AtomicBool,
    /// What its timed turns have earned by being brief. A penalty makes it negative.
    pub(super) credit: AtomicI16,
}

impl Turns {
    pub(super) fn wake_task(&self) {
        // Until the task has stored its waker, its first turn is still to come.
        self.task.get().into_iter().for_each(Waker::wake_by_ref);
    }
}

impl Wake for Cell {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        match &self.proxy {
            Some(proxy) if self.turns.inline.load(Relaxed) => proxy.wake(),
            _ if self.turns.linger.hear() || control::offer(self) => {}
            _ => self.turns.wake_task(),
        }
    }
}

/// The turn that a thread is running.
#[derive(Clone, Copy)]
struct Turn {
    /// The address of its cell.
    of: usize,
    /// How many messages it has taken, and how many it may.
    taken: u64,
    allowed: u64,
}

thread_local! {
    static TURN: cell::Cell<Turn> = const { cell::Cell::new(Turn { of: 0, taken: 0, allowed: u64::MAX }) };
    static LAST_TAKEN: cell::Cell<u64> = const { cell::Cell::new(0) };
}

/// Whether this thread is polling the process's own future.
#[inline]
pub(super) fn is_running(cell: &Arc<Cell>) -> bool {
    TURN.get().of == Arc::as_ptr(cell).addr()
}

/// How many messages the last turn on this thread took.
pub(super) fn last_taken() -> u32 {
    LAST_TAKEN.get().try_into().unwrap_or(u32::MAX)
}

/// A process that always has work must still let others run. Call this when there is work, and it
/// says whether this turn may do it. If not, another turn has been asked for.
#[inline]
pub(super) fn proceed(cx: &mut Context<'_>) -> Poll<()> {
    let turn = TURN.get();
    if turn.taken >= turn.allowed {
        cx.waker().wake_by_ref();
        return Poll::Pending;
    }
    TURN.set(Turn { taken: turn.taken + 1, ..turn });
    tokio::task::coop::poll_proceed(cx).map(|budget| budget.made_progress())
}

/// For work that does not come from the mailbox.
pub(crate) async fn pace() {
    poll_fn(proceed).await;
}

pub(super) fn spawn(cell: &Arc<Cell>, life: Life) {
    cell.state.lock().stage = Stage::Resting(life);
    let task = Task { cell: cell.clone(), waker: cell.clone().into() };
    cell.runtime.lanes().get(cell.kind.lane).spawn(task);
}

/// With one more word, tokio would take twice the memory for it.
struct Task {
    cell: Arc<Cell>,
    waker: Waker,
}

impl Future for Task {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Self { cell, waker } = self.get_mut();
        let (turns, turn) = (&cell.turns, || cell.turn(waker, Runner::Task, u64::MAX));
        turns.task.get_or_init(|| cx.waker().clone());
        if turns.timed.load(Relaxed) {
            turns.timed.store(false, Relaxed);
            return control::timed(cell, turn);
        }
        let in_vm = cell.proxy.as_ref().is_some_and(|proxy| proxy.is_in_vm());
        if in_vm && cell.kind.lane == Lane::Worker && !cell.is_inline() {
            return turns.linger.run(turn, || turns.wake_task());
        }
        turn()
    }
}

/// tokio drops an unfinished task when it shuts down.
impl Drop for Task {
    fn drop(&mut self) {
        if self.cell.is_alive() {
            self.cell.exit("killed".into());
        }
        let _ = self.cell.turn(&self.waker, Runner::Task, 0);
    }
}

#[derive(PartialEq)]
pub(super) enum Runner {
    Task,
    Guest,
}

impl Cell {
    /// From now on its proxy runs it. Call this before it is launched.
    pub(crate) fn run_inline(&self) {
        self.turns.inline.store(true, Relaxed);
    }

    #[inline]
    pub(crate) fn is_inline(&self) -> bool {
        self.turns.inline.load(Relaxed)
    }

    /// Hands an inline process to its task for good.
    pub(crate) fn leave_inline(&self) {
        let state = self.state.lock();
        self.turns.inline.store(false, Relaxed);
        drop(state);
        self.turns.wake_task();
    }

    /// Runs one callback of an inline process on this thread, and returns how long that took.
    pub(crate) fn inline_turn(self: &Arc<Self>, waker: &Waker) -> Duration {
        let (_tokio, start) = (self.runtime.lanes().workers.enter(), Instant::now());
        let _ = self.turn(waker, Runner::Guest, 1);
        start.elapsed()
    }

    /// Ready once the future is gone.
    pub(super) fn turn(self: &Arc<Self>, waker: &Waker, runner: Runner, allowed: u64) -> Poll<()> {
        let mut state = self.state.lock();
        let alive = state.exit.is_none();
        let my_turn = match runner {
            Runner::Task => !alive || !self.is_inline(),
            Runner::Guest => alive,
        };
        let life = match std::mem::take(&mut state.stage) {
            Stage::Empty => return Poll::Ready(()),
            Stage::Resting(life) if my_turn => life,
            other => {
                let running = matches!(other, Stage::Running { .. });
                state.stage = if running { Stage::Running { owed: true } } else { other };
                return Poll::Pending;
            }
        };
        state.stage = Stage::Running { owed: false };
        drop(state);

        let outer = TURN.replace(Turn { of: Arc::as_ptr(self).addr(), taken: 0, allowed });
        let step = watchdog::seated(self, || self.step(life, alive, waker));
        LAST_TAKEN.set(TURN.replace(outer).taken);
        match step {
            Step::Waits(life) => {
                let before = std::mem::replace(&mut self.state.lock().stage, Stage::Resting(life));
                if matches!(before, Stage::Running { owed: true }) {
                    self.turns.wake_task();
                    waker.wake_by_ref();
                }
                Poll::Pending
            }
            Step::Ended(reason) => {
                self.end(reason);
                if runner == Runner::Guest {
                    self.turns.wake_task();
                }
                Poll::Ready(())
            }
        }
    }

    /// The future is dropped before its result counts, and a panic in that is a result too.
    #[inline]
    fn step(&self, mut life: Life, alive: bool, waker: &Waker) -> Step {
        if !alive {
            scope::discard(self, life);
            return Step::Ended(None);
        }
        let result = match panic::catch(|| life.as_mut().poll(&mut Context::from_waker(waker))) {
            Ok(Poll::Pending) => return Step::Waits(life),
            Ok(Poll::Ready(reason)) => Ok(reason),
            Err(panic) => Err(panic),
        };
        let dropped = panic::catch(|| drop(life));
        let result = result.and_then(|reason| dropped.map(|()| reason));
        Step::Ended(Some(result.unwrap_or_else(|panic| {
            let reason = panic.reason(&self.kind.label, ("run", 1));
            scope::report(self, "terminating", &reason);
            reason
        })))
    }

    #[cold]
    fn end(self: &Arc<Self>, reason: Option<Term>) {
        let mut state = self.state.lock();
        state.stage = Stage::Empty;
        self.released(&state);
        let starter = state.starter.take();
        drop(state);
        if let Some(reason) = reason {
            if let Some(starter) = starter {
                starter.let_go(&Process { cell: self.clone() });
            }
            self.exit(reason);
        }
        let unread = std::mem::take(&mut self.state.lock().mailbox);
        scope::discard(self, unread);
    }
}

enum Step {
    Waits(Life),
    /// With no reason if the process had been ended from outside.
    Ended(Option<Term>),
}
