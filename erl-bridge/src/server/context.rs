//! What a callback is given besides the state.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use crate::process::cell::Payload;
use crate::process::kernel::reply_to::{ReplyTo, Retained};
use crate::process::types::log::{Level, Report};
use crate::process::{Caller, Process};
use crate::term::{DecodeError, Pid, Term};

/// The server's [`Process`], to which it dereferences, and its say in what happens after the
/// callback.
pub struct Context<S> {
    process: Process,
    pub(super) reply_to: Option<ReplyTo>,
    pub(super) stop: Option<Term>,
    pub(super) step: Option<Term>,
    /// The proxy's hold on the call being handled, for a supervisor to keep with the child.
    pub(crate) retained: Option<Retained>,
    server: PhantomData<fn(S)>,
}

impl<S> Context<S> {
    pub(crate) fn new(process: Process) -> Self {
        Self {
            process,
            reply_to: None,
            stop: None,
            step: None,
            retained: None,
            server: PhantomData,
        }
    }

    /// Who made the call being handled; `None` outside `handle_call`.
    ///
    /// To reply later, keep it and return [`Answer::Later`](super::Answer::Later).
    pub fn caller(&self) -> Option<Caller> {
        self.reply_to.clone().map(|reply_to| Caller::new(self, reply_to))
    }

    /// Stops the server when the callback returns: `terminate` runs, a call's reply is sent, and
    /// the process exits. In `init`, the start fails with this reason.
    ///
    /// A string literal is an atom here: `cx.stop("normal")`.
    pub fn stop(&mut self, reason: impl Into<Term>) {
        self.stop = Some(reason.into());
    }

    /// Has `handle_continue` run when the callback returns, before any other message. In `init`,
    /// that lets the starter go on while slow work is done. A later call replaces an earlier one.
    pub fn continue_with(&mut self, step: impl Into<Term>) {
        self.step = Some(step.into());
    }

    /// Trades everything with another context of the same process, which may name another type.
    #[inline]
    pub(crate) fn swap<T>(&mut self, other: &mut Context<T>) {
        let Self { process: _, reply_to, stop, step, retained, server: _ } = self;
        std::mem::swap(reply_to, &mut other.reply_to);
        std::mem::swap(stop, &mut other.stop);
        std::mem::swap(step, &mut other.step);
        std::mem::swap(retained, &mut other.retained);
    }

    /// A context for the same call, for work that goes on beside the server.
    pub(crate) fn fork(&self) -> Context<()> {
        Context { reply_to: self.reply_to.clone(), ..Context::new(self.process.clone()) }
    }

    pub(crate) fn is_call(&self) -> bool {
        self.reply_to.is_some()
    }

    pub(crate) fn caller_pid(&self) -> Option<Pid> {
        self.reply_to.as_ref().map(|reply_to| reply_to.caller(&self.cell))
    }

    /// Answers the call of a [forked](Self::fork) context.
    pub(crate) fn reply(&self, reply: Term) {
        if let Some(reply_to) = &self.reply_to {
            reply_to.send(&self.cell, Payload::Term(reply));
        }
    }

    pub(crate) fn unexpected(&self, message: &Term, misfit: Option<&DecodeError>) {
        let why = misfit.map(|error| format!(" ({error})")).unwrap_or_default();
        let report =
            Report::about(Level::Warning, "server").text(" dropped an unexpected message: ");
        self.cell.report(report.term(message).text(why));
    }
}

impl<S> Deref for Context<S> {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl<S> fmt::Debug for Context<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Context").field(self.pid()).finish()
    }
}
