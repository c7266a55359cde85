//! A cell's monitors and requests.
//!
//! A request that travels as a signal is kept by its sender, under a reference. A *direct* one, from
//! a process with no proxy to another of its runtime, needs neither a term nor a monitor. It is kept
//! by its receiver, whose exit so fails them all, whatever its own code is doing.

use std::any::Any;
use std::sync::Arc;
use std::task::{Poll, Waker};

use tokio::sync::oneshot;

use super::Cell;
use crate::process::kernel::queue::Message;
use crate::process::types::effect::Effect;
use crate::process::types::maps::{LazyMap, SmallMap};
use crate::process::types::signal::Target;
use crate::term::put::build;
use crate::term::{Atom, Reference, Term};

/// A reply.
pub(crate) enum Payload {
    Term(Term),
    /// Only for a direct request, in the type that its sender named.
    Typed(Box<dyn Any + Send>),
}

pub(crate) enum Outcome {
    Reply(Payload),
    Down { object: Term, reason: Term },
}

/// Finds one direct request. It is never used again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Key(u64);

struct Sent {
    /// What a process with no proxy must tell when it withdraws.
    target: Option<Target>,
    /// Where a request's outcome goes. A plain monitor gets a `'DOWN'` message instead.
    waiter: Option<oneshot::Sender<Outcome>>,
}

enum Received {
    Waiting(Option<Waker>),
    Answered(Payload),
}

#[derive(Default)]
pub(super) struct Requests {
    sent: LazyMap<Reference, Sent>,
    received: SmallMap<Key, Received>,
    last_key: u64,
}

impl Requests {
    fn receive(&mut self, waiter: Option<Waker>) -> Key {
        self.last_key += 1;
        self.received.add(Key(self.last_key), Received::Waiting(waiter));
        Key(self.last_key)
    }

    /// Those whose down is a message. A request ends with the future that awaits it.
    pub(super) fn monitors(&self) -> Vec<Reference> {
        let plain = self.sent.iter().filter(|(_, sent)| sent.waiter.is_none());
        plain.map(|(id, _)| id.clone()).collect()
    }

    pub(super) fn add_monitor(&mut self, id: Reference) {
        self.sent.insert(id, Sent { target: None, waiter: None });
    }

    /// Each waiter is failed when its entry is dropped, which the caller does outside the lock.
    pub(super) fn take_sent(&mut self) -> impl Iterator<Item = (Reference, Target)> + use<> {
        self.sent.take_all().filter_map(|(id, sent)| Some((id, sent.target?)))
    }
}

impl Cell {
    /// Notes a monitor, or with a `waiter` a request. A process that has ended notes nothing.
    pub(crate) fn expect(&self, waiter: Option<oneshot::Sender<Outcome>>) -> Reference {
        let id = self.runtime.reference(&self.pid);
        let mut state = self.state.lock();
        if state.exit.is_none() {
            state.requests.sent.insert(id.clone(), Sent { target: None, waiter });
        }
        id
    }

    /// Notes whom a request is with. Returns false if it has been withdrawn.
    pub(crate) fn set_target(&self, id: &Reference, target: Target) -> bool {
        let mut state = self.state.lock();
        let Some(sent) = state.requests.sent.get_mut(id) else { return false };
        sent.target = Some(target);
        true
    }

    /// Returns false if the monitor or request had already been answered.
    pub(crate) fn withdraw(self: &Arc<Self>, id: &Reference) -> bool {
        let Some(sent) = self.state.lock().requests.sent.remove(id) else { return false };
        self.perform(Effect::Demonitor(id.clone(), sent.target));
        true
    }

    /// Answers a request, unless it was withdrawn. A plain monitor cannot be answered.
    pub(crate) fn answer(&self, id: &Reference, reply: Term) {
        self.answer_after(id, reply, drop);
    }

    /// `demonitor` is told whom the request was with, before the process can go on.
    pub(crate) fn answer_after(&self, id: &Reference, reply: Term, demonitor: impl FnOnce(Target)) {
        let mut state = self.state.lock();
        let Some(waiter) = state.requests.sent.get_mut(id).and_then(|sent| sent.waiter.take())
        else {
            return;
        };
        let target = state.requests.sent.remove(id).and_then(|sent| sent.target);
        drop(state);
        if let Some(target) = target {
            demonitor(target);
        }
        let _ = waiter.send(Outcome::Reply(Payload::Term(reply)));
    }

    /// Fires a monitor or fails a request, unless it was withdrawn. The object is by default what
    /// [`Self::set_target`] was given.
    pub(crate) fn down(self: &Arc<Self>, id: &Reference, object: Option<Term>, reason: Term) {
        let mut state = self.state.lock();
        let Some(Sent { target, waiter }) = state.requests.sent.remove(id) else { return };
        let object = object.unwrap_or_else(|| build(target));
        if let Some(waiter) = waiter {
            drop(state);
            let _ = waiter.send(Outcome::Down { object, reason });
            return;
        }
        let down = build(("DOWN", id, "process", object, reason));
        let receiver = state.mailbox.push(Message::Term(down));
        drop(state);
        self.wake_receiver(receiver);
    }

    /// The monitors and requests that cross the connection to `node`.
    pub(crate) fn requests_to(&self, node: &Atom) -> Vec<Reference> {
        let crosses = |sent: &Sent| sent.target.as_ref().is_some_and(|to| to.node() == node);
        let state = self.state.lock();
        state
            .requests
            .sent
            .iter()
            .filter(|(_, sent)| crosses(sent))
            .map(|(id, _)| id.clone())
            .collect()
    }

    /// Notes a direct request that has no message: that for the acknowledgement of a start.
    pub(crate) fn expect_direct(&self) -> Key {
        self.state.lock().requests.receive(None)
    }

    /// Takes a direct call, which `make` makes of its key. Gives `make` back if the process has ended.
    pub(crate) fn push_direct<F: FnOnce(Key) -> Message>(
        self: &Arc<Self>,
        waiter: &Waker,
        make: F,
    ) -> Result<Key, F> {
        let mut state = self.state.lock();
        if state.exit.is_some() {
            return Err(make);
        }
        let key = state.requests.receive(Some(waiter.clone()));
        self.wake_receiver(self.enqueue(state, make(key)));
        Ok(key)
    }

    /// Does nothing if the request has been answered or withdrawn, or this process has ended.
    pub(crate) fn answer_direct(&self, key: Key, reply: Payload) {
        // An exit is marked under the same lock, so no gate is needed.
        let mut state = self.state.lock();
        if state.exit.is_none()
            && let Some(request) = state.requests.received.get_mut(&key)
            && let Received::Waiting(waiter) = request
        {
            let waiter = waiter.take();
            *request = Received::Answered(reply);
            drop(state);
            if let Some(waiter) = waiter {
                waiter.wake();
            }
        }
    }

    /// Is ready with `None` if this process has ended without answering.
    #[inline]
    pub(crate) fn poll_direct(&self, key: Key, waiter: &Waker) -> Poll<Option<Payload>> {
        let received = &mut self.state.lock().requests.received;
        match received.remove(&key) {
            Some(Received::Answered(reply)) => Poll::Ready(Some(reply)),
            Some(Received::Waiting(_)) => {
                received.add(key, Received::Waiting(Some(waiter.clone())));
                Poll::Pending
            }
            None => Poll::Ready(None),
        }
    }

    pub(crate) fn withdraw_direct(&self, key: Key) {
        let _late_reply = self.state.lock().requests.received.remove(&key);
    }

    /// The process has ended. What it answered before that still counts.
    pub(crate) fn fail_direct(&self) {
        let mut waiters = Vec::new();
        self.state.lock().requests.received.retain(|request| match request {
            Received::Waiting(waiter) => {
                waiters.extend(waiter.take());
                false
            }
            Received::Answered(_) => true,
        });
        waiters.into_iter().for_each(Waker::wake);
    }
}
