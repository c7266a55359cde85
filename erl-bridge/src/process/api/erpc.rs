//! Running a BEAM function from Rust.

use std::error::Error;
use std::fmt;
use std::time::Duration;

use serde::{Serialize, de::DeserializeOwned};

use super::handle::Process;
use crate::process::kernel::deadline::within;
use crate::process::types::effect::{Command, Effect};
use crate::term::put::build;
use crate::term::{Atom, DecodeError, EncodeError, Term};

/// A BEAM function and its arguments: `{Module, Function, Arguments}`.
///
/// ```
/// # use erl_bridge::{Mfa, Runtime, process::ErpcError};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let seq = Mfa::new("lists", "seq", (1, 10));
/// let web = Mfa::new("Elixir.Shop.Web", "start_link", ([(); 0],)); // start_link([])
///
/// // One argument goes in a tuple too.
/// let me = Runtime::new()?.attach();
/// let result = me.erpc::<u8>("shop@host", Mfa::new("erlang", "abs", -1), None).await;
/// assert!(matches!(result, Err(ErpcError::Arguments(_))));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct Mfa {
    pub(crate) module: Atom,
    pub(crate) function: Atom,
    pub(crate) arguments: Result<Vec<Term>, EncodeError>,
}

impl Mfa {
    /// `arguments` is a tuple with one element for each, or `()` for none. If it cannot be
    /// encoded, whatever uses this value fails and says why.
    pub fn new(
        module: impl Into<Atom>,
        function: impl Into<Atom>,
        arguments: impl Serialize,
    ) -> Self {
        Self {
            module: module.into(),
            function: function.into(),
            arguments: Self::arguments(arguments),
        }
    }

    pub(crate) fn arguments(tuple: impl Serialize) -> Result<Vec<Term>, EncodeError> {
        let term = Term::encode(tuple)?;
        term.elements().or_else(|| term.is_atom("ok").then(Vec::new)).ok_or_else(|| {
            let found = term.brief();
            EncodeError::Custom(format!("arguments go in a tuple, such as `(x,)`, not as {found}"))
        })
    }

    pub(crate) fn to_term(&self) -> Result<Term, EncodeError> {
        Ok(build((&self.module, &self.function, self.arguments.as_ref().map_err(Clone::clone)?)))
    }
}

impl Process {
    /// Like `erpc:call/5`: runs the function in a new process on `node`. A timeout of `None` is
    /// `infinity`; after one, the function still runs to its end.
    ///
    /// For a process started from the BEAM, `self.pid().node()` is that node.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Mfa, node::{Cookie, Node}};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # // This port is held to the end, so no other test is given it.
    /// # let held = std::net::TcpListener::bind("127.0.0.1:0")?;
    /// # let port = held.local_addr()?.port();
    /// # std::mem::forget(held);
    /// # let start = async |name| Node::builder(name, Cookie::new("c")?).without_epmd(port).start().await;
    /// # let (node, shop) = (start("rust@127.0.0.2").await?, start("shop@127.0.0.3").await?);
    /// let me = node.runtime().attach();
    /// let name: Atom = me.erpc("shop@127.0.0.3", Mfa::new("erlang", "node", ()), None).await?;
    /// assert_eq!(name, "shop@127.0.0.3");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The node cannot be reached, the time runs out, the function fails, or a value does not
    /// convert; see [`ErpcError`].
    pub async fn erpc<R: DeserializeOwned>(
        &self,
        node: impl Into<Atom>,
        function: Mfa,
        timeout: impl Into<Option<Duration>>,
    ) -> Result<R, ErpcError> {
        let node = node.into();
        let mfa = function.to_term().map_err(ErpcError::Arguments)?;
        let (id, pending) = self.cell.new_request();
        self.cell.perform(Effect::Erpc(id.clone(), node.clone(), mfa));
        let id = Term::from(&id);
        let reason = within(timeout.into(), pending.down()).await.ok_or(ErpcError::Timeout)?;
        match reason.elements().unwrap_or_default().as_slice() {
            [tag, class, value] if *tag == id && class.is_atom("return") => {
                value.decode().map_err(ErpcError::Result)
            }
            [tag, class, value] if *tag == id && class.is_atom("throw") => {
                Err(ErpcError::Throw(value.clone()))
            }
            [tag, _exit, value] if *tag == id => Err(ErpcError::Exit(value.clone())),
            [tag, _error, reason, stack] if *tag == id => {
                Err(ErpcError::Error { reason: reason.clone(), stack: stack.clone() })
            }
            _ if reason.is_atom("noconnection") => Err(ErpcError::NodeDown(node)),
            _ => Err(ErpcError::Signal(reason)),
        }
    }

    /// `catch apply(M, F, A)` in this process's proxy, which does nothing else meanwhile.
    /// `None` if there is no proxy.
    pub(crate) async fn apply(&self, mfa: Term) -> Option<Term> {
        self.cell.proxy()?;
        let (id, pending) = self.cell.new_request();
        self.cell.ask_proxy(Command::Apply(id, mfa));
        pending.reply().await
    }
}

/// Why [`Process::erpc`] gave no result.
///
/// ```
/// # use erl_bridge::{Mfa, Runtime, process::ErpcError};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// // This runtime is in no cluster.
/// let me = Runtime::new()?.attach();
/// let result = me.erpc::<Vec<u8>>("shop@host", Mfa::new("lists", "seq", (1, 3)), None).await;
/// assert!(matches!(result, Err(ErpcError::NodeDown(node)) if node == "shop@host"));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum ErpcError {
    /// There is no connection to this node, or it was lost.
    NodeDown(Atom),
    /// The time ran out.
    Timeout,
    /// The function raised an error, such as `undef`.
    Error {
        /// What was raised.
        reason: Term,
        /// The stack trace.
        stack: Term,
    },
    /// The function called `exit/1`.
    Exit(Term),
    /// The function threw this value.
    Throw(Term),
    /// The process was ended by this exit signal, or could not be spawned for this reason.
    Signal(Term),
    /// The arguments cannot be terms. Nothing was sent.
    Arguments(EncodeError),
    /// The result does not fit its Rust type.
    Result(DecodeError),
}

impl fmt::Display for ErpcError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NodeDown(node) => write!(f, "there is no connection to {node}"),
            Self::Timeout => f.write_str("the function did not return in time"),
            Self::Error { reason, stack } => {
                write!(f, "the function raised {} in {}", reason.brief(), stack.brief())
            }
            Self::Exit(reason) => write!(f, "the function exited with {}", reason.brief()),
            Self::Throw(value) => write!(f, "the function threw {}", value.brief()),
            Self::Signal(reason) => {
                write!(f, "the function's process ended with {}", reason.brief())
            }
            Self::Arguments(error) => write!(f, "the arguments cannot be encoded: {error}"),
            Self::Result(error) => write!(f, "the result does not fit: {error}"),
        }
    }
}

impl Error for ErpcError {}
