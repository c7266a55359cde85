//! Requests and their replies: `gen_server:call`, from both ends.

use std::any::{Any, TypeId};
use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Serialize, de::DeserializeOwned};
use tokio::sync::oneshot;

use super::cell::{Cell, Watch};
use super::direct::{Direct, Key};
use super::effect::{Duty, Effect};
use super::mailbox::{Kept, Message};
use super::{Address, Process, reason};
use crate::term::put::{Put, build};
use crate::term::{Atom, DecodeError, EncodeError, Pid, Reference, Term};

/// OTP's default.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// A reply.
pub(crate) enum Payload {
    Term(Term),
    /// Only between native processes of one runtime, in the type that the receiver named.
    Typed(Box<dyn Any + Send>),
}

/// A call that has been taken apart, or was never put together.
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
        let outcome = (&mut self.outcome).await;
        self.settled = true;
        outcome.unwrap_or_else(|_| Outcome::Down {
            object: self.process.pid().into(),
            reason: self.process.cell.exit_reason().unwrap_or_else(|| "noproc".into()),
        })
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
    pub(super) fn reply(self: &Arc<Self>, to: ReturnAddress, reply: Payload) {
        match (to.tag, reply) {
            (Tag::Term(tag), Payload::Term(reply)) => {
                self.perform(Effect::Reply(to.pid, tag, reply))
            }
            (Tag::Kept(kept), Payload::Term(reply)) => {
                if let Some(key) = kept.take() {
                    self.ask_proxy(Duty::Answer(key, reply));
                }
            }
            (Tag::Term(_) | Tag::Kept(_), Payload::Typed(_)) => {}
            (Tag::Direct(key, _), reply) => {
                // The exit takes what is owed under the same lock, so no gate is needed.
                let mut state = self.state.lock();
                let waiter = state.exit.is_none().then(|| state.owed.take(key)).flatten();
                drop(state);
                let _unsent = waiter.map(|waiter| waiter.send(Outcome::Reply(reply)));
            }
        }
    }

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

/// `None` waits for ever.
pub(crate) async fn within<T>(
    limit: Option<Duration>,
    future: impl Future<Output = T>,
) -> Option<T> {
    match limit {
        Some(limit) => tokio::time::timeout(limit, future).await.ok(),
        None => Some(future.await),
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
        let (to, timeout) = (to.into(), timeout.into());
        let outcome = match self.takes_as_it_is(&to, &request) {
            Some(server) => {
                let call = self.call_directly(server, request, TypeId::of::<R>())?;
                within(timeout, call.outcome(self)).await
            }
            None => {
                let request = Term::encode(request).map_err(CallError::Request)?;
                within(timeout, self.request(|id| Effect::Call(id, to, request)).outcome()).await
            }
        };
        match outcome.ok_or(CallError::Timeout)? {
            Outcome::Reply(Payload::Term(reply)) => reply.decode().map_err(CallError::Reply),
            Outcome::Reply(Payload::Typed(reply)) => match reply.downcast() {
                Ok(reply) => Ok(*reply),
                Err(_) => Err(CallError::Reply(DecodeError::new("expected another Rust type"))),
            },
            Outcome::Down { object, reason } => Err(CallError::from_down(&object, reason)),
        }
    }

    /// The server at that address, if it is another of this runtime and takes exactly this type.
    fn takes_as_it_is<Q: 'static>(&self, to: &Address, _request: &Q) -> Option<Arc<Cell>> {
        let server = (!self.cell.has_proxy()).then(|| self.cell.runtime.directory().find(to))??;
        let fits = server.kind.call == Some(TypeId::of::<Q>());
        (fits && !Arc::ptr_eq(&server, &self.cell)).then_some(server)
    }

    fn call_directly<Q: Send + 'static>(
        &self,
        server: Arc<Cell>,
        request: Q,
        reply: TypeId,
    ) -> Result<Direct, CallError> {
        let mut request = Some(request);
        let sent = self.cell.through_gate(|| {
            let mut state = server.state.lock();
            let request = request.take_if(|_| state.exit.is_none())?;
            let (key, outcome) = state.owed.add();
            let from = ReturnAddress::direct(self.pid().clone(), key, Some(reply));
            server.enqueue(state, Message::Call(key, Box::new(TypedCall { from, request })));
            Some((key, outcome))
        });
        match sent {
            Some(Some((key, outcome))) => Ok(Direct { asked: server, key: Some(key), outcome }),
            Some(None) => Err(CallError::NoProc),
            None => Err(self.cell.exit_reason().map_or(CallError::NoProc, CallError::Exit)),
        }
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

/// Who is waiting for a reply: OTP's `From`. It can be kept, and answered from anywhere.
#[derive(Clone)]
pub struct Caller {
    server: Arc<Cell>,
    pub(super) from: ReturnAddress,
}

#[derive(Clone)]
pub(crate) struct ReturnAddress {
    pub(super) pid: Pid,
    pub(super) tag: Tag,
}

#[derive(Clone)]
pub(super) enum Tag {
    /// Echoed unchanged.
    Term(Term),
    /// The proxy has it. Encoding it and decoding it again would take longer than most calls.
    Kept(Arc<Kept>),
    /// A [`Direct`] request, and the type of reply that it takes without decoding.
    Direct(Key, Option<TypeId>),
}

impl ReturnAddress {
    pub(super) fn direct(pid: Pid, key: Key, reply: Option<TypeId>) -> Self {
        Self { pid, tag: Tag::Direct(key, reply) }
    }

    pub(crate) fn kept(pid: Pid, from: Kept) -> Self {
        Self { pid, tag: Tag::Kept(Arc::new(from)) }
    }

    /// Reads `{Pid, Tag}`.
    pub(crate) fn from_term(term: &Term) -> Option<Self> {
        let [pid, tag] = term.tuple()?;
        Some(Self { pid: pid.pid()?, tag: Tag::Term(tag) })
    }
}

impl Caller {
    pub(crate) fn new(server: &Process, from: ReturnAddress) -> Self {
        Self { server: server.cell.clone(), from }
    }

    /// The calling process.
    pub fn pid(&self) -> &Pid {
        &self.from.pid
    }

    /// Like `gen_server:reply/2`. It is discarded if the caller has timed out or the server has ended.
    pub fn reply(self, reply: impl Serialize + Send + 'static) -> Result<(), EncodeError> {
        self.pack(reply).map(|reply| self.send(reply))
    }

    pub(crate) fn pack<R: Serialize + Send + 'static>(
        &self,
        reply: R,
    ) -> Result<Payload, EncodeError> {
        match self.from.tag {
            Tag::Direct(_, Some(wanted)) if wanted == TypeId::of::<R>() => {
                Ok(Payload::Typed(Box::new(reply)))
            }
            _ => Term::encode(reply).map(Payload::Term),
        }
    }

    pub(crate) fn answer(self, reply: impl Put) {
        self.send(Payload::Term(build(reply)));
    }

    pub(crate) fn send(self, reply: Payload) {
        self.server.reply(self.from, reply);
    }
}

impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Caller").field(self.pid()).finish()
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
