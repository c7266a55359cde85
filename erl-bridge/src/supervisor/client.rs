//! OTP's `supervisor` module, for Rust callers.

use std::error::Error;
use std::fmt;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::launch::{Launch, Recipe};
use super::requests::TYPED_CHILD;
use super::spec::Spec;
use super::{Child, otp};
use crate::process::{Address, CallError, Mfa, Process};
use crate::term::put::{Put, build};
use crate::term::{Atom, Pid, Term};

/// Manages a running supervisor, in Rust or on the BEAM. As in OTP, no call has a time limit.
///
/// ```
/// # use erl_bridge::{Child, Runtime, Start, Supervisor};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// use erl_bridge::supervisor::{ChildState, Client};
///
/// let me = Runtime::new()?.attach();
/// let pid = me.start_link(Start::supervisor(Supervisor::one_for_one())).await?;
/// let supervisor = Client::new(&me, pid);
/// supervisor.start_child(Child::agent("count", || 0)).await?;
/// supervisor.terminate_child("count").await?;
/// let children = supervisor.which_children().await?;
/// assert!(children[0].id.is_atom("count") && children[0].state == ChildState::Stopped);
///
/// assert!(supervisor.restart_child("count").await?.is_some());
/// supervisor.terminate_child("count").await?;
/// supervisor.delete_child("count").await?;
/// assert_eq!(supervisor.count_children().await?.specs, 0);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct Client {
    process: Process,
    supervisor: Address,
}

/// One child, as `which_children` lists it. [`Client`] has an example.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChildInfo {
    /// The atom `undefined` under `simple_one_for_one` and under a dynamic supervisor.
    pub id: Term,
    /// Whether it runs, and as which pid.
    pub state: ChildState,
    /// Whether its type is `supervisor`.
    pub is_supervisor: bool,
}

/// Whether a child runs. [`Client`] has an example.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ChildState {
    /// It runs as this process.
    Running(Pid),
    /// It is going to be started again.
    Restarting,
    /// It is started again only by [`Client::restart_child`].
    Stopped,
}

/// The result of `count_children`. [`Client`] has an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    /// Child specs.
    pub specs: usize,
    /// Running children.
    pub active: usize,
    /// Children of the type `supervisor`, running or not.
    pub supervisors: usize,
    /// Children of the type `worker`, running or not.
    pub workers: usize,
}

impl Client {
    /// A client of the supervisor at this address, which calls in the name of `process`.
    pub fn new(process: &Process, supervisor: impl Into<Address>) -> Self {
        Self { process: process.clone(), supervisor: supervisor.into() }
    }

    /// Lists the children: the last started first, or by their pids if they have no ids.
    ///
    /// # Errors
    ///
    /// The supervisor does not run, or ends before it answers.
    pub async fn which_children(&self) -> Result<Vec<ChildInfo>, ClientError> {
        let children: Vec<(Term, Term, Atom, Term)> = self.call("which_children").await?;
        let children = children.into_iter().map(|(id, pid, kind, _)| {
            let idle = if pid.is_atom("restarting") {
                ChildState::Restarting
            } else {
                ChildState::Stopped
            };
            ChildInfo {
                id,
                state: pid.pid().map_or(idle, ChildState::Running),
                is_supervisor: kind == "supervisor",
            }
        });
        Ok(children.collect())
    }

    /// Counts the children.
    ///
    /// # Errors
    ///
    /// The supervisor does not run, or ends before it answers.
    pub async fn count_children(&self) -> Result<Counts, ClientError> {
        self.call("count_children").await
    }

    /// Adds a child and starts it. `None` means that it chose not to start, or that it has a
    /// [backoff](Child::backoff) and is going to be tried again.
    ///
    /// A Rust child can only go to a Rust supervisor in the same OS process as the caller.
    ///
    /// # Errors
    ///
    /// The supervisor cannot be called, or refuses with `already_present`, `{already_started,
    /// Pid}`, what is wrong with the spec, or why the start failed.
    pub async fn start_child(&self, child: Child) -> Result<Option<Pid>, ClientError> {
        self.send_child(child, otp::spec_map).await
    }

    /// `write` makes the spec of a BEAM child from its start function.
    async fn send_child(
        &self,
        child: Child,
        write: fn(&Spec, &Term) -> Term,
    ) -> Result<Option<Pid>, ClientError> {
        if let Recipe { launch: Launch::Beam(mfa), name: None, node: None } = &child.recipe {
            let start = mfa.to_term().map_err(CallError::Request)?;
            return self.change("start_child", write(&child.spec, &start)).await;
        }
        let pending = self.process.cell.runtime().insert_pending(child);
        self.change("start_child", (TYPED_CHILD, &pending.ticket)).await
    }

    /// Starts a child of a `simple_one_for_one` supervisor. `arguments` is a tuple, as for [`Mfa`].
    ///
    /// # Errors
    ///
    /// The arguments cannot be terms, the supervisor cannot be called, or the start fails.
    pub async fn start_instance(
        &self,
        arguments: impl Serialize,
    ) -> Result<Option<Pid>, ClientError> {
        self.change("start_child", Mfa::arguments(arguments).map_err(CallError::Request)?).await
    }

    /// Stops a child, given by its id, or by its pid under `simple_one_for_one`.
    ///
    /// # Errors
    ///
    /// The supervisor cannot be called, or refuses with `not_found`.
    pub async fn terminate_child(&self, id: impl Into<Term>) -> Result<(), ClientError> {
        self.change("terminate_child", id.into()).await.map(drop)
    }

    /// Starts a child that is stopped.
    ///
    /// # Errors
    ///
    /// The supervisor cannot be called, or refuses with `not_found`, `running`, `restarting`,
    /// `simple_one_for_one` or why the start failed.
    pub async fn restart_child(&self, id: impl Into<Term>) -> Result<Option<Pid>, ClientError> {
        self.change("restart_child", id.into()).await
    }

    /// Removes a child that is stopped.
    ///
    /// # Errors
    ///
    /// The supervisor cannot be called, or refuses with `not_found`, `running`, `restarting` or
    /// `simple_one_for_one`.
    pub async fn delete_child(&self, id: impl Into<Term>) -> Result<(), ClientError> {
        self.change("delete_child", id.into()).await.map(drop)
    }

    async fn change(
        &self,
        verb: &'static str,
        subject: impl Put,
    ) -> Result<Option<Pid>, ClientError> {
        let reply: Term = self.call(build((verb, subject))).await?;
        match reply.tagged("error") {
            Some([reason]) => Err(ClientError::Refused(reason)),
            None => Ok(reply.elements().and_then(|parts| parts.get(1)?.pid())),
        }
    }

    async fn call<R: DeserializeOwned + 'static>(
        &self,
        request: impl Into<Term>,
    ) -> Result<R, ClientError> {
        Ok(self.process.call_timeout(&self.supervisor, request.into(), None).await?)
    }
}

/// Manages a running [`DynamicSupervisor`](super::DynamicSupervisor), or one of Elixir's. No call
/// has a time limit.
///
/// ```
/// # use erl_bridge::{Child, DynamicSupervisor, Runtime, Start};
/// use erl_bridge::supervisor::{ChildState, DynamicClient};
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// me.start_link(Start::dynamic_supervisor(DynamicSupervisor::new()).named("carts")).await?;
///
/// let carts = DynamicClient::new(&me, "carts");
/// let cart = carts.start_child(Child::agent("cart", || 0)).await?.unwrap();
/// assert_eq!(carts.which_children().await?[0].state, ChildState::Running(cart.clone()));
/// carts.terminate_child(&cart).await?;
/// assert_eq!(carts.count_children().await?.active, 0);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct DynamicClient(Client);

impl DynamicClient {
    /// A client of the supervisor at this address, which calls in the name of `process`.
    pub fn new(process: &Process, supervisor: impl Into<Address>) -> Self {
        Self(Client::new(process, supervisor))
    }

    /// Like [`Client::start_child`]. The child's id is not used.
    ///
    /// # Errors
    ///
    /// The supervisor cannot be called, or refuses with `max_children`, what is wrong with the
    /// spec, or why the start failed.
    pub async fn start_child(&self, child: Child) -> Result<Option<Pid>, ClientError> {
        let write = |spec: &Spec, start: &Term| match (spec.backoff, spec.significant) {
            (None, false) => {
                build((start, spec.restart, spec.shutdown, spec.kind(), &spec.modules))
            }
            // Elixir's form has no room for these.
            _ => otp::spec_map(spec, start),
        };
        self.0.send_child(child, write).await
    }

    /// Stops a child and forgets it.
    ///
    /// # Errors
    ///
    /// The supervisor cannot be called, or refuses with `not_found`.
    pub async fn terminate_child(&self, child: &Pid) -> Result<(), ClientError> {
        self.0.terminate_child(child).await
    }

    /// Lists the children, by their pids.
    ///
    /// # Errors
    ///
    /// The supervisor does not run, or ends before it answers.
    pub async fn which_children(&self) -> Result<Vec<ChildInfo>, ClientError> {
        self.0.which_children().await
    }

    /// Counts the children.
    ///
    /// # Errors
    ///
    /// The supervisor does not run, or ends before it answers.
    pub async fn count_children(&self) -> Result<Counts, ClientError> {
        self.0.count_children().await
    }
}

/// Why a supervisor did not do as asked.
///
/// ```
/// # use erl_bridge::{Runtime, Start, Supervisor, supervisor::{Client, ClientError}};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// # let tree = Supervisor::one_for_one();
/// # let me = Runtime::new()?.attach();
/// let supervisor = Client::new(&me, me.start_link(Start::supervisor(tree)).await?);
/// let refusal = supervisor.restart_child("cache").await;
/// assert!(matches!(refusal, Err(ClientError::Refused(why)) if why.is_atom("not_found")));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum ClientError {
    /// It could not be called.
    Call(CallError),
    /// It answered `{error, Reason}`, with one of OTP's reasons, such as `not_found` or `running`.
    Refused(Term),
}

impl From<CallError> for ClientError {
    fn from(error: CallError) -> Self {
        Self::Call(error)
    }
}

impl fmt::Display for ClientError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Call(error) => error.fmt(f),
            Self::Refused(reason) => write!(f, "the supervisor refused: {}", reason.brief()),
        }
    }
}

impl Error for ClientError {}
