//! Polls a process, from its tokio task or from its proxy.

use std::cell::Cell;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::task::coop;

use super::state::{Poller, RunState};
use super::watchdog::{self, Watched};
use super::{poll_fn, spin, thread};

/// An inline poll begins no callback after this long, so that the proxy can tell a long one by the
/// time of its poll.
const INLINE_POLL: Duration = Duration::from_micros(20);

const NO_THREAD: &str = "the server cannot have a thread";

thread_local!(static INLINE_POLL_BEGAN: Cell<Option<Instant>> = const { Cell::new(None) });

/// What the scheduler needs of a process. Its `Wake` calls [`wake`].
pub(in crate::process) trait Runnable: Watched + Wake + Sized {
    fn schedule(&self) -> &Schedule;

    /// Where its task is spawned.
    fn executor(&self) -> &Handle;

    /// The size of the stack of its own thread, if it is to have one.
    fn own_stack(&self) -> Option<usize>;

    /// How long its task may spin for the next message.
    fn spin(&self) -> Duration;

    /// Asks its proxy to call [`poll_inline`].
    fn notify_proxy(&self);

    /// Polls the future, and is ready once that is gone. It does not unwind.
    fn poll(self: &Arc<Self>, waker: &Waker) -> Poll<()>;

    /// Ends the process, so that the next poll drops its future.
    fn cancel(self: &Arc<Self>, error: Option<anyhow::Error>);
}

/// The scheduler's part of a process.
#[derive(Default)]
pub(in crate::process) struct Schedule {
    state: RunState,
    /// Set before the task's first poll, and so before it can be told to come a second time.
    task: OnceLock<Waker>,
    /// The running poll has taken a message. Only the thread that polls reads it.
    took_message: AtomicBool,
}

impl Schedule {
    #[inline]
    pub(in crate::process) fn is_inline(&self) -> bool {
        self.state.is_inline()
    }

    #[inline]
    pub(in crate::process) fn is_notified(&self) -> bool {
        self.state.is_notified()
    }

    /// Says whether this poll may take a message that is waiting. If not, another poll follows.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::process) fn poll_proceed(&self, cx: &mut Context<'_>) -> Poll<()> {
        let is_over = || INLINE_POLL_BEGAN.get().is_none_or(|began| began.elapsed() > INLINE_POLL);
        if self.is_inline() && self.took_message.load(Relaxed) && is_over() {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        std::task::ready!(coop::poll_proceed(cx)).made_progress();
        self.took_message.store(true, Relaxed);
        Poll::Ready(())
    }
}

pub(in crate::process) fn start(process: &Arc<impl Runnable>, inline: bool) {
    tell(process, Some(process.schedule().state.start(inline)));
}

/// Says, during a poll, that a message is likely to come soon, as it is after two in a row.
pub(in crate::process) fn expect_message(process: &Arc<impl Runnable>) {
    process.schedule().took_message.store(true, Relaxed);
    spin::expect(Arc::as_ptr(process).addr());
}

#[inline]
pub(in crate::process) fn wake(process: &Arc<impl Runnable>) {
    tell(process, process.schedule().state.notify());
}

/// Wakes the process on its proxy's thread, and returns whether that is to poll it.
#[inline]
pub(in crate::process) fn wake_inline(process: &Arc<impl Runnable>) -> bool {
    let poller = process.schedule().state.notify();
    tell(process, poller.filter(|poller| *poller == Poller::Task));
    poller == Some(Poller::Proxy)
}

/// Wakes the process, and hands it to its task for good if it is inline.
pub(in crate::process) fn wake_task(process: &Arc<impl Runnable>) {
    tell(process, process.schedule().state.notify_task());
}

#[inline]
fn tell(process: &Arc<impl Runnable>, poller: Option<Poller>) {
    match (poller, process.schedule().task.get()) {
        (None, _) => {}
        (Some(Poller::Proxy), _) => process.notify_proxy(),
        (Some(Poller::Task), Some(task)) => task.wake_by_ref(),
        (Some(Poller::Task), None) => spawn(process),
    }
}

#[inline(never)]
fn spawn(process: &Arc<impl Runnable>) {
    if let Some(stack_size) = process.own_stack() {
        let own = process.clone();
        match thread::spawn(process.executor().clone(), stack_size, || Task::new(own)) {
            Ok(()) => return,
            Err(error) => process.cancel(Some(anyhow::Error::new(error).context(NO_THREAD))),
        }
    }
    process.executor().spawn(Task::new(process.clone()));
}

/// Polls an inline process on this thread, if it has been woken, and again for as long as it is.
/// `goes_on` is told after each poll how long that took.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(in crate::process) fn poll_inline(
    process: &Arc<impl Runnable>,
    waker: &Waker,
    mut goes_on: impl FnMut(Duration) -> bool,
) {
    let state = &process.schedule().state;
    if !state.begin_inline_poll() {
        return;
    }
    let mut began = Instant::now();
    let poll = || loop {
        INLINE_POLL_BEGAN.set(Some(began));
        process.schedule().took_message.store(false, Relaxed);
        let polled = process.poll(waker);
        let ended = Instant::now();
        let took = ended - std::mem::replace(&mut began, ended);
        let may_go_on = goes_on(took) && polled.is_pending() && coop::has_budget_remaining();
        if !may_go_on || !state.repeat_inline_poll() {
            return polled;
        }
    };
    run_inline(process, poll);
}

/// Runs `poll` on this thread in place of a poll, if the process is inline and idle. Returns how long
/// that took.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(in crate::process) fn call_inline(
    process: &Arc<impl Runnable>,
    poll: impl FnMut() -> Poll<()>,
) -> Duration {
    if !process.schedule().state.begin_inline_call() {
        return Duration::ZERO;
    }
    let began = Instant::now();
    INLINE_POLL_BEGAN.set(Some(began));
    process.schedule().took_message.store(true, Relaxed);
    run_inline(process, poll);
    Instant::now() - began
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn run_inline(process: &Arc<impl Runnable>, mut poll: impl FnMut() -> Poll<()>) {
    // `block_on` is how tokio gives a foreign thread its context and a budget. It never parks here.
    let poll = || process.executor().block_on(poll_fn(|_| Poll::Ready(poll())));
    if watchdog::polling_inline(process.clone(), poll).is_pending() {
        tell(process, process.schedule().state.end_poll());
    }
}

#[inline]
fn poll_once(process: &Arc<impl Runnable>, waker: &Waker) -> Poll<()> {
    process.schedule().took_message.store(false, Relaxed);
    let poll = || process.poll(waker);
    match process.own_stack() {
        Some(_) => watchdog::blocking(process.clone(), poll),
        None => watchdog::polling(process.clone(), poll),
    }
}

/// With one more word, tokio would take twice the memory for it.
struct Task<P: Runnable> {
    process: Arc<P>,
    waker: Waker,
}

impl<P: Runnable> Task<P> {
    fn new(process: Arc<P>) -> Self {
        Self { waker: process.clone().into(), process }
    }
}

impl<P: Runnable> Future for Task<P> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Schedule { state, task, took_message } = self.process.schedule();
        task.get_or_init(|| cx.waker().clone());
        loop {
            state.begin_poll();
            if poll_once(&self.process, &self.waker).is_ready() {
                spin::forget();
                return Poll::Ready(());
            }
            let is_woken = took_message.load(Relaxed)
                && spin::until(Arc::as_ptr(&self.process).addr(), self.process.spin(), || {
                    state.is_notified()
                });
            // Each message takes from the budget, so other tasks get the worker in time.
            if !is_woken || !coop::has_budget_remaining() {
                break;
            }
        }
        tell(&self.process, state.end_poll());
        Poll::Pending
    }
}

/// tokio drops an unfinished task when it shuts down.
impl<P: Runnable> Drop for Task<P> {
    fn drop(&mut self) {
        let state = &self.process.schedule().state;
        if !state.is_running() {
            state.begin_poll();
            self.process.cancel(None);
            let _ = poll_once(&self.process, &self.waker);
        }
    }
}
