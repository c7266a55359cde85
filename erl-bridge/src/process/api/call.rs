//! Requests and their replies: the asking end of `gen_server:call`.

use std::any::TypeId;
use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use serde::{Serialize, de::DeserializeOwned};

use super::handle::Process;
use crate::process::kernel::cell::{Outcome, Payload};
use crate::process::kernel::deadline::Deadline;
use crate::process::kernel::request::Pending;
use crate::process::types::address::Address;
use crate::process::types::effect::Effect;
use crate::process::types::reason;
use crate::term::put::build;
use crate::term::{Atom, DecodeError, EncodeError, Pid, Term};

/// OTP's default.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);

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
    /// ```
    /// # use erl_bridge::{Atom, Runtime, Start, Supervisor, supervisor::Counts};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// me.start_link(Start::supervisor(Supervisor::one_for_one()).named("shop")).await?;
    /// let counts: Counts = me.call("shop", Atom::from("count_children")).await?;
    /// assert_eq!(counts.active, 0);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Nobody is at the address, the server exits or does not answer in time, or a value does not
    /// convert; see [`CallError`].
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
    ///
    /// ```
    /// # use erl_bridge::{Runtime, Start, process::CallError};
    /// # use std::time::Duration;
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let silent = me.start_link(Start::process(|_| std::future::pending())).await?;
    /// let reply = me.call_timeout::<u64>(&silent, "tea", Duration::from_millis(1)).await;
    /// assert!(matches!(reply, Err(CallError::Timeout)));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`Self::call`] does.
    pub async fn call_timeout<R>(
        &self,
        to: impl Into<Address>,
        request: impl Serialize + Send + 'static,
        timeout: impl Into<Option<Duration>>,
    ) -> Result<R, CallError>
    where
        R: DeserializeOwned + 'static,
    {
        let mut unsent = Some((to.into(), request));
        let mut sent = None;
        let mut deadline = Deadline::new(&self.cell, timeout.into());
        // One future, since a few `async` layers would cost as much as the rest of a direct call.
        poll_fn(|cx| {
            if let Some((to, request)) = unsent.take() {
                sent = Some(self.send_call(to, request, TypeId::of::<R>(), cx)?);
            }
            match sent.as_mut().map_or(Poll::Pending, |call| call.poll(cx)) {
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
    ) -> Result<Pending<'_>, CallError> {
        let Some(server) = self.cell.direct_server(&to, TypeId::of::<Q>()) else {
            let request =
                Term::unless_term(request, |it| Term::encode(it)).map_err(CallError::Request)?;
            return Ok(self.cell.request(|id| Effect::Call(id, to, request)));
        };
        let sent = self.cell.call_direct(server, request, reply, cx);
        sent.ok_or_else(|| self.cell.exit_reason().map_or(CallError::NoProc, CallError::Exit))
    }

    /// A monitor whose down is awaited and never enters the mailbox.
    pub(crate) fn watch(&self, pid: &Pid) -> Pending<'_> {
        self.cell.request(|id| Effect::Monitor(id, pid.into()))
    }
}

/// Why a call gave no reply.
///
/// ```
/// # use erl_bridge::{Runtime, process::CallError};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let error = me.call::<u64>("stock", "tea").await.unwrap_err();
/// assert!(matches!(error, CallError::NoProc));
/// assert!(error.reason().is_atom("noproc"));
/// # Ok(()) }
/// ```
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
