//! A server's context.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use anyhow::{Context as _, Result};
use parking_lot::Mutex;
use serde::Serialize;

use super::run::NOT_ENCODED;
use super::sources::Sources;
use crate::process::cell::Payload;
use crate::process::kernel::reply_to::{ReplyTo, Retained};
use crate::process::types::log::{Level, Report};
use crate::process::{Caller, LaterReply, Process};
use crate::term::{DecodeError, Pid, Term};

/// What a callback is given besides the state. It dereferences to the server's [`Process`], and
/// lets the callback choose what happens after it.
///
/// ```
/// # use erl_bridge::{Context, Pid, Runtime, Start, term::Down};
/// struct Guest;
///
/// #[erl_bridge::server]
/// impl Guest {
///     fn init() -> Self { Self }
///
///     pub fn leave(&mut self, cx: &mut Context<Self>) -> Option<Pid> {
///         cx.stop("normal");
///         cx.caller().map(|caller| caller.pid().clone())
///     }
/// }
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let mut me = Runtime::new()?.attach();
/// let guest = me.start(Start::server::<Guest>(())).await?;
/// me.monitor(&guest);
/// assert_eq!(GuestClient::new(&me, guest).leave().await?.as_ref(), Some(me.pid()));
/// assert!(me.recv().await?.decode::<Down>()?.reason.is_atom("normal"));
/// # Ok(()) }
/// ```
pub struct Context<S> {
    process: Process,
    pub(super) reply_to: Option<ReplyTo>,
    pub(super) stop: Option<Term>,
    pub(super) step: Option<Term>,
    /// The proxy's hold on the call being handled, for a supervisor to keep with the child.
    pub(crate) retained: Option<Retained>,
    /// What the `Caller`s of the call being handled share.
    later: OnceLock<Arc<LaterReply>>,
    pub(crate) is_postponed: bool,
    /// The message being handled did not find the server waiting for it.
    pub(super) was_queued: bool,
    /// The lock is never taken. It lets a `&Context` cross threads, which a stream cannot.
    pub(super) sources: Option<Box<Mutex<Sources>>>,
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
            later: OnceLock::new(),
            is_postponed: false,
            was_queued: true,
            sources: None,
            server: PhantomData,
        }
    }

    /// Who made the call being handled; `None` outside `handle_call`.
    ///
    /// To reply later, keep it and return [`Answer::Later`](super::Answer::Later). If it is then
    /// dropped with no reply, a warning is logged.
    pub fn caller(&self) -> Option<Caller> {
        let caller = Caller::new(self, self.reply_to.clone()?);
        let later = self.later.get_or_init(|| LaterReply::to(&caller));
        Some(caller.sharing(later.clone()))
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
    ///
    /// ```
    /// # use erl_bridge::{Atom, Context, Runtime, Start};
    /// struct Index(Vec<u64>);
    ///
    /// #[erl_bridge::server]
    /// impl Index {
    ///     fn init(cx: &mut Context<Self>) -> Self {
    ///         cx.continue_with("load");
    ///         Self(Vec::new())
    ///     }
    ///
    ///     async fn handle_continue(&mut self, _step: Atom, cx: &mut Context<Self>) {
    ///         self.0 = cx.blocking(|| (0..1000).collect()).await;
    ///     }
    ///
    ///     pub fn size(&self) -> usize { self.0.len() }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let me = Runtime::new()?.attach();
    /// let index = IndexClient::new(&me, me.start_link(Start::server::<Index>(())).await?);
    /// assert_eq!(index.size().await?, 1000);
    /// # Ok(()) }
    /// ```
    pub fn continue_with(&mut self, step: impl Into<Term>) {
        self.step = Some(step.into());
    }

    /// Trades everything with another context of the same process, which may name another type.
    #[inline]
    pub(crate) fn swap<T>(&mut self, other: &mut Context<T>) {
        let Self {
            process: _,
            reply_to,
            stop,
            step,
            retained,
            later,
            is_postponed,
            was_queued,
            sources,
            server: _,
        } = self;
        std::mem::swap(reply_to, &mut other.reply_to);
        std::mem::swap(stop, &mut other.stop);
        std::mem::swap(step, &mut other.step);
        std::mem::swap(retained, &mut other.retained);
        std::mem::swap(later, &mut other.later);
        std::mem::swap(is_postponed, &mut other.is_postponed);
        std::mem::swap(was_queued, &mut other.was_queued);
        std::mem::swap(sources, &mut other.sources);
    }

    /// A context for the same call, for work that goes on beside the server.
    pub(crate) fn fork(&self) -> Context<()> {
        Context { reply_to: self.reply_to.clone(), ..Context::new(self.process.clone()) }
    }

    pub(crate) fn is_call(&self) -> bool {
        self.reply_to.is_some()
    }

    pub(crate) fn is_call_through_proxy(&self) -> bool {
        matches!(self.reply_to, Some(ReplyTo::Proxy(_)))
    }

    /// When the call being handled came, if it found the server waiting for it and that is known.
    pub(crate) fn taken_at_once(&self) -> Option<Instant> {
        let Some(ReplyTo::Proxy(call)) = &self.reply_to else { return None };
        call.came.filter(|_| !self.was_queued)
    }

    pub(crate) fn caller_pid(&self) -> Option<Pid> {
        self.reply_to.as_ref().map(|reply_to| reply_to.caller(&self.cell))
    }

    /// The reply in the form that the call being handled takes.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn pack(
        &self,
        reply: Option<impl Serialize + Send + 'static>,
    ) -> Result<Option<Payload>> {
        let (Some(reply_to), Some(reply)) = (&self.reply_to, reply) else { return Ok(None) };
        reply_to.pack(reply).map(Some).context(NOT_ENCODED)
    }

    /// Ends the call being handled, outside the server's loop. With no reply it is left to its `Caller`s.
    pub(crate) fn end_call(&mut self, reply: Option<Term>) {
        if let (Some(reply_to), Some(reply)) = (self.take_call(reply.is_none()), reply) {
            reply_to.send(&self.cell, Payload::Term(reply));
        }
    }

    #[inline]
    pub(crate) fn take_call(&mut self, is_left_to_callers: bool) -> Option<ReplyTo> {
        if let Some(later) = self.later.take().filter(|_| is_left_to_callers) {
            later.expect();
        }
        self.reply_to.take()
    }

    /// Makes a call that was [taken](Self::take_call) the one being handled.
    pub(crate) fn resume_call(&mut self, reply_to: Option<ReplyTo>) {
        self.reply_to = reply_to;
        self.was_queued = true;
    }

    /// Whether a callback has asked for something that comes before any other message.
    pub(crate) fn has_next_step(&self) -> bool {
        self.stop.is_some() || self.step.is_some()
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
