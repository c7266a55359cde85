//! The messages that wait for a process, and the bound on them.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

use super::reply_to::{ProxyCall, ReplyTo, Retained};
use crate::term::Term;
use crate::term::put::build;

/// An empty mailbox keeps room for so many messages.
const KEPT_ROOM: usize = 1024;

pub(crate) enum Message {
    Term(Term),
    /// `{'$gen_cast', Cast}`, as a proxy in the VM brings it.
    Cast(Term),
    /// The proxy retains the original, and so any resource in it.
    Retained(Term, Retained),
    /// A call from a proxy that knows its process for a server.
    Call(Arc<ProxyCall>, Term),
    /// A call from this runtime. Its request is an `Option` of the server's own type.
    Direct(Box<DirectCall<dyn Any + Send>>),
}

pub(crate) struct DirectCall<Q: ?Sized> {
    pub(crate) reply_to: ReplyTo,
    pub(crate) request: Q,
}

/// The message that carries a cast.
pub(crate) fn whole_cast(cast: &Term) -> Term {
    build(("$gen_cast", cast))
}

impl Message {
    /// Whom to answer, if this is a call.
    pub(super) fn reply_to(&self) -> Option<ReplyTo> {
        match self {
            Self::Term(term) | Self::Retained(term, _) => {
                term.tagged("$gen_call").and_then(|[from, _]| ReplyTo::from_term(&from))
            }
            Self::Cast(_) => None,
            Self::Call(call, _) => Some(ReplyTo::Proxy(call.clone())),
            Self::Direct(call) => Some(call.reply_to.clone()),
        }
    }

    fn always_gets_in(&self) -> bool {
        let Self::Term(term) = self else { return false };
        term.tagged::<2>("EXIT").is_some()
            || term.tagged::<4>("DOWN").is_some()
            || term.tagged::<2>("system").is_some()
    }
}

/// What happens when a message comes to a full mailbox. See
/// [`bound_mailbox`](crate::Process::bound_mailbox).
///
/// A call that is dropped is answered with `{error, overloaded}`, so that its caller need not
/// wait for its timeout.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Overflow {
    /// Drops the message that comes.
    DropNewest,
    /// Drops the message that has waited longest.
    DropOldest,
    /// Ends the process at once, with `{mailbox_overflow, Limit}`.
    Exit,
}

struct Bound {
    limit: usize,
    policy: Overflow,
    /// It has overflowed since the mailbox was last empty, and that has been acted on.
    overflowed: bool,
}

pub(super) struct Dropped {
    pub(super) message: Message,
    /// The bound, if this is the first drop since the mailbox was empty.
    pub(super) first: Option<(usize, Overflow)>,
}

/// Who waits for a message.
pub(crate) enum Receiver {
    /// The process's own future, which its cell wakes with no waker.
    Process,
    Other(Waker),
}

#[derive(Default)]
pub(super) struct Queue {
    messages: VecDeque<Message>,
    /// How many of the oldest a selective receive has passed over.
    skipped: usize,
    bound: Option<Box<Bound>>,
    receiver: Option<Receiver>,
}

impl Queue {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.messages.len()
    }

    pub(super) fn bound(&mut self, limit: usize, policy: Overflow) {
        self.bound = Some(Box::new(Bound { limit, policy, overflowed: false }));
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Message> {
        self.messages.iter()
    }

    #[inline]
    pub(super) fn limit(&self) -> Option<(usize, Overflow)> {
        self.bound.as_ref().map(|bound| (bound.limit, bound.policy))
    }

    pub(super) fn is_bounded(&self) -> bool {
        self.bound.is_some()
    }

    /// Adds a message whatever the bound, and returns whom to wake.
    #[inline]
    #[must_use]
    pub(super) fn push(&mut self, message: Message) -> Option<Receiver> {
        if self.messages.capacity() == 0 {
            // Most processes never have two messages waiting.
            self.messages = VecDeque::with_capacity(1);
        }
        self.messages.push_back(message);
        self.receiver.take()
    }

    #[inline(never)]
    pub(super) fn push_within_bound(
        &mut self,
        message: Message,
    ) -> (Option<Receiver>, Option<Dropped>) {
        let full = self.bound.as_mut().filter(|bound| self.messages.len() >= bound.limit);
        let Some(bound) = full.filter(|_| !message.always_gets_in()) else {
            return (self.push(message), None);
        };
        let is_first = !std::mem::replace(&mut bound.overflowed, true);
        let first = is_first.then_some((bound.limit, bound.policy));
        if bound.policy == Overflow::DropOldest
            && let Some(index) = self.messages.iter().position(|old| !old.always_gets_in())
            && let Some(oldest) = self.messages.remove(index)
        {
            self.skipped -= usize::from(index < self.skipped);
            return (self.push(message), Some(Dropped { message: oldest, first }));
        }
        (self.receiver.take(), Some(Dropped { message, first }))
    }

    /// Returns whether there is a message to [take](Self::take). What `select` passes over stays,
    /// and so still counts toward the bound.
    #[inline]
    pub(super) fn seek(&mut self, select: Option<&dyn Fn(&Term) -> bool>) -> bool {
        match select {
            Some(select) => {
                let is_selected = |next: &Message| matches!(next, Message::Term(t) if select(t));
                let unseen = self.messages.range(self.skipped..);
                self.skipped += unseen.take_while(|next| !is_selected(next)).count();
            }
            None => self.skipped = 0,
        }
        self.skipped < self.messages.len()
    }

    #[inline]
    pub(super) fn take(&mut self) -> Option<Message> {
        if self.skipped == 0 {
            self.messages.pop_front()
        } else {
            self.messages.remove(self.skipped)
        }
    }

    /// Has the next message wake `receiver`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn wait(&mut self, receiver: Receiver) {
        if self.messages.is_empty() {
            // Gives back the room that a burst took.
            if self.messages.capacity() > KEPT_ROOM {
                self.messages.shrink_to(KEPT_ROOM);
            }
            if let Some(bound) = &mut self.bound {
                bound.overflowed = false;
            }
        }
        self.receiver = Some(receiver);
    }

    pub(super) fn take_receiver(&mut self) -> Option<Receiver> {
        self.receiver.take()
    }

    pub(super) fn take_all(&mut self, mut wanted: impl FnMut(&Term) -> bool) -> Vec<Term> {
        let mut taken = Vec::new();
        self.skipped = 0;
        self.messages.retain(|message| match message {
            Message::Term(term) if wanted(term) => {
                taken.push(term.clone());
                false
            }
            _ => true,
        });
        taken
    }
}
