//! The receiving end of a process.

use std::any::Any;
use std::future::poll_fn;
use std::ops::Deref;
use std::sync::{Arc, Weak};
use std::task::Poll;

use super::cell::Cell;
use super::effect::Duty;
use super::{Caller, Exit, Process};
use crate::term::Term;

pub(crate) enum Message {
    Term(Term),
    Kept(Term, Kept),
    /// A call from this runtime, in the type that the server declared.
    Call(Box<(Caller, Box<dyn Any + Send>)>),
}

/// While this lives, the proxy keeps the original of a message, and so any resource in it.
pub(crate) struct Kept {
    cell: Weak<Cell>,
    key: u64,
}

impl Kept {
    pub(crate) fn new(cell: &Arc<Cell>, key: u64) -> Self {
        Self { cell: Arc::downgrade(cell), key }
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        if let Some(cell) = self.cell.upgrade() {
            cell.ask_proxy(Duty::Release(self.key));
        }
    }
}

/// A process's messages, in the order they came. It is unbounded, as in OTP.
///
/// It dereferences to the [`Process`] that it belongs to.
#[derive(Debug)]
pub struct Mailbox {
    process: Process,
    /// No task runs this process, so it lasts as long as the mailbox.
    attached: bool,
}

impl Mailbox {
    pub(super) fn new(cell: Arc<Cell>, attached: bool) -> Self {
        Self { process: Process { cell }, attached }
    }

    /// Waits for the next message.
    ///
    /// Fails with the exit reason once the process has been ended by a signal. Only a process from
    /// [`Runtime::attach`](super::Runtime::attach) gets to see that; any other is dropped.
    ///
    /// # Cancel safety
    ///
    /// No message is lost when the future is dropped, so it can be used with a timeout.
    pub async fn recv(&mut self) -> Result<Term, Exit> {
        loop {
            match self.next().await? {
                Message::Term(term) | Message::Kept(term, _) => return Ok(term),
                // Only a server declares a call type, and it does not receive through here.
                Message::Call(_) => {}
            }
        }
    }

    pub(crate) async fn next(&mut self) -> Result<Message, Exit> {
        poll_fn(|cx| {
            // A process with a full mailbox must still let the others on its thread run.
            let budget = std::task::ready!(tokio::task::coop::poll_proceed(cx));
            let mut state = self.process.cell.state.lock();
            if let Some(reason) = &state.exit {
                return Poll::Ready(Err(Exit::new(reason.clone())));
            }
            if let Some(message) = state.mailbox.pop_front() {
                budget.made_progress();
                return Poll::Ready(Ok(message));
            }
            // Gives back the room that a burst took.
            state.mailbox.shrink_to(1024);
            state.receiver = Some(cx.waker().clone());
            Poll::Pending
        })
        .await
    }
}

impl Deref for Mailbox {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        if self.attached {
            self.process.cell.exit("normal".into());
        }
    }
}
