//! Elixir's `Task.Supervisor`: a dynamic supervisor that also takes `start_task` calls.

use std::time::Duration;

use super::handle::Unstarted;
use super::{Job, Task};
use crate::process::{Address, Mfa, Process, Start};
use crate::supervisor::{
    self, Backoff, Blueprint, Child, ChildState, ClientError, DynamicClient, DynamicSupervisor,
    Restart, Shutdown,
};
use crate::term::put::build;
use crate::term::{Atom, Pid, Term};

pub(crate) const NAME: &str = "task_supervisor";

/// A supervisor of tasks, to be started. It has none at first: add them with a [`Client`], with
/// Elixir's `Task.Supervisor` or with `erl_bridge_task_supervisor`.
///
/// ```
/// use erl_bridge::supervisor::{Backoff, Restart, Shutdown};
/// use erl_bridge::task::{Client, TaskSupervisor};
/// use erl_bridge::{Child, Runtime, Start, Supervisor};
/// use std::time::Duration;
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let tasks = TaskSupervisor::new()
///     .max_children(100)
///     .restart(Restart::Transient)
///     .shutdown(Shutdown::BrutalKill)
///     .intensity(10, Duration::from_secs(60))
///     .backoff(Backoff::new(Duration::from_secs(1), Duration::from_secs(30)));
/// let tree = Supervisor::one_for_one().child(Child::task_supervisor("tasks", tasks).named("tasks"));
/// let me = Runtime::new()?.attach();
/// me.start_link(Start::supervisor(tree)).await?;
///
/// let task = Client::new(&me, "tasks").spawn_nolink(async { Ok("done") }).await?;
/// assert_eq!(task.join().await?, "done");
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
#[must_use = "pass it to `Start::task_supervisor` or `Child::task_supervisor`"]
pub struct TaskSupervisor {
    dynamic: DynamicSupervisor,
    defaults: Defaults,
}

#[derive(Debug, Clone, Copy)]
struct Defaults {
    restart: Restart,
    shutdown: Shutdown,
}

impl TaskSupervisor {
    /// The defaults are Elixir's: any number of temporary tasks with five seconds to shut down,
    /// and at most three restarts in five seconds.
    pub fn new() -> Self {
        let shutdown = Shutdown::Timeout(Duration::from_secs(5));
        let defaults = Defaults { restart: Restart::Temporary, shutdown };
        Self { dynamic: DynamicSupervisor::new(), defaults }
    }

    /// How many tasks there may be at once. One more is refused with `max_children`.
    pub fn max_children(self, tasks: usize) -> Self {
        Self { dynamic: self.dynamic.max_children(tasks), ..self }
    }

    /// Limits the restarts, as [`Supervisor::intensity`](crate::Supervisor::intensity) does.
    pub fn intensity(self, restarts: u32, period: Duration) -> Self {
        Self { dynamic: self.dynamic.intensity(restarts, period), ..self }
    }

    /// Restarts tasks after a delay; see [`Backoff`].
    pub fn backoff(self, backoff: Backoff) -> Self {
        Self { dynamic: self.dynamic.backoff(backoff), ..self }
    }

    /// When a task from `start_child` is restarted. One that is awaited never is.
    pub fn restart(mut self, restart: Restart) -> Self {
        self.defaults.restart = restart;
        self
    }

    /// How a task is stopped.
    pub fn shutdown(mut self, shutdown: Shutdown) -> Self {
        self.defaults.shutdown = shutdown;
        self
    }

    /// The error is an exit reason.
    fn from_options(options: &Term) -> Result<Self, Term> {
        let (dynamic, options) =
            DynamicSupervisor::from_options(options, &["restart", "shutdown"])?;
        let Defaults { mut restart, mut shutdown } = Self::new().defaults;
        options
            .read("restart", "invalid_restart_type", &mut restart, Restart::from_term)
            .and(options.read("shutdown", "invalid_shutdown", &mut shutdown, Shutdown::from_term))
            // No task's start function could take them.
            .and(options.read("extra_arguments", "invalid_extra_arguments", &mut (), |_| None))
            .map_err(|why| build(("supervisor_data", why)))?;
        Ok(Self { dynamic, defaults: Defaults { restart, shutdown } })
    }

    fn blueprint(self) -> Blueprint {
        self.dynamic.extended(Box::new(move |request, supervisor| {
            Some(self.defaults.child(request.tagged("start_task")?, supervisor))
        }))
    }
}

impl Default for TaskSupervisor {
    fn default() -> Self {
        Self::new()
    }
}

impl Defaults {
    /// Reads `{start_task, Arguments, Restart | nil, Shutdown | nil}`. The error is the reply.
    fn child(self, [task, restart, shutdown]: [Term; 3], process: &Process) -> Result<Child, Term> {
        let refusal = |why: &'static str, value: &Term| build(("error", (why, value)));
        let arguments = task.list();
        // From Elixir 1.15, `start_child` first asks for a task that it sends the function to.
        // Such a task cannot be restarted, so the caller is told to ask again in the other way.
        let waits_for_its_job = arguments.as_ref().is_some_and(|arguments| arguments.len() == 2);
        let restart = if !restart.is_atom("nil") {
            Restart::from_term(&restart).ok_or_else(|| refusal("invalid_restart_type", &restart))?
        } else if waits_for_its_job && self.restart != Restart::Temporary {
            return Err(build(("restart", self.restart)));
        } else {
            self.restart
        };
        let shutdown = if shutdown.is_atom("nil") {
            self.shutdown
        } else {
            Shutdown::from_term(&shutdown).ok_or_else(|| refusal("invalid_shutdown", &shutdown))?
        };
        let child = arguments.map(on_the_beam).or_else(|| {
            let ticket = task.reference()?;
            process.cell.runtime().take_pending(&ticket)
        });
        let child = child.ok_or_else(|| refusal("invalid_task", &task))?;
        Ok(child.restart(restart).shutdown(shutdown))
    }
}

/// `erl_bridge_job` words its requests as Elixir does, so that Elixir's own supervisor takes them
/// too. Here they are started without Elixir, which an Erlang project does not have.
fn on_the_beam(arguments: Vec<Term>) -> Child {
    const OURS: &str = "erl_bridge_job";
    let is_ours = matches!(arguments.as_slice(), [_, _, mfa] if mfa.tagged::<2>(OURS).is_some());
    let module = if is_ours { OURS } else { "Elixir.Task.Supervised" }.into();
    Child::beam(
        "undefined",
        Mfa { module, function: "start_link".into(), arguments: Ok(arguments) },
    )
}

/// The built-in server, whose argument is Elixir's option list.
pub(crate) fn built_in(label: Atom, options: Term) -> Start {
    let supervisor = TaskSupervisor::from_options(&options);
    supervisor::start(label, supervisor.map_or_else(Blueprint::Refused, TaskSupervisor::blueprint))
}

impl Start {
    /// A supervisor of tasks.
    pub fn task_supervisor(supervisor: TaskSupervisor) -> Self {
        supervisor::start(NAME.into(), supervisor.blueprint())
    }
}

impl Child {
    /// A supervisor of tasks.
    pub fn task_supervisor(id: impl Into<Term>, supervisor: TaskSupervisor) -> Self {
        let start = move || Start::task_supervisor(supervisor.clone());
        Self::from_start(id.into(), NAME.into(), start).as_supervisor()
    }
}

/// Runs tasks under a [`TaskSupervisor`] in the same OS process.
///
/// To give one task a restart or shutdown of its own, start a [`Child::task`] with a
/// [`DynamicClient`].
///
/// ```
/// # use erl_bridge::task::{Client, TaskSupervisor};
/// # use erl_bridge::{Result, Runtime, Start};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let tasks = Client::new(&me, me.start_link(Start::task_supervisor(TaskSupervisor::new())).await?);
///
/// let endless = tasks.start_child(std::future::pending::<Result<()>>).await?;
/// assert_eq!(tasks.children().await?, [endless.clone()]);
/// tasks.terminate_child(&endless).await?;
///
/// assert_eq!(tasks.spawn(async { Ok(6 * 7) }).await?.join().await?, 42);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct Client {
    process: Process,
    supervisor: Address,
}

impl Client {
    /// A client of the supervisor at this address. `process` makes the calls, and owns the tasks
    /// that it awaits.
    pub fn new(process: &Process, supervisor: impl Into<Address>) -> Self {
        Self { process: process.clone(), supervisor: supervisor.into() }
    }

    /// Like [`Task::spawn`]. The task is a temporary child, and is linked to its owner too.
    ///
    /// # Errors
    ///
    /// The supervisor cannot be called, or refuses with `max_children`.
    #[doc(alias = "async")]
    pub async fn spawn<T: Send + 'static>(
        &self,
        job: impl Into<Job<T>>,
    ) -> Result<Task<T>, ClientError> {
        let owner = self.process.pid().clone();
        self.awaited(job.into(), move |task| task.link(&owner)).await
    }

    /// Like [`Self::spawn`], with no tie to the owner: either outlives a crash of the other.
    ///
    /// # Errors
    ///
    /// It fails as [`Self::spawn`] does.
    #[doc(alias = "async_nolink")]
    pub async fn spawn_nolink<T: Send + 'static>(
        &self,
        job: impl Into<Job<T>>,
    ) -> Result<Task<T>, ClientError> {
        self.awaited(job.into(), |_| ()).await
    }

    /// Starts a task whose result nobody waits for. `make` gives the job at each start.
    ///
    /// # Errors
    ///
    /// It fails as [`Self::spawn`] does.
    pub async fn start_child<T: Send + 'static, J: Into<Job<T>>>(
        &self,
        make: impl Fn() -> J + Send + Sync + 'static,
    ) -> Result<Pid, ClientError> {
        self.start(Child::task("undefined", make), "nil").await
    }

    /// The tasks that are running.
    ///
    /// # Errors
    ///
    /// The supervisor does not run, or ends before it answers.
    pub async fn children(&self) -> Result<Vec<Pid>, ClientError> {
        let children = self.dynamic().which_children().await?;
        let running = children.into_iter().filter_map(|child| match child.state {
            ChildState::Running(pid) => Some(pid),
            _ => None,
        });
        Ok(running.collect())
    }

    /// Stops a task, and waits for its end.
    ///
    /// # Errors
    ///
    /// The supervisor cannot be called, or refuses with `not_found`.
    pub async fn terminate_child(&self, task: &Pid) -> Result<(), ClientError> {
        self.dynamic().terminate_child(task).await
    }

    fn dynamic(&self) -> DynamicClient {
        DynamicClient::new(&self.process, &self.supervisor)
    }

    async fn awaited<T: Send + 'static>(
        &self,
        job: Job<T>,
        tie: impl FnOnce(&Process) + Send + 'static,
    ) -> Result<Task<T>, ClientError> {
        let (task, start) = Unstarted::new(&self.process, job, tie);
        Ok(task.started(self.start(Child::once("undefined", start), "temporary").await?).await)
    }

    async fn start(&self, child: Child, restart: &'static str) -> Result<Pid, ClientError> {
        let pending = self.process.cell.runtime().insert_pending(child);
        let request = build(("start_task", &pending.ticket, restart, "nil"));
        let reply: Term = self.process.call_timeout(&self.supervisor, request, None).await?;
        let pid = reply.tagged("ok").and_then(|[pid]| pid.pid());
        pid.ok_or_else(|| ClientError::Refused(reply.tagged("error").map_or(reply, |[why]| why)))
    }
}
