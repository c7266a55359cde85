//! Starting a process, and waiting until it says that it has started: OTP's `proc_lib`.

use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use super::call::{Outcome, Payload};
use super::cell::{Cell, Kind};
use super::deadline::{Deadline, within};
use super::direct::{Direct, Key};
use super::effect::Duty;
use super::scope;
use super::threads::Lane;
use super::turn::{self, Life};
use super::{Mailbox, Name, Process, RegisterError, panic};
use crate::term::put::build;
use crate::term::{Pid, Term};

/// Makes a [`Life`] from the mailbox and the linked parent. It runs no code of the user's.
pub(crate) type Body = Box<dyn FnOnce(Mailbox, Option<Pid>) -> Life + Send>;

/// A process to be started: [`Start::server`], [`Start::supervisor`] or [`Start::process`].
#[must_use = "pass it to `start_link`"]
pub struct Start {
    pub(crate) kind: Kind,
    pub(crate) body: Body,
    pub(crate) name: Option<Name>,
    pub(crate) timeout: Option<Duration>,
}

impl Start {
    /// A plain process, which reads its own mailbox. It exits with `normal` when `run` returns `Ok`.
    pub fn process<F>(run: impl FnOnce(Mailbox) -> F + Send + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        Self::plain(Kind::new("process", Lane::Worker), run)
    }

    pub(crate) fn plain<F>(kind: Kind, run: impl FnOnce(Mailbox) -> F + Send + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        Self::new(kind, |mailbox, _| async move {
            let cell = mailbox.cell.clone();
            mailbox.ack("ok");
            let result = panic::attempt(&cell.kind.label, ("run", 1), async { run(mailbox).await });
            let reason = result.await.err().unwrap_or_else(|| "normal".into());
            scope::report(&cell, "terminating", &reason);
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
        let body: Body = Box::new(|mailbox, parent| Box::pin(life(mailbox, parent)));
        Self { kind, body, name: None, timeout: None }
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

/// Who waits for a start.
pub(crate) struct Starter {
    /// A native starter's request. A proxy knows its own starter.
    request: Option<Key>,
    /// A Rust parent gets a failed start as an `Err`, and no exit signal on top of it.
    spared: bool,
}

impl Starter {
    pub(crate) fn of_proxy(spared: bool) -> Self {
        Self { request: None, spared }
    }

    /// The start of `child` has failed.
    pub(super) fn let_go(&self, child: &Process) {
        if let Some(parent) = child.cell.origin.as_ref().filter(|_| self.spared) {
            child.unlink(parent);
        }
    }
}

impl Process {
    /// Starts a process that is linked to this one, and waits until its `init` has returned.
    ///
    /// It runs where this one does. If its `init` fails, this one gets the `Err` and lives on.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the start may still go through. Use [`Start::timeout`].
    pub async fn start_link(&self, start: Start) -> Result<Pid, StartError> {
        self.start_with(start, true, |_| ()).await
    }

    /// Like [`Self::start_link`], without the link.
    pub async fn start(&self, start: Start) -> Result<Pid, StartError> {
        self.start_with(start, false, |_| ()).await
    }

    /// `born` is told the pid as soon as there is one, which never waits for the child's code.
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
            let mut ack = self.spawn_native(start, link).ok_or_else(|| self.own_end())?;
            born(&ack.asked.pid);
            let mut deadline = Deadline::new(&self.cell, timeout);
            let outcome = poll_fn(|cx| match ack.poll(&self.cell, cx) {
                Poll::Pending if deadline.has_come(cx) => Poll::Ready(None),
                outcome => outcome.map(Some),
            });
            let outcome = outcome.await;
            (ack.asked.pid.clone(), outcome)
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

    /// There is no outcome if the time ran out.
    async fn start_with_proxy(
        &self,
        start: Start,
        link: bool,
        born: impl FnOnce(&Pid),
    ) -> Result<(Pid, Option<Outcome>), StartError> {
        let (name, timeout) = (start.name.clone(), start.timeout);
        let (ack, spawned, parcel) =
            (self.expect(), self.expect(), self.cell.runtime.deposit(start));
        self.cell.ask_proxy(Duty::Spawn {
            reply: spawned.id.clone(),
            ack: ack.id.clone(),
            parcel: parcel.ticket.clone(),
            link,
            name,
        });
        let pid = spawned.reply().await.and_then(|pid| pid.pid()).ok_or_else(|| self.own_end())?;
        born(&pid);
        Ok((pid, within(timeout, ack.outcome()).await))
    }

    fn spawn_native(&self, start: Start, link: bool) -> Option<Direct> {
        let child = self.cell.runtime.new_cell(start.kind, Some(self.pid().clone()));
        let mut state = child.state.lock();
        let key = state.owed.add(None);
        state.starter = Some(Starter { request: Some(key), spared: link });
        // Nobody else knows the child yet, so the link needs no signal.
        if link {
            state.ties.link_new(self.pid().clone());
        }
        drop(state);
        let mut state = self.cell.state.lock();
        if state.exit.is_some() {
            drop(state);
            child.exit("normal".into());
            return None;
        }
        if link {
            state.ties.link_new(child.pid.clone());
        }
        drop(state);
        let parent = link.then(|| self.pid().clone());
        if start.name.is_none() && child.runtime.lingering().before(&child).is_empty() {
            // With nothing to wait for, it needs no future around its own.
            turn::spawn(&child, (start.body)(Mailbox::new(child.clone(), false), parent));
        } else {
            launch(&child, None, parent, start.name, async {}, start.body);
        }
        Some(Direct::new(child, key))
    }

    /// Ends the start with `ok` or `ignore`. A process that exits without this has failed to start.
    pub(crate) fn ack(&self, result: impl Into<Term>) {
        let Some(starter) = self.cell.state.lock().starter.take() else { return };
        let result = result.into();
        if !result.is_atom("ok") {
            starter.let_go(self);
        }
        match starter.request {
            Some(key) => self.cell.answer_directly(key, Payload::Term(result)),
            None => {
                let kind = &self.cell.kind;
                self.cell.ask_proxy(Duty::Ack(result, kind.label.clone(), kind.role()));
            }
        }
    }
}

/// Runs a new process: it takes `name`, waits for `before` and for its predecessors, and lives.
pub(crate) fn launch(
    cell: &Arc<Cell>,
    starter: Option<Starter>,
    parent: Option<Pid>,
    name: Option<Name>,
    before: impl Future<Output = ()> + Send + 'static,
    body: Body,
) {
    if starter.is_some() {
        cell.state.lock().starter = starter;
    }
    let mailbox = Mailbox::new(cell.clone(), false);
    // The steps that few starts take are boxed, so that they cost an idle process no memory.
    let life = async move {
        if let Some(name) = name
            && let Err(error) = Box::pin(mailbox.register(name)).await
        {
            mailbox.ack(match error {
                RegisterError::Taken(holder) => build(("error", ("already_started", holder))),
                RegisterError::Unavailable(name) => build(("error", ("cannot_register", name))),
            });
            return "normal".into();
        }
        before.await;
        let predecessors = mailbox.cell.runtime.lingering().before(&mailbox.cell);
        if !predecessors.is_empty() {
            Box::pin(predecessors.released(&mailbox.cell)).await;
        }
        body(mailbox, parent).await
    };
    turn::spawn(cell, Box::pin(life));
}

/// Why a process did not start.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum StartError {
    /// Its `init` returned [`Ignore`](super::Ignore).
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
            Self::Ignore => super::Ignore.fmt(f),
            Self::AlreadyStarted(pid) => write!(f, "the name is held by {pid}"),
            Self::Timeout => f.write_str("the start timed out"),
            Self::Failed(reason) => write!(f, "the start failed with {}", reason.for_log()),
        }
    }
}

impl Error for StartError {}
