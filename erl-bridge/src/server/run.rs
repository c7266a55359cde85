//! A server's life: `init`, the message loop, `terminate`.

use std::any::{Any, TypeId};
use std::sync::Arc;
use std::task::{self, Poll};

use anyhow::{Context as _, Result};
use serde::de::DeserializeOwned;
use tokio::sync::RwLock;

use super::report::{self, Last};
use super::sealed::Reply;
use super::{Arg, AsServer, Context, Server, hand_over, sys};
use crate::process::cell::{Kind, Payload};
use crate::process::kernel::life::{Life, Next, Waiting};
use crate::process::kernel::queue::{DirectCall, Message, whole_cast};
use crate::process::kernel::reply_to::{ProxyCall, ReplyTo};
use crate::process::kernel::report::discard;
use crate::process::panic::{self, Callback, attempt};
use crate::process::sched::executors::Executor;
use crate::process::sched::{poll_fn, stack};
use crate::process::{Caller, Exit, Ignore, Mailbox, Process, Start, reason};
use crate::term::{Atom, DecodeError, Pid, Term};

pub(super) const HANDLE_CALL: Callback = ("handle_call", 3);
pub(super) const NOT_ENCODED: &str = "the reply cannot be encoded";

impl Start {
    /// The server `S`, whose `init` is given `arg`.
    pub fn server<S: AsServer>(arg: Arg<S>) -> Self {
        let arg = Box::new(arg);
        start::<S::Server>(kind::<S::Server>(label::<S>()), || Ok(*arg))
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
    Kind {
        call: Some(TypeId::of::<S::Call>()),
        has_own_thread: S::HAS_OWN_THREAD,
        ..Kind::new(label, Executor::Workers)
    }
}

pub(crate) fn from_term<S: Server<Arg: DeserializeOwned>>(label: Atom, arg: Term) -> Start {
    start::<S>(kind::<S>(label), move || Ok(arg.decode()?))
}

/// `arg` runs inside the new process, so that it is its decoding or cloning that fails or stalls.
pub(crate) fn start<S: Server>(
    kind: Kind,
    arg: impl FnOnce() -> Result<S::Arg> + Send + 'static,
) -> Start {
    Start::in_parts(kind, |mailbox, parent| Life::running(init::<S>(mailbox, parent, arg)))
}

async fn init<S: Server>(
    mailbox: Mailbox,
    parent: Option<Pid>,
    arg: impl FnOnce() -> Result<S::Arg>,
) -> Next {
    let mut cx = Context::<S>::new(Process::clone(&mailbox));
    let size = size_of::<S>().max(size_of::<S::Arg>());
    let init = stack::boxed(size, || async {
        let arg = arg()?;
        match S::init(arg, &mut cx).await {
            Ok(server) => Ok(Some(Box::new(server))),
            Err(error) if error.is::<Ignore>() => Ok(None),
            Err(error) => Err(error),
        }
    });
    let made = attempt(&mailbox.cell.kind().label, ("init", 2), init).await;
    match (made, cx.stop.take()) {
        (Err(reason), _) | (Ok(_), Some(reason)) => Err(reason),
        (Ok(None), None) => {
            cx.ack("ignore");
            Err("normal".into())
        }
        (Ok(Some(server)), None) => {
            cx.ack("ok");
            cx.cell.expect_message();
            // As for a `gen_server`, one that has no parent is its own.
            let parent = parent.unwrap_or_else(|| cx.pid().clone());
            Ok(Running::new(server, cx, mailbox, parent).wake())
        }
    }
}

pub(super) struct Running<S> {
    /// It is boxed, so that a large state is not copied with every future that holds it.
    pub(super) server: Box<S>,
    pub(super) cx: Context<S>,
    pub(super) mailbox: Mailbox,
    pub(super) parent: Pid,
    pub(super) suspended: bool,
    /// The message being handled, for a crash report.
    pub(super) last: Option<Term>,
    /// That is only what a cast has carried.
    last_is_cast: bool,
    /// Each subtask that answers a system message holds this for reading, and a move waits for them.
    pub(super) answering: Option<Arc<RwLock<()>>>,
    /// The last inline call, whose memory the next one takes.
    pub(super) answered: Option<Arc<ProxyCall>>,
}

/// Why the loop ends, and the reply that is still to be sent.
struct Stop {
    reason: Term,
    reply_to: Option<ReplyTo>,
    reply: Option<Payload>,
}

enum Request {
    /// It is the server's `last` message.
    Term,
    Direct(Box<DirectCall<dyn Any + Send>>),
}

const OTHER_TYPE: &str = "a call of another type";

impl Request {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn decode<Q: DeserializeOwned + 'static>(self, last: &Option<Term>) -> Result<Q> {
        match self {
            // A server that takes the whole term gets it as it is, and so perhaps still in the VM.
            Self::Term if TypeId::of::<Q>() == TypeId::of::<Term>() => {
                let whole: &mut dyn Any = &mut last.clone();
                whole.downcast_mut().and_then(Option::take).context(OTHER_TYPE)
            }
            Self::Term => Ok(last.as_ref().context(OTHER_TYPE)?.decode()?),
            // The caller has compared the types.
            Self::Direct(mut call) => {
                call.request.downcast_mut().and_then(Option::take).context(OTHER_TYPE)
            }
        }
    }
}

/// What a message asks of the server.
enum Work {
    Call(Request),
    Cast(Term),
    Info(Term),
    Continue(Term),
    /// A timer or an attached stream has this for `handle_info`.
    Source(Term),
    System(Box<(Caller, Term)>),
    Stop(Term),
}

impl<S: Server> Running<S> {
    pub(super) fn new(server: Box<S>, cx: Context<S>, mailbox: Mailbox, parent: Pid) -> Box<Self> {
        Box::new(Self {
            server,
            cx,
            mailbox,
            parent,
            suspended: false,
            last: None,
            last_is_cast: false,
            answering: None,
            answered: None,
        })
    }

    pub(super) fn label(&self) -> &Atom {
        &self.mailbox.cell.kind().label
    }

    /// Serves until the server stops, or is inline and has nothing to do. Callbacks and whatever is
    /// rare are boxed, so that this future is small.
    pub(super) async fn serve(mut self: Box<Self>) -> Next {
        loop {
            let work = match self.cx.step.take() {
                Some(step) => {
                    self.mailbox.cell.proceed().await;
                    Work::Continue(step)
                }
                None => match poll_fn(|cx| self.poll_work_or_leave(cx)).await {
                    Some(Ok(work)) => work,
                    Some(Err(exit)) => return Err(exit.reason().clone()),
                    None => return Ok(Life::Waiting(self)),
                },
            };
            // A stream that is always ready would otherwise keep the thread.
            if let Work::Source(_) = work {
                self.mailbox.cell.proceed().await;
            }
            let server = &mut *self.server;
            let cx = &mut self.cx;
            let label = &self.mailbox.cell.kind().label;
            let result = match work {
                Work::Call(request) => {
                    let size = size_of::<S::Call>().max(size_of::<S::Reply>());
                    let last = &self.last;
                    let callback = stack::boxed(size, || async move {
                        let reply = server.handle_call(request.decode(last)?, cx).await?.now();
                        cx.pack(reply)
                    });
                    attempt(label, HANDLE_CALL, callback).await
                }
                Work::Cast(cast) => {
                    let callback = stack::boxed(0, || async move {
                        server.handle_cast(cast, cx).await.map(|()| None)
                    });
                    attempt(label, ("handle_cast", 3), callback).await
                }
                Work::Info(message) | Work::Source(message) => {
                    let callback = stack::boxed(0, || async move {
                        let result = server.handle_info(message.clone(), cx).await;
                        forgive_misfit(result, cx, &message).map(|()| None)
                    });
                    attempt(label, ("handle_info", 3), callback).await
                }
                Work::Continue(step) => {
                    let callback = stack::boxed(0, || async move {
                        server.handle_continue(step, cx).await.map(|()| None)
                    });
                    attempt(label, ("handle_continue", 3), callback).await
                }
                Work::System(system) => Box::pin(self.system(system)).await.map(|()| None),
                Work::Stop(reason) => Err(reason),
            };
            if let Some(stop) = self.after(result) {
                return Ok(Life::running(self.finish(stop)));
            }
        }
    }

    /// An inline server waits outside its future, where its proxy can offer it a call. Any other keeps
    /// the future, which spares making one for each message.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll_work_or_leave(
        &mut self,
        cx: &mut task::Context<'_>,
    ) -> Poll<Option<Result<Work, Exit>>> {
        match self.poll_work(cx) {
            Poll::Pending if self.cx.cell.is_inline() => Poll::Ready(None),
            polled => polled.map(Some),
        }
    }

    /// Goes on after a callback that has run outside [`Self::serve`].
    pub(super) fn go_on(mut self: Box<Self>, result: Result<Option<Payload>, Term>) -> Life {
        match self.after(result) {
            Some(stop) => Life::running(self.finish(stop)),
            None => self.wake(),
        }
    }

    async fn system(&mut self, system: Box<(Caller, Term)>) -> Result<(), Term> {
        let (caller, request) = *system;
        if self.suspended && request.tagged::<3>("change_code").is_some() {
            sys::change_code(self, caller).await;
            return Ok(());
        }
        let Some([version]) = request.tagged("$erl_bridge_pause") else {
            return sys::handle(self, caller, request);
        };
        hand_over::pause(self, caller, version.decode().ok()).await;
        Ok(())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll_work(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<Work, Exit>> {
        let Some(sources) = self.cx.sources.as_mut().filter(|_| !self.suspended) else {
            return self.poll_mailbox(cx);
        };
        let goes_first = std::mem::take(&mut sources.get_mut().goes_first);
        let had_mail = self.mailbox.mailbox_len() > 0;
        // A message that waits only for the process's budget keeps its turn.
        if (goes_first || !had_mail)
            && let Poll::Ready(work) = self.poll_sources(cx)
        {
            return Poll::Ready(Ok(work));
        }
        let Poll::Ready(work) = self.poll_mailbox(cx) else {
            // A `demonitor` has flushed the mail, and no timer has been set to wake the server.
            if had_mail && self.mailbox.mailbox_len() == 0 {
                cx.waker().wake_by_ref();
            }
            return Poll::Pending;
        };
        if let Some(sources) = &mut self.cx.sources {
            sources.get_mut().goes_first = true;
        }
        Poll::Ready(work)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll_mailbox(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<Work, Exit>> {
        // What a suspended server does not take stays in its mailbox, under any bound on that.
        let is_urgent =
            |term: &Term| addressed(term, "system").is_some() || self.parent_exit(term).is_some();
        let select = self.suspended.then_some(&is_urgent as &dyn Fn(&Term) -> bool);
        match self.mailbox.cell.poll_message(cx, select) {
            Poll::Ready(message) => Poll::Ready(Ok(self.sort(message?))),
            Poll::Pending => {
                // A message can also wait for the process's budget.
                self.cx.was_queued = self.mailbox.cell.is_notified();
                Poll::Pending
            }
        }
    }

    fn poll_sources(&mut self, cx: &mut task::Context<'_>) -> Poll<Work> {
        let Some(sources) = &mut self.cx.sources else { return Poll::Pending };
        let process = &self.mailbox;
        match panic::catch(|| sources.get_mut().poll(process, cx)) {
            Ok(polled) => polled.map(|message| Work::Source(self.last.insert(message).clone())),
            Err(panic) => {
                Poll::Ready(Work::Stop(panic.reason(&process.cell.kind().label, ("poll_next", 1))))
            }
        }
    }

    fn parent_exit(&self, message: &Term) -> Option<Term> {
        let [from, reason] = message.tagged("EXIT")?;
        (from.pid()? == self.parent).then_some(reason)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn sort(&mut self, message: Message) -> Work {
        match message {
            Message::Direct(call) => {
                self.cx.reply_to = Some(call.reply_to.clone());
                Work::Call(Request::Direct(call))
            }
            Message::Call(call, request) => self.call(ReplyTo::Proxy(call), request),
            Message::Cast(cast) => self.cast(cast),
            Message::Term(term) => self.sort_term(term),
            Message::Retained(term, retained) => {
                self.cx.retained = Some(retained);
                self.sort_term(term)
            }
        }
    }

    fn sort_term(&mut self, term: Term) -> Work {
        if let Some([cast]) = term.tagged("$gen_cast") {
            return self.cast(cast);
        }
        if let Some((from, request)) = addressed(&term, "$gen_call") {
            return self.call(from, request);
        }
        if let Some((from, request)) = addressed(&term, "system") {
            return Work::System(Box::new((Caller::new(&self.cx, from), request)));
        }
        self.last = Some(term.clone());
        self.parent_exit(&term).map_or(Work::Info(term), Work::Stop)
    }

    #[inline]
    fn cast(&mut self, cast: Term) -> Work {
        self.last = Some(cast.clone());
        self.last_is_cast = true;
        Work::Cast(cast)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn call(&mut self, reply_to: ReplyTo, request: Term) -> Work {
        self.cx.reply_to = Some(reply_to);
        self.last = Some(request);
        Work::Call(Request::Term)
    }

    /// Sends a callback's reply, unless the server is to stop first.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn after(&mut self, result: Result<Option<Payload>, Term>) -> Option<Stop> {
        let reply_to = self.cx.take_call(matches!(result, Ok(None)) && self.cx.stop.is_none());
        if let Some(sources) = &mut self.cx.sources {
            discard(&self.mailbox.cell, sources.get_mut().handled());
        }
        let _retained = self.cx.retained.take();
        match (result, self.cx.stop.take()) {
            (Err(reason), _) => Some(Stop { reason, reply_to, reply: None }),
            (Ok(reply), Some(reason)) => Some(Stop { reason, reply_to, reply }),
            (Ok(reply), None) => {
                if let (Some(reply_to), Some(reply)) = (reply_to, reply) {
                    reply_to.send(&self.cx.cell, reply);
                }
                self.last = None;
                self.last_is_cast = false;
                self.cx.was_queued = true;
                None
            }
        }
    }

    async fn finish(mut self: Box<Self>, Stop { reason, reply_to, reply }: Stop) -> Next {
        let cell = self.mailbox.cell.clone();
        let callback =
            stack::boxed(0, || async { self.server.terminate(&reason, &mut self.cx).await });
        let failure = attempt(&cell.kind().label, ("terminate", 3), callback).await.err();
        let reason = failure.unwrap_or(reason);
        if !reason::is_clean(&reason) {
            let state = self.state().unwrap_or_else(|failure| failure);
            let caller = reply_to.as_ref().map(|reply_to| reply_to.caller(&cell));
            let whole = |last| if self.last_is_cast { whole_cast(&last) } else { last };
            let last = Last { message: self.last.take().map(whole), caller };
            report::crash(&cell, &*self.server, state, last, &reason);
        }
        if let (Some(reply_to), Some(reply)) = (reply_to, reply) {
            reply_to.send(&cell, reply);
        }
        Err(reason)
    }

    /// What the server shows of itself, or why that failed.
    pub(super) fn state(&self) -> Result<Term, Term> {
        match panic::catch(|| Term::encode(self.server.state())) {
            Ok(state) => state.map_err(|error| reason::from_error(&error.into())),
            Err(panic) => Err(panic.reason(&self.cx.cell.kind().label, ("state", 1))),
        }
    }
}

/// Reads `{Label, From, Request}`.
fn addressed(message: &Term, label: &str) -> Option<(ReplyTo, Term)> {
    let [from, request] = message.tagged(label)?;
    Some((ReplyTo::from_term(&from)?, request))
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
