//! Ties a subtask or a job to the life of a process.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::cell::Cell;
use super::effect::Level;
use super::panic::{self, Panic};
use super::watchdog;
use crate::term::Term;

/// Stands for something of a process that may hold its resources. The next incarnation waits until
/// every lease is dropped.
pub(super) struct Lease {
    cell: Arc<Cell>,
    key: u64,
}

impl Lease {
    pub(super) fn new(cell: &Arc<Cell>) -> Self {
        let mut state = cell.state.lock();
        state.next_holder += 1;
        let key = state.next_holder;
        state.holders.insert(key, None);
        Self { cell: cell.clone(), key }
    }

    pub(super) fn wake_at_exit(&self, waker: &Waker) {
        let _earlier = self.cell.state.lock().holders.insert(self.key, Some(waker.clone()));
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut state = self.cell.state.lock();
        let _waker = state.holders.remove(&self.key);
        self.cell.released(&state);
    }
}

/// Runs a future until it ends, it panics or its process ends. The output is `None` in the last
/// case. The future is dropped before the output is given, and a panic in that is caught too.
pub(super) struct Scoped<T> {
    future: Option<Pin<Box<dyn Future<Output = T> + Send>>>,
    lease: Lease,
    registered: bool,
}

impl<T> Scoped<T> {
    pub(super) fn new(cell: &Arc<Cell>, future: Pin<Box<dyn Future<Output = T> + Send>>) -> Self {
        Self { future: Some(future), lease: Lease::new(cell), registered: false }
    }

    fn turn(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, Panic>>> {
        let result = match &mut self.future {
            Some(future) if self.lease.cell.is_alive() => {
                match panic::catch(|| future.as_mut().poll(cx)) {
                    Ok(Poll::Pending) => return Poll::Pending,
                    Ok(Poll::Ready(output)) => Ok(output),
                    Err(panic) => Err(panic),
                }
            }
            _ => {
                discard(&self.lease.cell, self.future.take());
                return Poll::Ready(None);
            }
        };
        let dropped = panic::catch(|| self.future = None);
        Poll::Ready(Some(result.and_then(|output| dropped.map(|()| output))))
    }
}

impl<T> Future for Scoped<T> {
    type Output = Option<Result<T, Panic>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let cell = self.lease.cell.clone();
        // This future is always the root of a task, whose waker does not change.
        if !std::mem::replace(&mut self.registered, true) {
            self.lease.wake_at_exit(cx.waker());
        }
        watchdog::seated(&cell, || self.turn(cx))
    }
}

impl<T> Drop for Scoped<T> {
    fn drop(&mut self) {
        discard(&self.lease.cell, self.future.take());
    }
}

/// Drops users' values where a panic can no longer change the exit reason.
pub(super) fn discard<T>(cell: &Cell, value: T) {
    if let Err(panic) = panic::catch(|| drop(value)) {
        report(cell, "panicked while it was dropped", &panic.reason(&cell.kind.label, ("drop", 1)));
    }
}

/// Logs an exit, unless it was intended.
pub(crate) fn report(cell: &Cell, what: &str, reason: &Term) {
    if !super::reason::is_clean(reason) {
        let (process, reason) = (cell.describe(), super::reason::explain(reason));
        cell.log(Level::Error, format!("Rust process {process} {what}\nReason: {reason}"));
    }
}
