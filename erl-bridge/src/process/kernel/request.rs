//! A request under way, as its sender awaits it.

use std::any::TypeId;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::sync::oneshot;

use super::cell::{Cell, Key, Lease, Outcome, Payload};
use super::queue::{DirectCall, Message};
use super::reply_to::ReplyTo;
use crate::process::types::address::{Address, Name};
use crate::process::types::effect::Effect;
use crate::term::{Pid, Reference, Term};

/// Dropping it withdraws the request, so a late reply is discarded.
pub(crate) struct Pending<'p> {
    sender: &'p Arc<Cell>,
    /// `None` once there has been an outcome.
    way: Option<Way>,
}

enum Way {
    Signal(Reference, oneshot::Receiver<Outcome>),
    Direct { receiver: Arc<Cell>, key: Key, lease: Option<Lease> },
}

impl Cell {
    /// Notes a request, which the caller then makes under this reference.
    pub(crate) fn new_request(self: &Arc<Self>) -> (Reference, Pending<'_>) {
        let (waiter, outcome) = oneshot::channel();
        let id = self.expect(Some(waiter));
        (id.clone(), Pending { sender: self, way: Some(Way::Signal(id, outcome)) })
    }

    pub(crate) fn request(
        self: &Arc<Self>,
        effect: impl FnOnce(Reference) -> Effect,
    ) -> Pending<'_> {
        let (id, pending) = self.new_request();
        self.perform(effect(id));
        pending
    }

    /// The server at that address, if it is another of this runtime and takes calls of this type.
    pub(crate) fn direct_server(self: &Arc<Self>, to: &Address, call: TypeId) -> Option<Arc<Self>> {
        if self.has_proxy() {
            return None;
        }
        let server = self.runtime().directory().find(to)?;
        (server.kind().call == Some(call) && !Arc::ptr_eq(&server, self)).then_some(server)
    }

    /// Hands `request` over as it is. `None` if either process has ended.
    pub(crate) fn call_direct<Q: Send + 'static>(
        self: &Arc<Self>,
        server: Arc<Self>,
        request: Q,
        reply: TypeId,
        cx: &Context<'_>,
    ) -> Option<Pending<'_>> {
        let make = |key| {
            let reply_to = ReplyTo::Direct(self.pid().clone(), key, reply);
            Message::Direct(Box::new(DirectCall { reply_to, request: Some(request) }))
        };
        let key = self.through_gate(|| server.push_direct(cx.waker(), make))?.ok()?;
        Some(Pending::direct(self, server, key))
    }

    /// Takes a name, and returns who holds it afterwards.
    pub(crate) async fn register(self: &Arc<Self>, name: Name) -> Option<Pid> {
        let holder = self.request(|id| Effect::Register(id, name.clone())).reply().await?.pid()?;
        if holder == *self.pid() {
            self.add_name(&name);
        }
        Some(holder)
    }

    /// Those of `pids` that are known to be dead. One on another node never is.
    pub(crate) async fn dead_among(self: &Arc<Self>, pids: Vec<Pid>) -> Vec<Pid> {
        if pids.is_empty() {
            return pids;
        }
        let dead = self.request(|id| Effect::Dead(id, pids)).reply().await;
        dead.and_then(|dead| dead.decode().ok()).unwrap_or_default()
    }
}

#[cold]
fn down(ended: &Cell) -> Outcome {
    let reason = ended.exit_reason().unwrap_or_else(|| "noproc".into());
    Outcome::Down { object: (ended.pid()).into(), reason }
}

impl<'p> Pending<'p> {
    pub(super) fn direct(sender: &'p Arc<Cell>, receiver: Arc<Cell>, key: Key) -> Self {
        Self { sender, way: Some(Way::Direct { receiver, key, lease: None }) }
    }

    /// If the sender has ended, the outcome is a down with its own exit reason.
    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Outcome> {
        let outcome = match &mut self.way {
            Some(Way::Signal(_, outcome)) => {
                ready!(Pin::new(outcome).poll(cx)).unwrap_or_else(|_| down(self.sender))
            }
            Some(Way::Direct { receiver, key, lease }) => match receiver
                .poll_direct(*key, cx.waker())
            {
                Poll::Ready(Some(reply)) => Outcome::Reply(reply),
                Poll::Ready(None) => down(receiver),
                Poll::Pending if self.sender.is_own_context(cx) => return Poll::Pending,
                Poll::Pending => {
                    // Nothing drops this future when the sender ends, so it must be woken then.
                    lease.get_or_insert_with(|| Lease::new(self.sender)).wake_at_exit(cx.waker());
                    if self.sender.is_alive() {
                        return Poll::Pending;
                    }
                    return Poll::Ready(down(self.sender));
                }
            },
            None => down(self.sender),
        };
        self.way = None;
        Poll::Ready(outcome)
    }

    pub(crate) async fn outcome(mut self) -> Outcome {
        poll_fn(|cx| self.poll(cx)).await
    }

    pub(crate) async fn reply(self) -> Option<Term> {
        match self.outcome().await {
            Outcome::Reply(Payload::Term(reply)) => Some(reply),
            _ => None,
        }
    }

    /// The exit reason, for a request that only monitors.
    pub(crate) async fn down(self) -> Term {
        match self.outcome().await {
            Outcome::Down { reason, .. } => reason,
            Outcome::Reply(_) => "noproc".into(),
        }
    }
}

impl Drop for Pending<'_> {
    #[inline]
    fn drop(&mut self) {
        match &self.way {
            Some(Way::Signal(id, _)) => drop(self.sender.withdraw(id)),
            Some(Way::Direct { receiver, key, .. }) => receiver.withdraw_direct(*key),
            None => {}
        }
    }
}
