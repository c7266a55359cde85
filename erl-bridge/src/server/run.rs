//! A server's life: `init`, the message loop, `terminate`.

use std::any::TypeId;
use std::collections::VecDeque;
use std::ops::ControlFlow::{self, Break, Continue};

use anyhow::{Context as _, Result};
use serde::de::DeserializeOwned;

use super::sealed::Reply;
use super::{Context, Server, sys};
use crate::process::call::{Payload, ReturnAddress, TypedCall};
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
    let path = std::any::type_name::<S>().split('<').next().unwrap_or_default();
    path.rsplit("::").next().filter(|name| name.len() <= 255).unwrap_or("server").into()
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
    Start::new(kind, |mailbox, parent| async move {
        let mut cx = Context::<S>::new(Process::clone(&mailbox));
        let init = async {
            match async { S::init(arg()?, &mut cx).await }.await {
                Err(error) if error.is::<Ignore>() => Ok(None),
                other => other.map(Some),
            }
        };
        let made = Box::pin(attempt(&mailbox.cell.kind.label, ("init", 2), init)).await;
        match (made, cx.stop.take()) {
            (Err(reason), _) | (Ok(_), Some(reason)) => reason,
            (Ok(None), None) => {
                cx.ack("ignore");
                "normal".into()
            }
            (Ok(Some(server)), None) => {
                cx.ack("ok");
                Running { server, cx, mailbox, parent, suspended: false, held: VecDeque::new() }
                    .serve()
                    .await
            }
        }
    })
}

pub(super) struct Running<S> {
    pub(super) server: S,
    pub(super) cx: Context<S>,
    pub(super) mailbox: Mailbox,
    pub(super) parent: Option<Pid>,
    pub(super) suspended: bool,
    /// What came while the server was suspended.
    held: VecDeque<Message>,
}

/// Why the loop ends, and the reply that is still owed.
pub(super) struct Stop {
    reason: Term,
    reply: Option<(Caller, Payload)>,
}

impl From<Term> for Stop {
    fn from(reason: Term) -> Self {
        Self { reason, reply: None }
    }
}

enum Request<Q> {
    Term(Term),
    Typed(Q),
}

impl<S: Server> Running<S> {
    async fn serve(&mut self) -> Term {
        loop {
            let mut last = None;
            let flow = match self.cx.step.take() {
                Some(step) => {
                    turn::pace().await;
                    let callback = async { self.server.handle_continue(step, &mut self.cx).await };
                    let result =
                        attempt(&self.mailbox.cell.kind.label, ("handle_continue", 3), callback)
                            .await;
                    self.after(result)
                }
                None => match self.next().await {
                    Ok(message) => self.dispatch(message, &mut last).await,
                    Err(exit) => return exit.reason().clone(),
                },
            };
            if let Break(stop) = flow {
                return Box::pin(self.finish(stop, last)).await;
            }
        }
    }

    async fn next(&mut self) -> Result<Message, Exit> {
        match (!self.suspended).then(|| self.held.pop_front()).flatten() {
            Some(message) => Ok(message),
            None => self.mailbox.next().await,
        }
    }

    async fn dispatch(&mut self, message: Message, last: &mut Option<Term>) -> ControlFlow<Stop> {
        if let Message::Term(term) = &message {
            if let Some((caller, request)) = self.addressed(term, "system") {
                return Box::pin(sys::handle(self, caller, request)).await;
            }
            if let Some([from, reason]) = term.tagged("EXIT")
                && self.parent.is_some()
                && from.pid() == self.parent
            {
                *last = Some(term.clone());
                return Break(reason.into());
            }
        }
        if self.suspended {
            self.held.push_back(message);
            return Continue(());
        }
        let term = match message {
            Message::Call(_, call) => {
                // The caller has compared the types.
                let Ok(call) = call.downcast::<TypedCall<S::Call>>() else { return Continue(()) };
                let caller = Caller::new(&self.cx, call.from);
                return self.call(caller, Request::Typed(call.request)).await;
            }
            Message::Request(call) => {
                *last = Some(call.request.clone());
                let caller = Caller::new(&self.cx, call.from);
                return self.call(caller, Request::Term(call.request)).await;
            }
            Message::Term(term) => term,
            Message::Kept(term, kept) => {
                self.cx.kept = Some(kept);
                term
            }
        };
        if let Some((caller, request)) = self.addressed(&term, "$gen_call") {
            *last = Some(request.clone());
            return self.call(caller, Request::Term(request)).await;
        }
        let (label, term) = (&self.mailbox.cell.kind.label, &*last.insert(term));
        let result = match term.tagged("$gen_cast") {
            Some([cast]) => {
                let callback = async { self.server.handle_cast(cast, &mut self.cx).await };
                attempt(label, ("handle_cast", 3), callback).await
            }
            None => {
                attempt(label, ("handle_info", 3), info(&mut self.server, &mut self.cx, term)).await
            }
        };
        self.after(result)
    }

    /// Reads `{Label, From, Request}`.
    fn addressed(&self, message: &Term, label: &str) -> Option<(Caller, Term)> {
        let [from, request] = message.tagged(label)?;
        Some((Caller::new(&self.cx, ReturnAddress::from_term(&from)?), request))
    }

    async fn call(&mut self, caller: Caller, request: Request<S::Call>) -> ControlFlow<Stop> {
        self.cx.caller = Some(caller);
        let callback = async {
            let call = match request {
                Request::Term(term) => term.decode()?,
                Request::Typed(call) => call,
            };
            let reply = self.server.handle_call(call, &mut self.cx).await?.now();
            let Some((caller, reply)) = self.cx.caller.take().zip(reply) else { return Ok(None) };
            let reply = caller.pack(reply).context("the reply cannot be encoded")?;
            Ok(Some((caller, reply)))
        };
        let result = attempt(&self.mailbox.cell.kind.label, ("handle_call", 3), callback).await;
        self.cx.caller = None;
        let flow = match (result, self.cx.stop.take()) {
            (Err(reason), _) => Break(reason.into()),
            (Ok(reply), Some(reason)) => Break(Stop { reason, reply }),
            (Ok(reply), None) => {
                reply.into_iter().for_each(|(caller, reply)| caller.send(reply));
                Continue(())
            }
        };
        self.cx.kept = None;
        flow
    }

    fn after(&mut self, result: Result<(), Term>) -> ControlFlow<Stop> {
        result.err().or(self.cx.stop.take()).map_or(Continue(()), |reason| Break(reason.into()))
    }

    async fn finish(&mut self, Stop { reason, reply }: Stop, last: Option<Term>) -> Term {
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
        reply.into_iter().for_each(|(caller, reply)| caller.send(reply));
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

/// Anyone can send a plain message, so one that does not fit must not end the server.
async fn info<S: Server>(server: &mut S, cx: &mut Context<S>, message: &Term) -> Result<()> {
    let Err(error) = server.handle_info(message.clone(), cx).await else { return Ok(()) };
    match error.downcast_ref::<DecodeError>() {
        Some(misfit) if misfit.term().is_some_and(|term| term.is_clone_of(message)) => {
            cx.unexpected(message, Some(misfit));
            Ok(())
        }
        _ => Err(error),
    }
}
