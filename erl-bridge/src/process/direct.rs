//! Requests between two native processes of one runtime that need neither a term nor a monitor.
//!
//! The process that is asked keeps the sending end of each. So its exit fails them all, whatever
//! its own code is doing.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use tokio::sync::oneshot;

use super::call::Outcome;
use super::cell::Cell;
use super::scope::Lease;
use super::{Process, turn};

/// Finds one request, and no later one in the same place.
#[derive(Clone, Copy)]
pub(crate) struct Key {
    index: usize,
    serial: u64,
}

/// The requests that a process has yet to answer.
#[derive(Default)]
pub(super) struct Owed {
    waiters: slab::Slab<(u64, oneshot::Sender<Outcome>)>,
    serial: u64,
}

impl Owed {
    pub(super) fn add(&mut self) -> (Key, oneshot::Receiver<Outcome>) {
        let (waiter, outcome) = oneshot::channel();
        self.waiters.reserve_exact((self.serial == 0).into());
        self.serial += 1;
        (Key { index: self.waiters.insert((self.serial, waiter)), serial: self.serial }, outcome)
    }

    pub(super) fn take(&mut self, key: Key) -> Option<oneshot::Sender<Outcome>> {
        self.waiters.get(key.index).filter(|(serial, _)| *serial == key.serial)?;
        Some(self.waiters.remove(key.index).1)
    }
}

/// A request under way. Dropping it withdraws the request, so a late reply is discarded.
pub(super) struct Direct {
    pub(super) asked: Arc<Cell>,
    pub(super) key: Option<Key>,
    pub(super) outcome: oneshot::Receiver<Outcome>,
}

impl Direct {
    /// If the asking process has ended, the outcome is a down with its own exit reason.
    pub(super) async fn outcome(mut self, asker: &Process) -> Outcome {
        // The process's own future is dropped when it ends. Any other must be woken then.
        let mut lease = None;
        let outcome = poll_fn(|cx| match Pin::new(&mut self.outcome).poll(cx) {
            Poll::Ready(outcome) => Poll::Ready(Ok(outcome.ok())),
            Poll::Pending if turn::is_running(&asker.cell) => Poll::Pending,
            Poll::Pending => {
                lease.get_or_insert_with(|| Lease::new(&asker.cell)).wake_at_exit(cx.waker());
                if asker.is_alive() { Poll::Pending } else { Poll::Ready(Err(&asker.cell)) }
            }
        });
        let ended = match outcome.await {
            Ok(Some(outcome)) => {
                self.key = None;
                return outcome;
            }
            Ok(None) => &self.asked,
            Err(asker) => asker,
        };
        let reason = ended.exit_reason().unwrap_or_else(|| "noproc".into());
        Outcome::Down { object: (&ended.pid).into(), reason }
    }
}

impl Drop for Direct {
    fn drop(&mut self) {
        let _waiter = self.key.map(|key| self.asked.state.lock().owed.take(key));
    }
}
