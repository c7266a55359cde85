//! A cell's mailbox.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::MutexGuard;

use super::{Cell, Payload, State};
use crate::process::kernel::queue::{Dropped, Message, Overflow, Receiver};
use crate::process::kernel::report::{discard, report};
use crate::process::sched::task;
use crate::process::types::reason::Exit;
use crate::term::Term;
use crate::term::put::build;

impl Cell {
    /// Gives the message back if the process has ended.
    pub(crate) fn push(self: &Arc<Self>, message: Message) -> Result<(), Message> {
        self.push_without_wake(message).map(|receiver| self.wake_receiver(receiver))
    }

    #[inline]
    pub(crate) fn wake_receiver(self: &Arc<Self>, receiver: Option<Receiver>) {
        match receiver {
            Some(Receiver::Process) => task::wake(self),
            Some(Receiver::Other(waker)) => waker.wake(),
            None => {}
        }
    }

    /// The same on the thread of the process's proxy. That is not notified, but polls if this is true.
    #[inline]
    pub(crate) fn wake_receiver_inline(self: &Arc<Self>, receiver: Option<Receiver>) -> bool {
        if let Some(Receiver::Process) = receiver {
            return task::wake_inline(self);
        }
        self.wake_receiver(receiver);
        false
    }

    /// Returns whom to wake, so that a run of messages can be added first.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn push_without_wake(
        self: &Arc<Self>,
        message: Message,
    ) -> Result<Option<Receiver>, Message> {
        let state = self.state.lock();
        if state.exit.is_some() {
            return Err(message);
        }
        Ok(self.enqueue(state, message))
    }

    /// Releases the lock, and returns whom to wake.
    #[inline]
    #[must_use]
    pub(super) fn enqueue(
        self: &Arc<Self>,
        mut state: MutexGuard<'_, State>,
        message: Message,
    ) -> Option<Receiver> {
        if !state.mailbox.is_bounded() {
            return state.mailbox.push(message);
        }
        let (receiver, dropped) = state.mailbox.push_within_bound(message);
        drop(state);
        // The process must not lose messages for having been left asleep during a run of them.
        self.wake_receiver(receiver);
        if let Some(dropped) = dropped {
            self.overflowed(dropped);
        }
        None
    }

    /// The sender may hold its own gate, so whatever acts for the receiver runs as a task.
    #[cold]
    fn overflowed(self: &Arc<Self>, Dropped { message, first }: Dropped) {
        let reply_to = message.reply_to();
        if reply_to.is_none() && first.is_none() {
            return;
        }
        let cell = self.clone();
        self.runtime.executors().control.spawn(async move {
            match first {
                Some((limit, Overflow::Exit)) => {
                    let reason = build(("mailbox_overflow", limit));
                    report(&cell, "terminating", &reason);
                    cell.exit(reason);
                }
                Some((limit, _)) => cell.warn(format!("drops messages: {limit} are waiting")),
                None => {}
            }
            if let Some(reply_to) = reply_to {
                reply_to.send(&cell, Payload::Term(build(("error", "overloaded"))));
            }
            if let Message::Direct(call) = message {
                cell.runtime.executors().workers.clone().spawn(async move { discard(&cell, call) });
            }
        });
    }

    /// Takes the oldest message, or the oldest that `select` accepts. Fails once the process has
    /// ended. Until a poll with no `select`, each must have the same one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn poll_message(
        self: &Arc<Self>,
        cx: &mut Context<'_>,
        select: Option<&dyn Fn(&Term) -> bool>,
    ) -> Poll<Result<Message, Exit>> {
        let mut state = self.state.lock();
        if let Some(reason) = &state.exit {
            return Poll::Ready(Err(Exit::new(reason.clone())));
        }
        if !state.mailbox.seek(select) {
            let other = || Receiver::Other(cx.waker().clone());
            state.mailbox.wait(if self.is_own_context(cx) { Receiver::Process } else { other() });
            return Poll::Pending;
        }
        // This may wake the process under its lock, but only sets a flag, since it is running.
        ready!(self.schedule.poll_proceed(cx));
        state.mailbox.take().map_or(Poll::Pending, |message| Poll::Ready(Ok(message)))
    }

    /// Whether a message that came now would get in, and be the only one.
    #[inline]
    pub(crate) fn is_next_message(&self) -> bool {
        let mailbox = &self.state.lock().mailbox;
        mailbox.len() == 0 && mailbox.limit().is_none_or(|(limit, _)| limit > 0)
    }

    /// Removes and returns the plain messages that `wanted` accepts.
    pub(crate) fn take_messages(&self, wanted: impl FnMut(&Term) -> bool) -> Vec<Term> {
        self.state.lock().mailbox.take_all(wanted)
    }

    pub(crate) fn bound_mailbox(&self, limit: usize, policy: Overflow) {
        self.state.lock().mailbox.bound(limit, policy);
    }

    pub(crate) fn mailbox_len(&self) -> usize {
        self.state.lock().mailbox.len()
    }
}
