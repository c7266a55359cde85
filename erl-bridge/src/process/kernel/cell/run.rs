//! A cell's future, as the scheduler sees it.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tokio::runtime::Handle;

use super::Cell;
use crate::process::kernel::inline_call::InlineCall;
use crate::process::kernel::life::Life;
use crate::process::kernel::report::{discard, report};
use crate::process::sched::executors::{Executor, Executors};
use crate::process::sched::task::{self, Runnable, Schedule};
use crate::process::sched::watchdog::Watched;
use crate::process::types::effect::{Proxy, Role};
use crate::process::types::{panic, reason};
use crate::term::Term;

impl Cell {
    /// Gives the process its future, and has that polled: by the proxy if it is `inline`.
    pub(crate) fn run(self: &Arc<Self>, life: Life, inline: bool) {
        *self.life.lock() = life;
        let mut state = self.state.lock();
        if state.exit.is_some() && !state.holds_resources() {
            self.runtime.exiting().insert(self, &state.names);
        }
        state.has_future = true;
        drop(state);
        task::start(self, inline);
        if inline && !self.is_alive() {
            task::wake_task(self);
        }
    }

    #[inline]
    pub(crate) fn is_inline(&self) -> bool {
        self.schedule.is_inline()
    }

    /// Whether the process has been woken since its poll began.
    #[inline]
    pub(crate) fn is_notified(&self) -> bool {
        self.schedule.is_notified()
    }

    /// Runs callbacks of an inline process on this thread, and tells `goes_on` how long each poll
    /// took. `waker` is the cell's own.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn poll_inline(
        self: &Arc<Self>,
        waker: &Waker,
        goes_on: impl FnMut(Duration) -> bool,
    ) {
        task::poll_inline(self, waker, goes_on);
    }

    /// Offers a call to an inline process that is idle, and returns how long that took.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn call_inline(
        self: &Arc<Self>,
        waker: &Waker,
        call: &mut InlineCall<'_>,
    ) -> Duration {
        task::call_inline(self, || self.poll_life(waker, |life, cx| life.call(call, cx)))
    }

    /// Ends the visit of the proxy, which has the reply to an inline call, unless there is more to do.
    #[inline]
    pub(crate) fn let_proxy_leave(&self) -> bool {
        self.is_alive() && !self.is_notified() && self.proxy().is_some_and(Proxy::try_leave)
    }

    /// Hands an inline process to the workers for good.
    pub(crate) fn leave_inline(self: &Arc<Self>) {
        task::wake_task(self);
    }

    /// Says that the process has started, and that its starter is likely to call it next.
    pub(crate) fn expect_message(self: &Arc<Self>) {
        if !self.is_inline() {
            task::expect_message(self);
        }
    }

    /// Lets others run if need be, as taking a message does.
    pub(crate) async fn proceed(&self) {
        poll_fn(|cx| self.schedule.poll_proceed(cx)).await;
    }

    /// Whether `cx` is that of the process's own future, which is dropped when the process ends.
    #[inline]
    pub(crate) fn is_own_context(self: &Arc<Self>, cx: &Context<'_>) -> bool {
        cx.waker().data() == Arc::as_ptr(self).cast()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll_life(
        self: &Arc<Self>,
        waker: &Waker,
        poll: impl FnOnce(&mut Life, &mut Context<'_>) -> Poll<Term>,
    ) -> Poll<()> {
        let mut life = self.life.lock();
        let mut result = None;
        if self.is_alive() {
            result = match panic::catch(|| poll(&mut life, &mut Context::from_waker(waker))) {
                Ok(Poll::Pending) => return Poll::Pending,
                Ok(Poll::Ready(reason)) => Some(Ok(reason)),
                Err(panic) => Some(Err(panic)),
            };
        }
        self.drop_future(std::mem::take(&mut life), result);
        Poll::Ready(())
    }

    /// There is no result if the process has been ended from outside.
    #[cold]
    fn drop_future(self: &Arc<Self>, life: Life, result: Option<Result<Term, panic::Panic>>) {
        if let Some(result) = result {
            self.finish(life, result);
        } else {
            discard(self, life);
            self.release(|state| state.has_future = false);
        }
        let unread = std::mem::take(&mut self.state.lock().mailbox);
        discard(self, unread);
    }

    /// The future is dropped before its result counts, and a panic in that is a result too.
    fn finish(self: &Arc<Self>, life: Life, result: Result<Term, panic::Panic>) {
        let dropped = panic::catch(|| drop(life));
        let reason = result.and_then(|reason| dropped.map(|()| reason)).unwrap_or_else(|panic| {
            // A server catches its callbacks' panics, and drops its state when it sees its own end.
            let (function, what) = if !self.is_alive() && self.kind.role() == Role::Server {
                ("drop", "panicked while it was dropped")
            } else {
                ("run", "terminating")
            };
            let reason = panic.reason(&self.kind.label, (function, 1));
            report(self, what, &reason);
            reason
        });
        self.release(|state| state.has_future = false);
        self.end_start(false);
        self.exit(reason);
    }
}

impl Runnable for Cell {
    #[inline]
    fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    #[inline]
    fn executor(&self) -> &Handle {
        self.runtime.executors().get(self.kind.executor)
    }

    #[inline]
    fn own_stack(&self) -> Option<usize> {
        self.kind.has_own_thread.then(|| self.runtime.executors().stack_size)
    }

    /// With no BEAM in reach, the next message comes from a task that wants this very worker.
    #[inline]
    fn spin(&self) -> Duration {
        let has_beam = self.has_proxy() || self.runtime.network().is_some();
        if has_beam && self.kind.executor == Executor::Workers {
            self.runtime.executors().spin
        } else {
            Duration::ZERO
        }
    }

    fn notify_proxy(&self) {
        if let Some(proxy) = &self.proxy {
            proxy.wake();
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: &Arc<Self>, waker: &Waker) -> Poll<()> {
        self.poll_life(waker, Life::poll)
    }

    fn cancel(self: &Arc<Self>, error: Option<anyhow::Error>) {
        self.exit(error.as_ref().map_or("killed".into(), reason::from_error));
    }
}

impl Wake for Cell {
    fn wake(self: Arc<Self>) {
        task::wake(&self);
    }

    fn wake_by_ref(self: &Arc<Self>) {
        task::wake(self);
    }
}

impl Watched for Cell {
    fn executors(&self) -> &Executors {
        self.runtime.executors()
    }

    fn stalled(&self, predicate: &str) {
        let fate =
            if self.is_alive() { "" } else { " It has been ended, and its effects are discarded." };
        self.warn(format!("{predicate}{fate}"));
    }
}
