//! Polls a process, from its tokio task or from its proxy.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::task::coop;

use super::spin;
use super::state::{Poller, RunState};
use super::watchdog::{self, Watched};

/// What the scheduler needs of a process. Its `Wake` calls [`wake`].
pub(in crate::process) trait Runnable: Watched + Wake + Sized {
    fn schedule(&self) -> &Schedule;

    /// Where its task is spawned.
    fn executor(&self) -> &Handle;

    /// How long its task may spin for the next message.
    fn spin(&self) -> Duration;

    /// Asks its proxy to call [`poll_inline`].
    fn notify_proxy(&self);

    /// Polls the future, and is ready once that is gone. It does not unwind.
    fn poll(self: &Arc<Self>, waker: &Waker) -> Poll<()>;

    /// Ends the process, so that the next poll drops its future.
    fn cancel(self: &Arc<Self>);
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
    pub(in crate::process) fn is_inline(&self) -> bool {
        self.state.is_inline()
    }

    /// Says whether this poll may take a message that is waiting. If not, another poll follows.
    #[inline]
    pub(in crate::process) fn poll_proceed(&self, cx: &mut Context<'_>) -> Poll<()> {
        // An inline poll runs one callback, so that the proxy can time each.
        if self.is_inline() && self.took_message.load(Relaxed) {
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

#[inline]
pub(in crate::process) fn wake(process: &Arc<impl Runnable>) {
    tell(process, process.schedule().state.notify());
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
        (Some(Poller::Task), None) => {
            let task = Task { process: process.clone(), waker: process.clone().into() };
            process.executor().spawn(task);
        }
    }
}

/// Polls an inline process on this thread, if it has been woken, and again for as long as it is.
/// `goes_on` is called after each poll.
pub(in crate::process) fn poll_inline(
    process: &Arc<impl Runnable>,
    waker: &Waker,
    mut goes_on: impl FnMut() -> bool,
) {
    let state = &process.schedule().state;
    if !state.begin_inline_poll() {
        return;
    }
    let poll = |_: &mut Context<'_>| loop {
        let polled = poll_once(process, waker);
        let may_go_on = goes_on() && polled.is_pending() && coop::has_budget_remaining();
        if !may_go_on || !state.repeat_inline_poll() {
            return Poll::Ready(polled);
        }
    };
    // `block_on` is how tokio gives a foreign thread its context and a budget. It never parks here.
    if process.executor().block_on(poll_fn(poll)).is_pending() {
        tell(process, state.end_poll());
    }
}

#[inline]
fn poll_once(process: &Arc<impl Runnable>, waker: &Waker) -> Poll<()> {
    process.schedule().took_message.store(false, Relaxed);
    watchdog::polling(process.clone(), || process.poll(waker))
}

/// With one more word, tokio would take twice the memory for it.
struct Task<P: Runnable> {
    process: Arc<P>,
    waker: Waker,
}

impl<P: Runnable> Future for Task<P> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Schedule { state, task, took_message } = self.process.schedule();
        task.get_or_init(|| cx.waker().clone());
        loop {
            state.begin_poll();
            if poll_once(&self.process, &self.waker).is_ready() {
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
            self.process.cancel();
            let _ = poll_once(&self.process, &self.waker);
        }
    }
}
