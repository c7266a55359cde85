//! The receiving end of a process.

use std::any::Any;
use std::future::poll_fn;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use super::caller::Sender;
use super::cell::Cell;
use super::direct::Key;
use super::effect::Duty;
use super::{Exit, Process, turn};
use crate::term::Term;

pub(crate) enum Message {
    Term(Term),
    Kept(Term, Kept),
    /// A call from this runtime: a [`TypedCall`](super::call::TypedCall) of the server's own type.
    Call(Key, Box<dyn Any + Send>),
    /// A call from a proxy that knows its process for a server, and keeps the `From` under a key.
    Request(u64, Sender, Term),
}

/// While this lives, the proxy keeps something: the original of a message, and so any resource in
/// it, or the `From` of a call.
pub(crate) struct Kept {
    cell: Weak<Cell>,
    key: u64,
    taken: AtomicBool,
}

impl Kept {
    pub(crate) fn new(cell: &Arc<Cell>, key: u64) -> Self {
        Self { cell: Arc::downgrade(cell), key, taken: AtomicBool::new(false) }
    }

    /// Replies to the call whose `From` this is, unless that has been done.
    pub(super) fn answer(&self, server: &Cell, reply: Term) {
        if !self.taken.swap(true, Ordering::Relaxed) {
            server.ask_proxy(Duty::Answer(self.key, reply));
        }
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        if !*self.taken.get_mut()
            && let Some(cell) = self.cell.upgrade()
        {
            cell.ask_proxy(Duty::Release(self.key));
        }
    }
}

/// A process's messages, in the order they came. It is unbounded, as in OTP, unless it is
/// [given a bound](Process::bound_mailbox).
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
            match poll_fn(|cx| self.poll_next(cx)).await? {
                Message::Term(term) | Message::Kept(term, _) => return Ok(term),
                // Only a server is sent these, and it does not receive through here.
                Message::Call(..) | Message::Request(..) => {}
            }
        }
    }

    #[inline]
    pub(crate) fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Result<Message, Exit>> {
        let mut state = self.process.cell.state.lock();
        if let Some(reason) = &state.exit {
            return Poll::Ready(Err(Exit::new(reason.clone())));
        }
        if state.mailbox.is_empty() {
            // Gives back the room that a burst took.
            state.mailbox.shrink_to(1024);
            state.bound.iter_mut().for_each(|bound| bound.overflowed = false);
            state.receiver = Some(cx.waker().clone());
            return Poll::Pending;
        }
        std::task::ready!(turn::proceed(cx));
        state.mailbox.pop_front().map_or(Poll::Pending, |message| Poll::Ready(Ok(message)))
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
