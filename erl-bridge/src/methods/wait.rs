//! Waits for a future on a server's own thread.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use super::expansion::Outcome;
use super::refusal::Refusal;
use crate::process::cell::{Cell, Lease};
pub(super) use crate::process::sched::park::block_on;
pub(super) use crate::process::sched::thread::is_own as is_server_thread;

/// On a server's own thread, the future is dropped when the server ends, as it is on a worker.
pub(super) fn while_server_lives(future: impl Future<Output = Outcome>) -> Outcome {
    let mut future = pin!(future);
    let mut lease: Option<Lease> = None;
    let has_ended = |lease: &Option<Lease>| lease.as_ref().is_some_and(|it| !it.cell().is_alive());
    block_on(poll_fn(|cx| {
        if !has_ended(&lease)
            && let Poll::Ready(outcome) = future.as_mut().poll(cx)
        {
            return Poll::Ready(outcome);
        }
        if lease.is_none() && is_server_thread() {
            lease = Cell::current().as_ref().map(Lease::new);
        }
        if let Some(lease) = &lease {
            lease.wake_at_exit(cx.waker());
        }
        if has_ended(&lease) { Poll::Ready(Err(Refusal::Cancelled.into())) } else { Poll::Pending }
    }))
}
