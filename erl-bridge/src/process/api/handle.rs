//! What a process does to others: messages, links, monitors, exit signals and names.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::call::CallError;
use crate::process::kernel::cell::Cell;
use crate::process::types::address::{Address, Name};
use crate::process::types::effect::Effect;
use crate::term::put::build;
use crate::term::{Atom, EncodeError, Pid, Reference, Term};

/// A process as it sees itself: each method acts in its name.
///
/// Clones can go to other tasks and threads. What they do arrives in the order it was done, and
/// before the process's exit. Once the process has ended, they do nothing.
///
/// ```
/// # use erl_bridge::{Process, Runtime};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let mut me = Runtime::new()?.attach();
/// let ticket = me.make_ref();
/// let message = ticket.clone();
/// me.spawn(async move {
///     let process = Process::current().expect("a subtask runs in its process");
///     Ok(process.send(process.pid(), message)?)
/// });
/// assert_eq!(me.recv().await?.reference(), Some(ticket));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Process {
    pub(crate) cell: Arc<Cell>,
}

impl Process {
    /// The process whose callback, task, subtask or blocking job is running on this thread.
    pub fn current() -> Option<Self> {
        Cell::current().map(|cell| Self { cell })
    }

    /// Erlang's `self()`. For a process started from the BEAM, it is a local pid of that node.
    pub fn pid(&self) -> &Pid {
        self.cell.pid()
    }

    /// False once the process has ended. A blocking job can check it to give up early.
    pub fn is_alive(&self) -> bool {
        self.cell.is_alive()
    }

    /// Sends a message. It never waits, and is dropped if nobody is at the address.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Runtime};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// me.send(me.pid(), (Atom::from("sold"), 3))?;
    /// assert_eq!(me.recv().await?.to_string(), "{sold,3}");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The message cannot be a term, and nothing is sent.
    pub fn send(&self, to: impl Into<Address>, message: impl Serialize) -> Result<(), EncodeError> {
        Term::encode(message).map(|message| self.send_term(to, message))
    }

    /// Like `gen_server:cast/2`.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Runtime};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// me.cast(me.pid(), Atom::from("clear"))?;
    /// assert_eq!(me.recv().await?.to_string(), "{'$gen_cast',clear}");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The message cannot be a term, and nothing is sent.
    pub fn cast(&self, to: impl Into<Address>, message: impl Serialize) -> Result<(), EncodeError> {
        self.send(to, (Atom::from("$gen_cast"), message))
    }

    pub(crate) fn send_term(&self, to: impl Into<Address>, message: Term) {
        self.cell.perform(Effect::Send(to.into(), message));
    }

    /// Links to a process. If it is already dead, this one gets the exit signal `noproc`.
    ///
    /// ```
    /// # use erl_bridge::Runtime;
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let runtime = Runtime::new()?;
    /// let [me, linked, unlinked] = [(); 3].map(|()| runtime.attach());
    /// me.link(linked.pid());
    /// me.link(unlinked.pid());
    /// me.unlink(unlinked.pid());
    ///
    /// me.exit(me.pid(), "tired");
    /// assert!(!linked.is_alive() && unlinked.is_alive());
    /// # Ok(()) }
    /// ```
    pub fn link(&self, pid: &Pid) {
        self.cell.perform(Effect::Link(pid.clone()));
    }

    /// Removes a link. An `{'EXIT', Pid, Reason}` that was already on its way may still arrive.
    pub fn unlink(&self, pid: &Pid) {
        self.cell.perform(Effect::Unlink(pid.clone()));
    }

    /// Sends an exit signal, like `exit/2`. The reason `"kill"` cannot be trapped.
    pub fn exit(&self, pid: &Pid, reason: impl Into<Term>) {
        self.cell.perform(Effect::Exit(pid.clone(), reason.into()));
    }

    /// Whether exit signals arrive as `{'EXIT', Pid, Reason}` instead of ending the process.
    ///
    /// ```
    /// # use erl_bridge::{Exit, Runtime, Start, term::Exited};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// me.trap_exit(true);
    /// me.start_link(Start::process(async |_| Err(Exit::new("tired").into()))).await?;
    /// assert!(me.recv().await?.decode::<Exited>()?.reason.is_atom("tired"));
    /// # Ok(()) }
    /// ```
    pub fn trap_exit(&self, trap: bool) {
        self.cell.perform(Effect::TrapExit(trap));
    }

    /// Asks for `{'DOWN', Reference, process, Object, Reason}` when the other process ends.
    ///
    /// ```
    /// # use erl_bridge::{Runtime, Start, term::Down};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// let other = me.start(Start::agent(|| ())).await?;
    /// let monitor = me.monitor(&other);
    /// me.exit(&other, "kill");
    ///
    /// let down: Down = me.recv().await?.decode()?;
    /// assert!(down.monitor == monitor && down.reason.is_atom("killed"));
    /// # Ok(()) }
    /// ```
    pub fn monitor(&self, target: impl Into<Address>) -> Reference {
        let reference = self.cell.expect(None);
        self.cell.perform(Effect::Monitor(reference.clone(), target.into()));
        reference
    }

    /// Removes a monitor, and its `'DOWN'` if that is waiting: `demonitor(Ref, [flush])`.
    ///
    /// ```
    /// # use erl_bridge::Runtime;
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let monitor = me.monitor("nobody");
    /// assert_eq!(me.mailbox_len(), 1);
    /// me.demonitor(&monitor);
    /// assert_eq!(me.mailbox_len(), 0);
    /// # Ok(()) }
    /// ```
    pub fn demonitor(&self, monitor: &Reference) {
        if !self.cell.withdraw(monitor) {
            self.cell.take_messages(|message| {
                let down = message.tagged("DOWN");
                down.is_some_and(|[id, _, _, _]| id.reference().as_ref() == Some(monitor))
            });
        }
    }

    /// A new unique reference.
    pub fn make_ref(&self) -> Reference {
        self.cell.runtime().reference(self.pid())
    }

    /// The process that holds a name.
    pub async fn whereis(&self, name: impl Into<Name>) -> Option<Pid> {
        let name = name.into().plain();
        self.cell.request(|id| Effect::Whereis(id, name)).reply().await?.pid()
    }

    /// The child that has this id under the supervisor that started this process, if it is running.
    /// The children of a tree find each other this way with no names, so the tree can run twice.
    ///
    /// A supervisor does not answer while it starts a child, so this times out in `init`: call it
    /// from `handle_continue`, or later. A sibling has a new pid after each restart.
    ///
    /// ```
    /// # use erl_bridge::{Child, Runtime, Start, Supervisor};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// # me.register("me").await?;
    /// let cache = Child::agent("cache", || 0).named("cache");
    /// let finder = Child::process("finder", async |finder| {
    ///     finder.send("me", finder.sibling("cache").await?)?;
    ///     std::future::pending().await
    /// });
    /// me.start_link(Start::supervisor(Supervisor::one_for_one().children([cache, finder]))).await?;
    /// assert_eq!(me.recv().await?.pid(), me.whereis("cache").await);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The process that started this one is gone, is no supervisor or does not answer in five
    /// seconds.
    pub async fn sibling(&self, id: impl Into<Term>) -> Result<Option<Pid>, CallError> {
        let id = id.into();
        let supervisor = self.cell.origin().ok_or(CallError::NoProc)?;
        let children: Vec<[Term; 4]> = self.call(supervisor, Atom::from("which_children")).await?;
        Ok(children.iter().find(|[its, ..]| *its == id).and_then(|[_, child, ..]| child.pid()))
    }

    /// Takes a name, until the process ends. A process holds at most one local name.
    ///
    /// ```
    /// # use erl_bridge::Runtime;
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// me.register("clerk").await?;
    /// assert_eq!(me.whereis("clerk").await.as_ref(), Some(me.pid()));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Another process holds the name, or this one cannot have it; see [`RegisterError`].
    pub async fn register(&self, name: impl Into<Name>) -> Result<(), RegisterError> {
        let name = name.into().plain();
        match self.cell.register(name.clone()).await {
            Some(holder) if holder == *self.pid() => Ok(()),
            Some(holder) => Err(RegisterError::Taken(holder)),
            None => Err(RegisterError::Unavailable(name)),
        }
    }

    pub(crate) async fn dead_among(&self, pids: Vec<Pid>) -> Vec<Pid> {
        self.cell.dead_among(pids).await
    }
}

impl fmt::Debug for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Process").field(self.pid()).finish()
    }
}

/// Why a process did not get a name.
///
/// ```
/// # use erl_bridge::{Runtime, Start, process::RegisterError};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let clerk = me.start_link(Start::agent(|| ()).named("clerk")).await?;
/// assert_eq!(me.register("clerk").await, Err(RegisterError::Taken(clerk)));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegisterError {
    /// This other process holds it.
    Taken(Pid),
    /// The process already has a local name, or no BEAM node that keeps such names is in reach.
    Unavailable(Name),
}

impl fmt::Display for RegisterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Taken(pid) => write!(f, "the name is held by {pid}"),
            Self::Unavailable(name @ Name::Local(_)) => {
                write!(f, "cannot register {}: the process already has a local name", build(name))
            }
            Self::Unavailable(name) => {
                write!(f, "cannot register {}: no BEAM node in reach keeps it", build(name).brief())
            }
        }
    }
}

impl Error for RegisterError {}
