//! Starting a process, and waiting until it says that it has started: OTP's `proc_lib`.

use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use super::handle::Process;
use super::mailbox::Mailbox;
use crate::process::kernel::cell::{Kind, Lease, Outcome, Payload};
use crate::process::kernel::deadline::{Deadline, within};
use crate::process::kernel::launch::{Body, Start};
use crate::process::kernel::life::Life;
use crate::process::kernel::report::report;
use crate::process::kernel::scope::DropOnWorker;
use crate::process::sched::executors::Executor;
use crate::process::sched::stack;
use crate::process::types::address::Name;
use crate::process::types::effect::Command;
use crate::process::types::panic;
use crate::process::types::reason::Ignore;
use crate::term::put::build;
use crate::term::{Pid, Term};

impl Start {
    /// A plain process, which reads its own mailbox. It exits with `normal` when `run` returns `Ok`.
    ///
    /// ```
    /// # use erl_bridge::{Runtime, Start};
    /// # use std::time::Duration;
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// let parent = me.pid().clone();
    /// let echo = Start::process(async move |mut echo| loop {
    ///     let message = echo.recv().await?;
    ///     echo.send(&parent, message)?;
    /// });
    /// me.start(echo.named("echo").timeout(Duration::from_secs(60))).await?;
    ///
    /// me.send("echo", 7)?;
    /// assert_eq!(me.recv().await?.decode::<u8>()?, 7);
    /// # Ok(()) }
    /// ```
    pub fn process<F>(run: impl FnOnce(Mailbox) -> F + Send + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        Self::plain(Kind::new("process", Executor::Workers), run)
    }

    pub(crate) fn plain<F>(kind: Kind, run: impl FnOnce(Mailbox) -> F + Send + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        Self::new(kind, |mailbox, _| async move {
            let cell = mailbox.cell.clone();
            mailbox.ack("ok");
            let running = stack::boxed(0, || async { run(mailbox).await });
            let result = panic::attempt(&cell.kind().label, ("run", 1), running);
            let reason = result.await.err().unwrap_or_else(|| "normal".into());
            report(&cell, "terminating", &reason);
            reason
        })
    }

    pub(crate) fn new<F>(
        kind: Kind,
        life: impl FnOnce(Mailbox, Option<Pid>) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Term> + Send + 'static,
    {
        Self::in_parts(kind, |mailbox, parent| Life::whole(life(mailbox, parent)))
    }

    pub(crate) fn in_parts(
        kind: Kind,
        life: impl FnOnce(Mailbox, Option<Pid>) -> Life + Send + 'static,
    ) -> Self {
        let body: Body = Box::new(|cell, parent| life(Mailbox::new(cell, false), parent));
        Self {
            kind,
            body: DropOnWorker::new(body),
            name: None,
            timeout: None,
            owner: None,
            is_brief: false,
        }
    }

    /// The process ends with `owner` and may share its resources, so the owner's next incarnation
    /// waits for it too.
    pub(crate) fn owned_by(mut self, owner: &Process) -> Self {
        self.owner = Some(Lease::new(&owner.cell));
        self
    }

    /// Like [`Self::owned_by`], for a process that outlives a `normal` exit of the owner's.
    pub(crate) fn linked_to(mut self, owner: &Process) -> Self {
        self.owner = Some(Lease::unless_normal(&owner.cell));
        self
    }

    /// The process takes this name before it runs. If another holds it, the start fails.
    pub fn named(mut self, name: impl Into<Name>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// How long the start may take before the process is killed. The default is for ever.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }
}

impl fmt::Debug for Start {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Start")
            .field("of", &self.kind.label)
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

impl Process {
    /// Starts a process that is linked to this one, and waits until its `init` has returned.
    ///
    /// It runs where this one does. If its `init` fails, this one gets the `Err` and lives on.
    ///
    /// ```
    /// # use erl_bridge::{Runtime, Start, process::StartError};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let start = || Start::agent(|| 0).named("count");
    /// let first = me.start_link(start()).await?;
    /// assert_eq!(me.start_link(start()).await, Err(StartError::AlreadyStarted(first)));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The name is taken, or `init` fails, returns [`Ignore`] or takes too long; see
    /// [`StartError`].
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the start may still go through. Use [`Start::timeout`].
    pub async fn start_link(&self, start: Start) -> Result<Pid, StartError> {
        self.start_with(start, true, |_| ()).await
    }

    /// Like [`Self::start_link`], without the link.
    ///
    /// # Errors
    ///
    /// It fails as [`Self::start_link`] does.
    pub async fn start(&self, start: Start) -> Result<Pid, StartError> {
        self.start_with(start, false, |_| ()).await
    }

    /// `born` is given the pid as soon as there is one, without waiting for the child's code.
    pub(crate) async fn start_with(
        &self,
        start: Start,
        link: bool,
        born: impl FnOnce(&Pid),
    ) -> Result<Pid, StartError> {
        let timeout = start.timeout;
        let (pid, outcome) = if self.cell.has_proxy() {
            Box::pin(self.start_with_proxy(start, link, born)).await?
        } else {
            let (pid, mut ack) =
                start.launch_under(&self.cell, link).ok_or_else(|| self.own_end())?;
            born(&pid);
            let mut deadline = Deadline::new(&self.cell, timeout);
            let outcome = poll_fn(|cx| match ack.poll(cx) {
                Poll::Pending if deadline.has_come(cx) => Poll::Ready(None),
                outcome => outcome.map(Some),
            });
            (pid, outcome.await)
        };
        let error = match outcome {
            Some(Outcome::Down { reason, .. }) => return Err(StartError::Failed(reason)),
            Some(Outcome::Reply(Payload::Term(ack))) if !ack.is_atom("ok") => {
                StartError::from_ack(&ack)
            }
            Some(Outcome::Reply(_)) => return Ok(pid),
            None => {
                self.unlink(&pid);
                self.exit(&pid, "kill");
                StartError::Timeout
            }
        };
        // Its name is free by the time the caller hears of the failure.
        Box::pin(self.watch(&pid).down()).await;
        Err(error)
    }

    fn own_end(&self) -> StartError {
        StartError::Failed(self.cell.exit_reason().unwrap_or_else(|| "noproc".into()))
    }

    /// Returns the pid and the outcome of the start, which is `None` if the time ran out.
    async fn start_with_proxy(
        &self,
        start: Start,
        link: bool,
        born: impl FnOnce(&Pid),
    ) -> Result<(Pid, Option<Outcome>), StartError> {
        let name = start.name.clone();
        let timeout = start.timeout;
        let pending_start = self.cell.runtime().insert_pending(start);
        let ticket = pending_start.ticket.clone();
        let (ack_id, ack) = self.cell.new_request();
        let (reply, spawned) = self.cell.new_request();
        self.cell.ask_proxy(Command::Spawn { reply, ack: ack_id, ticket, link, name });
        let pid = spawned.reply().await.and_then(|pid| pid.pid()).ok_or_else(|| self.own_end())?;
        born(&pid);
        Ok((pid, within(timeout, ack.outcome()).await))
    }

    /// Ends the start with `ok` or `ignore`. A process that exits without this has failed to start.
    pub(crate) fn ack(&self, result: impl Into<Term>) {
        self.cell.ack(result.into());
    }
}

/// Why a process did not start.
///
/// ```
/// # use erl_bridge::{Runtime, Start, process::StartError};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let started = me.start_link(Start::agent(|| -> u8 { panic!("no value") })).await;
/// assert!(matches!(started, Err(StartError::Failed(_))) && me.is_alive());
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum StartError {
    /// Its `init` returned [`Ignore`].
    Ignore,
    /// This process holds its name.
    AlreadyStarted(Pid),
    /// It took longer than [`Start::timeout`], and was killed.
    Timeout,
    /// It exited with this reason.
    Failed(Term),
}

impl StartError {
    fn from_ack(ack: &Term) -> Self {
        let Some([reason]) = ack.tagged("error") else { return Self::Ignore };
        let holder = reason.tagged("already_started").and_then(|[pid]| pid.pid());
        holder.map_or(Self::Failed(reason), Self::AlreadyStarted)
    }

    /// The `Reason` of OTP's `{error, Reason}`.
    pub(crate) fn reason(&self) -> Term {
        match self {
            Self::Ignore => "ignore".into(),
            Self::AlreadyStarted(pid) => build(("already_started", pid)),
            Self::Timeout => "timeout".into(),
            Self::Failed(reason) => reason.clone(),
        }
    }
}

impl fmt::Display for StartError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ignore => Ignore.fmt(f),
            Self::AlreadyStarted(pid) => write!(f, "the name is held by {pid}"),
            Self::Timeout => f.write_str("the start timed out"),
            Self::Failed(reason) => write!(f, "the start failed with {}", reason.for_log()),
        }
    }
}

impl Error for StartError {}
