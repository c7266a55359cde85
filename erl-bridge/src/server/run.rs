//! A server's life: `init`, the message loop, `terminate`.

use std::any::TypeId;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::{self, Poll, ready};

use anyhow::{Context as _, Result};
use serde::de::DeserializeOwned;

use super::sealed::Reply;
use super::{Context, Server, sys};
use crate::process::call::{Payload, TypedCall};
use crate::process::caller::{Asker, ReturnAddress};
use crate::process::cell::Kind;
use crate::process::effect::Level;
use crate::process::mailbox::Message;
use crate::process::panic::{self, attempt};
use crate::process::threads::Lane;
use crate::process::{Caller, Exit, Ignore, Mailbox, Process, Start, reason, turn};
use crate::term::{Atom, DecodeError, Pid, Term};

impl Start {
    /// The server `S`, whose `init` is given `arg`.
    pub fn server<S: Server>(arg: S::Arg) -> Self {
        start::<S>(kind::<S>(label::<S>()), || Ok(arg))
    }
}

/// The type's own name, without its path or parameters.
pub(crate) fn label<S>() -> Atom {
    let path = std::any::type_name::<S>();
    let end = path.bytes().position(|byte| byte == b'<').unwrap_or(path.len());
    let start = path[..end].bytes().rposition(|byte| byte == b':').map_or(0, |colon| colon + 1);
    if end - start <= 255 { &path[start..end] } else { "server" }.into()
}

pub(crate) fn kind<S: Server>(label: Atom) -> Kind {
    Kind { call: Some(TypeId::of::<S::Call>()), ..Kind::new(label, Lane::Worker) }
}

pub(crate) fn from_term<S: Server<Arg: DeserializeOwned>>(label: Atom, arg: Term) -> Start {
    start::<S>(kind::<S>(label), move || Ok(arg.decode()?))
}

/// `arg` runs inside the new process, so that it is its decoding or cloning that fails or stalls.
pub(crate) fn start<S: Server>(
    kind: Kind,
    arg: impl FnOnce() -> Result<S::Arg> + Send + 'static,
) -> Start {
    Start::new(kind, |mailbox, parent| {
        let starting = Box::pin(init::<S>(mailbox, parent, arg));
        async move {
            let mut running = match starting.await {
                Ok(running) => running,
                Err(reason) => return reason,
            };
            running.serve().await
        }
    })
}

/// The error is the exit reason.
async fn init<S: Server>(
    mailbox: Mailbox,
    parent: Option<Pid>,
    arg: impl FnOnce() -> Result<S::Arg>,
) -> Result<Running<S>, Term> {
    let mut cx = Context::<S>::new(Process::clone(&mailbox));
    let init = async {
        match async { S::init(arg()?, &mut cx).await }.await {
            Err(error) if error.is::<Ignore>() => Ok(None),
            other => other.map(Some),
        }
    };
    let made = attempt(&mailbox.cell.kind.label, ("init", 2), init).await;
    match (made, cx.stop.take()) {
        (Err(reason), _) | (Ok(_), Some(reason)) => Err(reason),
        (Ok(None), None) => {
            cx.ack("ignore");
            Err("normal".into())
        }
        (Ok(Some(server)), None) => {
            cx.ack("ok");
            let (held, last) = Default::default();
            Ok(Running { server, cx, mailbox, parent, suspended: false, held, last })
        }
    }
}

pub(super) struct Running<S> {
    pub(super) server: S,
    pub(super) cx: Context<S>,
    pub(super) mailbox: Mailbox,
    pub(super) parent: Option<Pid>,
    pub(super) suspended: bool,
    /// What came while the server was suspended.
    held: VecDeque<Message>,
    /// The message being handled, for a crash log.
    last: Option<Term>,
}

/// Why the loop ends, and the reply that is still owed.
struct Stop {
    reason: Term,
    reply: Option<(Asker, Payload)>,
}

enum Request<Q> {
    Term(Term),
    Typed(Q),
}

impl<Q: DeserializeOwned> Request<Q> {
    fn decode(self) -> Result<Q, DecodeError> {
        match self {
            Self::Term(term) => term.decode(),
            Self::Typed(call) => Ok(call),
        }
    }
}

/// What a message asks of the server.
enum Work<Q> {
    Call(Request<Q>),
    Cast(Term),
    Info(Term),
    Continue(Term),
    System(Box<(Caller, Term)>),
    Stop(Term),
}

impl<S: Server> Running<S> {
    /// This future is all that an idle server keeps, so what is rare or large is boxed, and
    /// whatever need not wait is a plain function.
    async fn serve(&mut self) -> Term {
        loop {
            self.last = None;
            let work = match self.cx.step.take() {
                Some(step) => {
                    turn::pace().await;
                    Work::Continue(step)
                }
                None => match poll_fn(|cx| self.poll_work(cx)).await {
                    Ok(work) => work,
                    Err(exit) => return exit.reason().clone(),
                },
            };
            let (server, cx, label) =
                (&mut self.server, &mut self.cx, &self.mailbox.cell.kind.label);
            let result = match work {
                Work::Call(request) => {
                    let callback = async move {
                        let call = request.decode()?;
                        let reply = server.handle_call(call, cx).await?.now();
                        let (Some(asker), Some(reply)) = (&cx.asker, reply) else {
                            return Ok(None);
                        };
                        asker.pack(reply).map(Some).context("the reply cannot be encoded")
                    };
                    attempt(label, ("handle_call", 3), callback).await
                }
                Work::Cast(cast) => {
                    let callback = async move { server.handle_cast(cast, cx).await.map(|()| None) };
                    attempt(label, ("handle_cast", 3), callback).await
                }
                Work::Info(message) => {
                    let callback = async move {
                        let result = server.handle_info(message.clone(), cx).await;
                        forgive_misfit(result, cx, &message).map(|()| None)
                    };
                    attempt(label, ("handle_info", 3), callback).await
                }
                Work::Continue(step) => {
                    let callback =
                        async move { server.handle_continue(step, cx).await.map(|()| None) };
                    attempt(label, ("handle_continue", 3), callback).await
                }
                Work::System(system) => {
                    Box::pin(sys::handle(self, system.0, system.1)).await.map(|()| None)
                }
                Work::Stop(reason) => Err(reason),
            };
            let Some(stop) = self.after(result) else { continue };
            return Box::pin(self.finish(stop)).await;
        }
    }

    fn poll_work(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<Work<S::Call>, Exit>> {
        loop {
            let message = match (!self.suspended).then(|| self.held.pop_front()).flatten() {
                Some(message) => message,
                None => ready!(self.mailbox.poll_next(cx))?,
            };
            if let Some(work) = self.sort(message) {
                return Poll::Ready(Ok(work));
            }
        }
    }

    fn sort(&mut self, message: Message) -> Option<Work<S::Call>> {
        if let Message::Term(term) = &message {
            if let Some((from, request)) = addressed(term, "system") {
                return Some(Work::System(Box::new((Caller::new(&self.cx, from), request))));
            }
            if let Some([from, reason]) = term.tagged("EXIT")
                && self.parent.is_some()
                && from.pid() == self.parent
            {
                self.last = Some(term.clone());
                return Some(Work::Stop(reason));
            }
        }
        if self.suspended {
            self.held.push_back(message);
            return None;
        }
        let term = match message {
            Message::Call(_, call) => {
                // The caller has compared the types.
                let call = call.downcast::<TypedCall<S::Call>>().ok()?;
                self.cx.asker = Some(Asker::Addressed(call.from));
                return Some(Work::Call(Request::Typed(call.request)));
            }
            Message::Request(key, sender, request) => {
                return self.call(Asker::keyed(key, sender), request);
            }
            Message::Term(term) => term,
            Message::Kept(term, kept) => {
                self.cx.kept = Some(kept);
                term
            }
        };
        if let Some((from, request)) = addressed(&term, "$gen_call") {
            return self.call(Asker::Addressed(from), request);
        }
        self.last = Some(term.clone());
        Some(term.tagged("$gen_cast").map_or(Work::Info(term), |[cast]| Work::Cast(cast)))
    }

    fn call(&mut self, asker: Asker, request: Term) -> Option<Work<S::Call>> {
        (self.cx.asker, self.last) = (Some(asker), Some(request.clone()));
        Some(Work::Call(Request::Term(request)))
    }

    /// Sends a callback's reply, unless the server is to stop first.
    fn after(&mut self, result: Result<Option<Payload>, Term>) -> Option<Stop> {
        let cx = &mut self.cx;
        let stop = match result {
            Ok(reply) if cx.stop.is_none() => {
                if let Some(asker) = &cx.asker {
                    asker.close(&cx.cell, reply);
                }
                None
            }
            Ok(reply) => {
                cx.stop.take().map(|reason| Stop { reason, reply: cx.asker.take().zip(reply) })
            }
            Err(reason) => Some(Stop { reason, reply: None }),
        };
        (cx.asker, cx.kept) = (None, None);
        stop
    }

    async fn finish(&mut self, Stop { reason, reply }: Stop) -> Term {
        let last = self.last.take();
        let callback = async { self.server.terminate(&reason, &mut self.cx).await };
        let failure =
            attempt(&self.mailbox.cell.kind.label, ("terminate", 3), callback).await.err();
        let reason = failure.unwrap_or(reason);
        if !reason::is_clean(&reason) {
            let last =
                last.map(|last| format!("\nLast message: {}", last.for_log())).unwrap_or_default();
            let state = self.state().unwrap_or_else(|failure| failure).for_log();
            let (server, reason) = (self.cx.cell.describe(), reason::explain(&reason));
            let text =
                format!("Rust server {server} terminating\nReason: {reason}{last}\nState: {state}");
            self.cx.cell.log(Level::Error, text);
        }
        reply.into_iter().for_each(|(asker, reply)| asker.close(&self.cx.cell, Some(reply)));
        reason
    }

    /// What the server shows of itself, or why that failed.
    pub(super) fn state(&self) -> Result<Term, Term> {
        match panic::catch(|| Term::encode(self.server.state())) {
            Ok(state) => state.map_err(|error| reason::from_error(&error.into())),
            Err(panic) => Err(panic.reason(&self.cx.cell.kind.label, ("state", 1))),
        }
    }
}

/// Reads `{Label, From, Request}`.
fn addressed(message: &Term, label: &str) -> Option<(ReturnAddress, Term)> {
    let [from, request] = message.tagged(label)?;
    Some((ReturnAddress::from_term(&from)?, request))
}

/// Anyone can send a plain message, so one that does not fit must not end the server.
fn forgive_misfit<S>(result: Result<()>, cx: &Context<S>, message: &Term) -> Result<()> {
    let Err(error) = result else { return Ok(()) };
    match error.downcast_ref::<DecodeError>() {
        Some(misfit) if misfit.term().is_some_and(|term| term.is_clone_of(message)) => {
            cx.unexpected(message, Some(misfit));
            Ok(())
        }
        _ => Err(error),
    }
}
