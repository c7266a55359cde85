//! Requests between two native processes of one runtime that need neither a term nor a monitor.
//!
//! Each has a slot in the cell of the process that is asked. So that one's exit fails them all,
//! whatever its own code is doing.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::call::{Outcome, Payload};
use super::cell::Cell;
use super::scope::Lease;
use super::tables::Few;
use super::turn;

/// Finds one request. It is never used again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Key(u64);

enum Slot {
    Waiting(Option<Waker>),
    Answered(Payload),
}

/// The requests to a process whose askers have not yet had their outcome.
#[derive(Default)]
pub(super) struct Owed {
    slots: Few<Key, Slot>,
    count: u64,
}

impl Owed {
    pub(super) fn add(&mut self, asker: Option<Waker>) -> Key {
        self.count += 1;
        self.slots.add(Key(self.count), Slot::Waiting(asker));
        Key(self.count)
    }
}

impl Cell {
    /// Does nothing if the request has been answered or withdrawn, or this process has ended.
    pub(super) fn answer_directly(&self, key: Key, reply: Payload) {
        // An exit is marked under the same lock, so no gate is needed.
        let mut state = self.state.lock();
        if state.exit.is_none()
            && let Some(slot) = state.owed.slots.get_mut(&key)
            && let Slot::Waiting(asker) = slot
        {
            let asker = asker.take();
            *slot = Slot::Answered(reply);
            drop(state);
            if let Some(asker) = asker {
                asker.wake();
            }
        }
    }

    /// The process has ended. What it answered before that still counts.
    pub(super) fn fail_requests(&self) {
        let mut askers = Vec::new();
        self.state.lock().owed.slots.retain(|slot| match slot {
            Slot::Waiting(asker) => {
                askers.extend(asker.take());
                false
            }
            Slot::Answered(_) => true,
        });
        askers.into_iter().for_each(Waker::wake);
    }
}

/// A request under way. Dropping it withdraws the request, so a late reply is discarded.
pub(super) struct Direct {
    pub(super) asked: Arc<Cell>,
    key: Option<Key>,
    lease: Option<Lease>,
}

impl Direct {
    pub(super) fn new(asked: Arc<Cell>, key: Key) -> Self {
        Self { asked, key: Some(key), lease: None }
    }

    /// If the asking process has ended, the outcome is a down with its own exit reason.
    #[inline]
    pub(super) fn poll(&mut self, asker: &Arc<Cell>, cx: &mut Context<'_>) -> Poll<Outcome> {
        let Some(key) = self.key.take() else { return Poll::Ready(down(&self.asked)) };
        let mut state = self.asked.state.lock();
        match state.owed.slots.remove(&key) {
            Some(Slot::Answered(reply)) => Poll::Ready(Outcome::Reply(reply)),
            Some(Slot::Waiting(_earlier)) => {
                state.owed.slots.add(key, Slot::Waiting(Some(cx.waker().clone())));
                drop(state);
                self.key = Some(key);
                self.wait(asker, cx)
            }
            None => {
                drop(state);
                Poll::Ready(down(&self.asked))
            }
        }
    }

    /// The rest of a poll, for a request whose slot has this context's waker.
    pub(super) fn wait(&mut self, asker: &Arc<Cell>, cx: &mut Context<'_>) -> Poll<Outcome> {
        // The process's own future is dropped when it ends. Any other must be woken then.
        if turn::is_running(asker) {
            return Poll::Pending;
        }
        self.lease.get_or_insert_with(|| Lease::new(asker)).wake_at_exit(cx.waker());
        if asker.is_alive() { Poll::Pending } else { Poll::Ready(down(asker)) }
    }
}

#[cold]
pub(super) fn down(ended: &Cell) -> Outcome {
    let reason = ended.exit_reason().unwrap_or_else(|| "noproc".into());
    Outcome::Down { object: (&ended.pid).into(), reason }
}

impl Drop for Direct {
    #[inline]
    fn drop(&mut self) {
        if let Some(key) = self.key {
            let _slot = self.asked.state.lock().owed.slots.remove(&key);
        }
    }
}
