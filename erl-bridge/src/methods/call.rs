//! One request, and all that its method is given.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use anyhow::Result;

use super::Cancel;
use super::expansion::{Argument, Method, Methods, Outcome};
use super::fun::Relay;
use super::handle::delivery;
use super::handle::owners::{Issued, Owners};
use super::refusal::Refusal;
use super::returns::AsTerm;
use super::scope::Scope;
use super::watch::Watch;
use crate::process::Process;
use crate::server::Context;
use crate::term::{DecodeError, Term};

/// Where a call runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// In a server's loop, on a worker or a scheduler.
    Workers,
    /// In a server's loop, or beside it, on a thread that may block.
    Thread,
    /// Inside another call, whose fun has made this one.
    Nested,
    /// In the caller, or on a thread that stands for it.
    Plain,
}

pub struct Call {
    pub(super) place: Place,
    /// A plain function in the VM has neither of these.
    pub(super) cx: Option<Context<()>>,
    pub(super) owners: Option<Arc<Owners>>,
    /// The method's name, and then its arguments.
    pub(super) request: Vec<Term>,
    pub(super) handle: Option<u64>,
    pub(super) relay: Option<Arc<Relay>>,
    pub(super) watch: Option<Watch>,
}

impl Call {
    pub(super) fn new(place: Place, cx: Option<Context<()>>, owners: Option<Arc<Owners>>) -> Self {
        Self { place, cx, owners, request: Vec::new(), handle: None, relay: None, watch: None }
    }

    /// Takes off the envelopes that `docs/wire.md` lists.
    pub(super) fn read(&mut self, mut request: Term) {
        loop {
            self.request = request.lazy_elements().unwrap_or_else(|| vec![request]);
            let [tag, about, inner] = &self.request[..] else { return };
            if tag.is_atom("$erl_bridge_handle") && self.handle.is_none() {
                let Ok(id) = about.decode() else { return };
                self.handle = Some(id);
            } else if tag.is_atom("$erl_bridge_relay") && self.relay.is_none() {
                let (Some(pid), Some(cx)) = (about.pid(), &self.cx) else { return };
                self.relay = Some(Arc::new(Relay::new(pid, cx.fork(), self.owners.clone())));
            } else {
                return;
            }
            request = inner.clone();
        }
    }

    /// Lets go of the request, since a server keeps its `Call` for the next.
    pub(super) fn clear(&mut self) {
        self.request = Vec::new();
        self.handle = None;
        self.relay = None;
        self.watch = None;
    }

    /// Moves the request into a call of its own, which can run beside the server.
    pub(super) fn detach(&mut self, place: Place) -> Self {
        Self {
            place,
            cx: self.cx.as_ref().map(Context::fork),
            owners: self.owners.clone(),
            request: std::mem::take(&mut self.request),
            handle: self.handle,
            relay: self.relay.take(),
            watch: self.watch.take(),
        }
    }

    pub(super) fn method<T: Methods>(&self) -> Result<&'static Method<T>, Refusal> {
        let name = self.request.first();
        let arity = self.request.len().saturating_sub(1);
        let found = T::METHODS.iter().find(|method| {
            method.arity == arity && name.is_some_and(|name| name.is_atom(method.name))
        });
        found.ok_or_else(|| {
            let name = name.map_or_else(|| "{}".into(), Term::brief);
            let known = T::METHODS.iter().map(|method| format!("{}/{}", method.name, method.arity));
            let known = known.collect::<Vec<_>>().join(", ");
            Refusal::Unsupported(format!(
                "{} has no method {name}/{arity}; it has: {known}",
                T::NAME
            ))
        })
    }

    /// A nested call is cancelled only with the one around it.
    pub(super) fn watch_caller(&mut self) {
        let Some(cx) = self.cx.as_ref().filter(|_| self.is_in_server()) else { return };
        self.watch = match &self.relay {
            Some(relay) => Some(Watch::new(cx, relay.pid.clone(), true, cx.taken_at_once())),
            None => cx.caller_pid().map(|caller| Watch::new(cx, caller, false, cx.taken_at_once())),
        };
    }

    pub(super) fn is_in_server(&self) -> bool {
        matches!(self.place, Place::Workers | Place::Thread)
    }

    pub(super) fn process(&self) -> Option<&Process> {
        self.cx.as_deref()
    }

    #[inline]
    pub(super) fn scope(&self) -> Scope {
        Scope {
            handle: self.handle,
            relay: self.relay.clone(),
            issued: (self.place != Place::Nested).then(Issued::default),
            shares_thread: self.place == Place::Workers,
            is_plain: self.place == Place::Plain,
        }
    }

    /// Gives the call's new handles to its caller.
    #[inline]
    pub(super) fn end(&mut self, scope: Scope, outcome: Outcome) -> Outcome {
        if let Some(issued) = scope.issued.filter(|issued| !issued.is_empty()) {
            match &self.owners {
                Some(owners) => {
                    let issued = match (self.process(), &self.relay) {
                        (Some(process), Some(relay)) => {
                            delivery::watch(process, &relay.pid, issued)
                        }
                        _ => issued,
                    };
                    owners.adopt(issued, self.cx.as_ref().and_then(Context::caller_pid))
                }
                None if outcome.is_ok() => drop(issued.into_ids()),
                None => drop(issued),
            }
        }
        match self
            .relay
            .as_ref()
            .filter(|_| self.place != Place::Nested)
            .and_then(|relay| relay.end())
        {
            Some(failure) => Err(failure),
            None => outcome,
        }
    }

    #[inline]
    pub fn argument<T: Argument>(&self, index: usize) -> Result<T> {
        let decoded = self.request[index + 1].decode();
        decoded.map_err(|error| Refusal::BadArgument(index, error).into())
    }

    #[inline]
    pub fn encoding(&self) -> AsTerm {
        let has_proxy = self.cx.as_ref().is_some_and(Context::is_call_through_proxy);
        AsTerm { is_for_proxy: has_proxy && self.place != Place::Nested }
    }

    /// The one argument of a callback.
    pub fn message<T: Argument>(&self) -> Result<T, DecodeError> {
        self.request[0].decode()
    }

    pub fn cancel(&self) -> Cancel {
        self.watch.as_ref().map_or_else(Cancel::new, |watch| watch.cancel().clone())
    }

    pub fn context<T>(&mut self) -> Result<Lent<'_, T>> {
        let Some(home) = self.cx.as_mut().filter(|_| self.place != Place::Plain) else {
            let text = "the method takes a `Context`, and a plain function's handle has no server";
            return Err(Refusal::Unsupported(text.into()).into());
        };
        let mut cx = Context::new(Process::clone(home));
        cx.swap(home);
        Ok(Lent { cx, home })
    }
}

/// The call's context, under the type that the method names.
pub struct Lent<'a, T> {
    cx: Context<T>,
    home: &'a mut Context<()>,
}

impl<T> Deref for Lent<'_, T> {
    type Target = Context<T>;

    fn deref(&self) -> &Context<T> {
        &self.cx
    }
}

impl<T> DerefMut for Lent<'_, T> {
    fn deref_mut(&mut self) -> &mut Context<T> {
        &mut self.cx
    }
}

impl<T> Drop for Lent<'_, T> {
    fn drop(&mut self) {
        self.cx.swap(self.home);
    }
}
