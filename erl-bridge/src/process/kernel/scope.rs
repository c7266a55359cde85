//! Binds a user's futures and values to the life of a process, and keeps them on the workers.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::cell::{Cell, Lease};
use super::report::discard;
use crate::process::sched::executors::Executor;
use crate::process::sched::watchdog;
use crate::process::types::panic::{self, Panic};

/// Runs a future until it ends, it panics or its process ends. The output is `None` in the last
/// case. The future is dropped before the output is given, and a panic in that is caught too.
pub(crate) struct Scoped<T> {
    future: Option<Pin<Box<dyn Future<Output = T> + Send>>>,
    lease: Lease,
    registered: bool,
}

impl<T> Scoped<T> {
    pub(crate) fn new(cell: &Arc<Cell>, future: Pin<Box<dyn Future<Output = T> + Send>>) -> Self {
        Self { future: Some(future), lease: Lease::new(cell), registered: false }
    }

    fn poll_caught(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, Panic>>> {
        let result = match &mut self.future {
            Some(future) if self.lease.cell().is_alive() => {
                match panic::catch(|| future.as_mut().poll(cx)) {
                    Ok(Poll::Pending) => return Poll::Pending,
                    Ok(Poll::Ready(output)) => Ok(output),
                    Err(panic) => Err(panic),
                }
            }
            _ => {
                discard(self.lease.cell(), self.future.take());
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
        let cell = self.lease.cell().clone();
        // This future is always the root of a task, whose waker does not change.
        if !std::mem::replace(&mut self.registered, true) {
            self.lease.wake_at_exit(cx.waker());
        }
        watchdog::polling(cell, || self.poll_caught(cx))
    }
}

impl<T> Drop for Scoped<T> {
    fn drop(&mut self) {
        discard(self.lease.cell(), self.future.take());
    }
}

/// A user's value that a supervisor may hold. Its `Drop` is the user's code, so the control thread
/// leaves that to a worker.
pub(crate) struct DropOnWorker<T: Send + 'static>(Option<T>);

impl<T: Send + 'static> DropOnWorker<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Some(value))
    }

    pub(crate) fn into_inner(mut self) -> T {
        self.0.take().expect("only this and `drop` take the value")
    }
}

impl<T: Send + 'static> std::ops::Deref for DropOnWorker<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("only `into_inner` and `drop` take the value")
    }
}

impl<T: Send + 'static> Drop for DropOnWorker<T> {
    fn drop(&mut self) {
        if let Some(value) = self.0.take()
            && let Some(cell) = Cell::current()
            && cell.kind().executor == Executor::Control
        {
            let lease = Lease::new(&cell);
            cell.runtime().executors().workers.spawn(async move { discard(lease.cell(), value) });
        }
    }
}
