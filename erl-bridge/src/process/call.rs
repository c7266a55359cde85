//! Requests and their replies: the asking end of `gen_server:call`.

use std::any::{Any, TypeId};
use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use serde::{Serialize, de::DeserializeOwned};
use tokio::sync::oneshot;

use super::caller::ReturnAddress;
use super::cell::{Cell, Watch};
use super::deadline::Deadline;
use super::direct::{self, Direct};
use super::effect::Effect;
use super::mailbox::Message;
use super::{Address, Process, reason};
use crate::term::put::build;
use crate::term::{Atom, DecodeError, EncodeError, Pid, Reference, Term};

/// OTP's default.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// A reply.
pub(crate) enum Payload {
    Term(Term),
    /// Only between native processes of one runtime, in the type that the receiver named.
    Typed(Box<dyn Any + Send>),
}

/// A call that was never made into a term.
pub(crate) struct TypedCall<Q> {
    pub(crate) from: ReturnAddress,
    pub(crate) request: Q,
}

pub(crate) enum Outcome {
    Reply(Payload),
    Down { object: Term, reason: Term },
}

/// A request under way. Dropping it withdraws the request, so a late reply is discarded.
pub(crate) struct Pending<'p> {
    process: &'p Process,
    pub(super) id: Reference,
    outcome: oneshot::Receiver<Outcome>,
    settled: bool,
}

impl Pending<'_> {
    /// If the asking process has ended, the outcome is a down with its own exit reason.
    pub(crate) async fn outcome(mut self) -> Outcome {
        poll_fn(|cx| self.poll(cx)).await
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Outcome> {
        let outcome = std::task::ready!(Pin::new(&mut self.outcome).poll(cx));
        self.settled = true;
        Poll::Ready(outcome.unwrap_or_else(|_| direct::down(&self.process.cell)))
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
    fn drop(&mut self) {
        if !self.settled {
            self.process.withdraw(&self.id);
        }
    }
}

impl Cell {
    /// Takes a request off the books, to answer it. A plain monitor cannot be answered.
    pub(super) fn take_request(&self, id: &Reference) -> Option<Watch> {
        let watches = &mut self.state.lock().watches;
        watches.get(id)?.waiter.as_ref()?;
        watches.remove(id)
    }

    /// Answers a request, unless it was withdrawn.
    pub(crate) fn answer(&self, id: &Reference, reply: Term) {
        if let Some(waiter) = self.take_request(id).and_then(|watch| watch.waiter) {
            let _ = waiter.send(Outcome::Reply(Payload::Term(reply)));
        }
    }
}

/// A call that has been sent.
enum Call<'p> {
    Direct(Direct),
    Encoded(Pending<'p>),
}

fn read_reply<R: DeserializeOwned + 'static>(outcome: Outcome) -> Result<R, CallError> {
    match outcome {
        Outcome::Reply(Payload::Term(reply)) => reply.decode().map_err(CallError::Reply),
        Outcome::Reply(Payload::Typed(reply)) => match reply.downcast() {
            Ok(reply) => Ok(*reply),
            Err(_) => Err(CallError::Reply(DecodeError::new("expected another Rust type"))),
        },
        Outcome::Down { object, reason } => Err(CallError::from_down(&object, reason)),
    }
}

impl Process {
    /// Like `gen_server:call/2`: waits five seconds for the reply.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the server may still handle the request; its reply is discarded.
    pub async fn call<R>(
        &self,
        to: impl Into<Address>,
        request: impl Serialize + Send + 'static,
    ) -> Result<R, CallError>
    where
        R: DeserializeOwned + 'static,
    {
        self.call_timeout(to, request, CALL_TIMEOUT).await
    }

    /// Like `gen_server:call/3`. A timeout of `None` is `infinity`.
    pub async fn call_timeout<R>(
        &self,
        to: impl Into<Address>,
        request: impl Serialize + Send + 'static,
        timeout: impl Into<Option<Duration>>,
    ) -> Result<R, CallError>
    where
        R: DeserializeOwned + 'static,
    {
        let (mut unsent, mut sent) = (Some((to.into(), request)), None);
        let mut deadline = Deadline::new(&self.cell, timeout.into());
        // One future, since a few `async` layers would cost as much as the rest of a direct call.
        poll_fn(|cx| {
            let is_new = unsent.is_some();
            if let Some((to, request)) = unsent.take() {
                sent = Some(self.send_call(to, request, TypeId::of::<R>(), cx)?);
            }
            let outcome = match &mut sent {
                Some(Call::Direct(call)) if is_new => call.wait(&self.cell, cx),
                Some(Call::Direct(call)) => call.poll(&self.cell, cx),
                Some(Call::Encoded(call)) => call.poll(cx),
                None => Poll::Pending,
            };
            match outcome {
                Poll::Pending if deadline.has_come(cx) => Poll::Ready(Err(CallError::Timeout)),
                outcome => outcome.map(read_reply),
            }
        })
        .await
    }

    fn send_call<Q: Serialize + Send + 'static>(
        &self,
        to: Address,
        request: Q,
        reply: TypeId,
        cx: &Context<'_>,
    ) -> Result<Call<'_>, CallError> {
        let Some(server) = self.takes_as_it_is(&to, &request) else {
            let request = Term::encode_owned(request).map_err(CallError::Request)?;
            return Ok(Call::Encoded(self.request(|id| Effect::Call(id, to, request))));
        };
        let mut request = Some(request);
        let sent = self.cell.through_gate(|| {
            let mut state = server.state.lock();
            let request = request.take_if(|_| state.exit.is_none())?;
            let key = state.owed.add(Some(cx.waker().clone()));
            let from = ReturnAddress::direct(self.pid().clone(), key, Some(reply));
            let call = Message::Call(key, Box::new(TypedCall { from, request }));
            if let Some(receiver) = server.enqueue(state, call) {
                receiver.wake();
            }
            Some(key)
        });
        match sent {
            Some(Some(key)) => Ok(Call::Direct(Direct::new(server, key))),
            Some(None) => Err(CallError::NoProc),
            None => Err(self.cell.exit_reason().map_or(CallError::NoProc, CallError::Exit)),
        }
    }

    /// The server at that address, if it is another of this runtime and takes exactly this type.
    fn takes_as_it_is<Q: 'static>(&self, to: &Address, _request: &Q) -> Option<Arc<Cell>> {
        let server = (!self.cell.has_proxy()).then(|| self.cell.runtime.directory().find(to))??;
        let fits = server.kind.call == Some(TypeId::of::<Q>());
        (fits && !Arc::ptr_eq(&server, &self.cell)).then_some(server)
    }

    /// Puts a request on the books. The caller then has it carried out.
    pub(crate) fn expect(&self) -> Pending<'_> {
        let (id, (waiter, outcome)) = (self.make_ref(), oneshot::channel());
        let mut state = self.cell.state.lock();
        if state.exit.is_none() {
            state.watches.insert(id.clone(), Watch { target: None, waiter: Some(waiter) });
        }
        Pending { process: self, id, outcome, settled: false }
    }

    pub(crate) fn request(&self, effect: impl FnOnce(Reference) -> Effect) -> Pending<'_> {
        let pending = self.expect();
        self.cell.perform(effect(pending.id.clone()));
        pending
    }

    /// A monitor whose down is awaited and never enters the mailbox.
    pub(crate) fn watch(&self, pid: &Pid) -> Pending<'_> {
        self.request(|id| Effect::Monitor(id, pid.into()))
    }
}

/// Why a call gave no reply.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum CallError {
    /// No process is at the address.
    NoProc,
    /// The time ran out. A reply that still comes is discarded.
    Timeout,
    /// The process called itself.
    CallingSelf,
    /// There is no connection to this node, or it was lost.
    NodeDown(Atom),
    /// The server exited with this reason.
    Exit(Term),
    /// The request cannot be a term. Nothing was sent.
    Request(EncodeError),
    /// The reply does not fit its Rust type.
    Reply(DecodeError),
}

impl CallError {
    fn from_down(object: &Term, reason: Term) -> Self {
        let node = || object.pid().map(|pid| pid.node).or_else(|| object.tuple::<2>()?[1].atom());
        match reason.atom().as_ref().map(Atom::as_str) {
            Some("noproc") => Self::NoProc,
            Some("calling_self") => Self::CallingSelf,
            Some("noconnection") => node().map_or(Self::Exit(reason), Self::NodeDown),
            _ => Self::Exit(reason),
        }
    }

    /// The reason that `gen_server:call` would exit with, less the description of the call.
    pub fn reason(&self) -> Term {
        match self {
            Self::NoProc => "noproc".into(),
            Self::Timeout => "timeout".into(),
            Self::CallingSelf => "calling_self".into(),
            Self::NodeDown(node) => build(("nodedown", node)),
            Self::Exit(reason) => reason.clone(),
            Self::Request(error) => reason::from_error(&error.clone().into()),
            Self::Reply(error) => reason::from_error(&error.clone().into()),
        }
    }
}

impl fmt::Display for CallError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoProc => f.write_str("no process is at that address"),
            Self::Timeout => f.write_str("the call timed out"),
            Self::CallingSelf => f.write_str("a process cannot call itself"),
            Self::NodeDown(node) => write!(f, "there is no connection to {node}"),
            Self::Exit(reason) => write!(f, "the server exited with {}", reason.brief()),
            Self::Request(error) => write!(f, "the request cannot be encoded: {error}"),
            Self::Reply(error) => write!(f, "the reply does not fit: {error}"),
        }
    }
}

impl Error for CallError {}
