//! A process that only holds a value.
//!
//! This layer uses `supervisor` and those below it.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::oneshot;

use crate::process::{Address, CallError, Process, Start};
use crate::server::{Context, Server, run};
use crate::supervisor::Child;
use crate::term::{DecodeError, Reference, Term};

const LABEL: &str = "agent";

/// Reads and changes a value that a process holds: Elixir's `Agent`, for Rust values.
///
/// Start that process with [`Start::agent`] or [`Child::agent`]. Each closure runs in it, one at a
/// time, so a panic in one ends the agent and not the caller. The caller and the agent must be in
/// the same OS process.
///
/// ```
/// use erl_bridge::{Agent, Runtime, Start};
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// let me = Runtime::new()?.attach();
/// me.start_link(Start::agent(Vec::<&str>::new).named("basket")).await?;
///
/// let basket = Agent::<Vec<&str>>::new(&me, "basket").timeout(None);
/// basket.update(|items| items.push("tea")).await?;
/// assert_eq!(basket.get_and_update(Vec::pop).await?, Some("tea"));
/// assert_eq!(basket.get(Vec::len).await?, 0);
/// # Ok(()) }
/// ```
///
/// # Cancel safety
///
/// When a call times out or its future is dropped, a closure that has not begun never runs.
pub struct Agent<T> {
    process: Process,
    agent: Address,
    timeout: Option<Duration>,
    value: PhantomData<fn(T) -> T>,
}

type Operation<T> = Box<dyn FnOnce(&mut T) + Send>;

impl<T: Send + 'static> Agent<T> {
    /// A client of the agent at this address, which calls in the name of `process`.
    pub fn new(process: &Process, agent: impl Into<Address>) -> Self {
        let timeout = Some(Duration::from_secs(5));
        Self { process: process.clone(), agent: agent.into(), timeout, value: PhantomData }
    }

    /// How long each call may take. The default is five seconds, and `None` is for ever.
    #[must_use]
    pub fn timeout(mut self, timeout: impl Into<Option<Duration>>) -> Self {
        self.timeout = timeout.into();
        self
    }

    /// Returns what `read` makes of the value.
    ///
    /// # Errors
    ///
    /// It fails as [`Self::get_and_update`] does.
    pub async fn get<R: Send + 'static>(
        &self,
        read: impl FnOnce(&T) -> R + Send + 'static,
    ) -> Result<R, CallError> {
        self.get_and_update(|value| read(value)).await
    }

    /// Changes the value, and waits until that is done.
    ///
    /// # Errors
    ///
    /// It fails as [`Self::get_and_update`] does.
    pub async fn update(
        &self,
        change: impl FnOnce(&mut T) + Send + 'static,
    ) -> Result<(), CallError> {
        self.get_and_update(change).await
    }

    /// Changes the value and returns something of it, in one step.
    ///
    /// # Errors
    ///
    /// The error is [`CallError::Reply`] if the agent holds another type than `T`, and
    /// [`CallError::Exit`] if the closure panics. The others are those of any call.
    pub async fn get_and_update<R: Send + 'static>(
        &self,
        change: impl FnOnce(&mut T) -> R + Send + 'static,
    ) -> Result<R, CallError> {
        let (sender, mut result) = oneshot::channel();
        let operation: Operation<T> = Box::new(|value| drop(sender.send(change(value))));
        let pending = self.process.cell.runtime().insert_pending(operation);
        self.process.call_timeout::<()>(&self.agent, pending.ticket.clone(), self.timeout).await?;
        result.try_recv().map_err(|_| {
            let wanted = std::any::type_name::<T>();
            let problem = format!("expected an agent of this OS process that holds {wanted}");
            CallError::Reply(DecodeError::new(problem))
        })
    }
}

impl<T> Clone for Agent<T> {
    fn clone(&self) -> Self {
        Self { process: self.process.clone(), agent: self.agent.clone(), ..*self }
    }
}

impl<T> fmt::Debug for Agent<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Agent").field(&self.agent).finish()
    }
}

struct Holder<T>(T);

impl<T: Send + 'static> Server for Holder<T> {
    type Arg = T;
    type Call = Reference;
    type Reply = ();

    async fn init(value: T, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(value))
    }

    async fn handle_call(&mut self, ticket: Reference, cx: &mut Context<Self>) -> Result<()> {
        if let Some(operation) = cx.cell.runtime().take_pending::<Operation<T>>(&ticket) {
            operation(&mut self.0);
        }
        Ok(())
    }
}

impl Start {
    /// An [`Agent`]. `init` runs in the new process and makes its value.
    pub fn agent<T: Send + 'static>(init: impl FnOnce() -> T + Send + 'static) -> Self {
        run::start::<Holder<T>>(run::kind::<Holder<T>>(LABEL.into()), || Ok(init()))
    }
}

impl Child {
    /// An [`Agent`]. `init` makes its value at each start.
    ///
    /// ```
    /// # use erl_bridge::{Agent, Child, Runtime, Start, Supervisor};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let count = Child::agent("count", || 7).named("count");
    /// me.start_link(Start::supervisor(Supervisor::one_for_one().child(count))).await?;
    /// assert_eq!(Agent::<i32>::new(&me, "count").get(|count| *count).await?, 7);
    /// # Ok(()) }
    /// ```
    pub fn agent<T: Send + 'static>(
        id: impl Into<Term>,
        init: impl Fn() -> T + Send + Sync + 'static,
    ) -> Self {
        let init = Arc::new(init);
        Self::from_start(id.into(), LABEL.into(), move || {
            let init = init.clone();
            Start::agent(move || init())
        })
    }
}
