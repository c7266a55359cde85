//! Watches the caller of a cancellable method.
//!
//! A monitor costs more than a short call does. So it is set only for a call that is still running
//! after a moment, and a caller that has gone by then is as good as one that goes later.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::time::Sleep;

use super::Cancel;
use super::refusal::Refusal;
use crate::process::{Process, Subtask};
use crate::term::{Atom, Pid, Term};

const MONITOR_AFTER: Duration = Duration::from_millis(1);

/// Lives as long as the call does.
pub(super) struct Watch {
    shared: Arc<Shared>,
    is_relay: bool,
    /// The call may have waited: behind another, for a worker, or since it was postponed.
    was_queued: bool,
    /// It wakes `shared`.
    _timer: Pin<Box<Sleep>>,
}

struct Shared {
    cancel: Cancel,
    process: Process,
    /// The caller, or its relay, which also ends at the timeout.
    watched: Pid,
    monitor: Mutex<Monitor>,
}

enum Monitor {
    NotYet,
    Set(Subtask),
    Over,
}

struct FireOnDrop(Cancel);

impl Drop for FireOnDrop {
    fn drop(&mut self) {
        self.0.fire();
    }
}

impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        let mut monitor = self.monitor.lock();
        if let Monitor::NotYet = *monitor {
            // A subtask is also dropped when its server ends.
            let fire = FireOnDrop(self.cancel.clone());
            let process = self.process.clone();
            let watched = self.watched.clone();
            *monitor = Monitor::Set(self.process.spawn(async move {
                process.watch(&watched).down().await;
                drop(fire);
                Ok(())
            }));
        }
    }
}

impl Watch {
    /// `came` is when the call reached a server that was waiting for it.
    pub(super) fn new(
        process: &Process,
        watched: Pid,
        is_relay: bool,
        came: Option<Instant>,
    ) -> Self {
        let was_queued = came.is_none_or(|came| came.elapsed() > MONITOR_AFTER);
        let monitor = Mutex::new(Monitor::NotYet);
        let shared =
            Arc::new(Shared { cancel: Cancel::new(), process: process.clone(), watched, monitor });
        let _control = process.cell.runtime().executors().control.enter();
        let mut timer = Box::pin(tokio::time::sleep(MONITOR_AFTER));
        let waker = Waker::from(shared.clone());
        if timer.as_mut().poll(&mut Context::from_waker(&waker)).is_ready() {
            waker.wake();
        }
        Self { shared, is_relay, was_queued, _timer: timer }
    }

    pub(super) fn cancel(&self) -> &Cancel {
        &self.shared.cancel
    }

    /// Waits for the call's turn, unless it is cancelled first.
    pub(super) async fn admit<T>(&self, turn: impl Future<Output = T>) -> Result<T, Refusal> {
        let mut turn = std::pin::pin!(turn);
        let first = std::future::poll_fn(|cx| Poll::Ready(turn.as_mut().poll(cx))).await;
        let checked = async {
            let turn = match first {
                Poll::Ready(turn) if !self.was_queued => return Some(turn),
                Poll::Ready(turn) => turn,
                Poll::Pending => turn.await,
            };
            self.caller_waits().await.then_some(turn)
        };
        tokio::select! {
            biased;
            turn = checked => turn.ok_or(Refusal::Cancelled),
            () = self.cancel().cancelled() => Err(Refusal::Cancelled),
        }
    }

    /// A call whose caller went while it was queued must not run at all.
    async fn caller_waits(&self) -> bool {
        let Shared { process, watched, .. } = &*self.shared;
        if !self.is_relay {
            return process.dead_among(vec![watched.clone()]).await.is_empty();
        }
        process.call_timeout::<Term>(watched, Atom::from("waits"), None).await.is_ok()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // A call that is dropped with its server is not over: a job of its may still be blocked.
        if self.shared.process.is_alive() {
            self.cancel().end();
        }
        let monitor = std::mem::replace(&mut *self.shared.monitor.lock(), Monitor::Over);
        match monitor {
            Monitor::Set(subtask) => subtask.cancel(),
            _ => self.cancel().fire(),
        }
    }
}
