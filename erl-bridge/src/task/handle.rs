//! A running task, as its owner sees it.

use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use super::{Job, TIMEOUT, life};
use crate::process::deadline::within;
use crate::process::{Process, Start, StartError, panic};
use crate::supervisor::Shutdown;
use crate::term::{Pid, Term};

/// A process that runs one [`Job`] for its owner, and the way to its result.
///
/// It runs where its owner does, and the result is handed over without being encoded. By the time
/// the result is given, the task has ended and whatever it sent is on its way.
///
/// Dropping this handle leaves the task running.
///
/// ```
/// # use erl_bridge::{Runtime, Task, supervisor::Shutdown};
/// # use std::time::Duration;
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let mut endless = Task::<()>::spawn(&me, std::future::pending()).await?;
/// assert_eq!(endless.try_join(Duration::from_millis(1)).await, None);
/// assert_eq!(endless.shutdown(Shutdown::BrutalKill).await, None);
/// # Ok(()) }
/// ```
#[must_use = "join it, or use `Start::task` if the result does not matter"]
pub struct Task<T> {
    owner: Process,
    pid: Pid,
    shared: Arc<Mutex<Shared<T>>>,
    end: End,
}

struct Shared<T> {
    task: Option<Process>,
    result: Option<T>,
}

enum End {
    Awaited(Pin<Box<dyn Future<Output = Term> + Send>>),
    Known(Term),
}

/// A task that is not yet started.
pub(super) struct Unstarted<T> {
    /// Dropping it lets the job begin.
    go: oneshot::Sender<()>,
    owner: Process,
    shared: Arc<Mutex<Shared<T>>>,
}

impl<T: Send + 'static> Unstarted<T> {
    /// `tie` runs first in the new process.
    pub(super) fn new(
        owner: &Process,
        job: Job<T>,
        tie: impl FnOnce(&Process) + Send + 'static,
    ) -> (Self, Start) {
        let shared = Arc::new(Mutex::new(Shared { task: None, result: None }));
        let (go, is_monitored) = oneshot::channel();
        let unstarted = Self { go, owner: owner.clone(), shared: shared.clone() };
        let pid = owner.pid().clone();
        let start = Start::new(life::one_off(), async move |task, _| {
            shared.lock().task = Some(Process::clone(&task));
            tie(&task);
            task.ack("ok");
            // Only a monitor learns the reason of an exit signal that ends a proxy.
            if task.cell.has_proxy() {
                let _ = is_monitored.await;
            }
            match panic::attempt(&task.cell.kind().label, ("run", 0), job.run(&task)).await {
                Ok(result) => {
                    shared.lock().result = Some(result);
                    // An owner that traps exits has no use for an `{'EXIT', _, normal}`.
                    task.unlink(&pid);
                    "normal".into()
                }
                Err(reason) => life::fail(&task, reason),
            }
        });
        (unstarted, start)
    }

    pub(super) async fn started(self, pid: Pid) -> Task<T> {
        let owner = self.owner.clone();
        let task = pid.clone();
        let mut down = Box::pin(async move { owner.watch(&task).down().await });
        // The first poll sets the monitor.
        let end = match poll_fn(|cx| Poll::Ready(down.as_mut().poll(cx))).await {
            Poll::Ready(reason) => End::Known(reason),
            Poll::Pending => End::Awaited(down),
        };
        if self.owner.cell.has_proxy() {
            // The proxy answers this after it has set the monitor.
            self.owner.dead_among(vec![pid.clone()]).await;
        }
        drop(self.go);
        Task { owner: self.owner, pid, shared: self.shared, end }
    }
}

impl<T: Send + 'static> Task<T> {
    /// Starts a task that is linked to `owner`: a crash of either is an exit signal to the other.
    ///
    /// ```
    /// # use erl_bridge::{Runtime, Task};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let task = Task::spawn(&me, async { Ok(6 * 7) }).await?;
    /// assert_eq!(task.join().await?, 42);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The owner has ended, or the task is killed as it starts.
    #[doc(alias = "async")]
    pub async fn spawn(owner: &Process, job: impl Into<Job<T>>) -> Result<Self, StartError> {
        let (task, start) = Unstarted::new(owner, job.into(), |_| ());
        Ok(task.started(owner.start_link(start.linked_to(owner)).await?).await)
    }

    /// Starts a task whose failure is only an `Err` to `owner`. It still ends when the owner does.
    ///
    /// ```
    /// # use erl_bridge::{Exit, Runtime, Task, task::TaskError};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let task = Task::<()>::spawn_nolink(&me, async { Err(Exit::new("empty").into()) }).await?;
    /// assert!(matches!(task.join().await, Err(TaskError::Exit(reason)) if reason.is_atom("empty")));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`Self::spawn`] does.
    #[doc(alias = "async_nolink")]
    pub async fn spawn_nolink(owner: &Process, job: impl Into<Job<T>>) -> Result<Self, StartError> {
        Self::spawn_watching(owner, job.into(), |_| ()).await
    }

    pub(super) async fn spawn_watching(
        owner: &Process,
        job: Job<T>,
        tie: impl FnOnce(&Process) + Send + 'static,
    ) -> Result<Self, StartError> {
        let pid = owner.pid().clone();
        let (task, start) = Unstarted::new(owner, job, |task| {
            life::end_with(task, pid);
            tie(task);
        });
        Ok(task.started(owner.start(start.owned_by(owner)).await?).await)
    }

    /// The task's process.
    pub fn pid(&self) -> &Pid {
        &self.pid
    }

    /// Waits five seconds for the result. After a timeout, the task runs on.
    ///
    /// # Errors
    ///
    /// The task exits with no result, or the time runs out.
    #[doc(alias = "await")]
    pub async fn join(self) -> Result<T, TaskError> {
        self.join_timeout(TIMEOUT).await
    }

    /// Like [`Self::join`]. A timeout of `None` is `infinity`.
    ///
    /// # Errors
    ///
    /// It fails as [`Self::join`] does.
    pub async fn join_timeout(
        mut self,
        timeout: impl Into<Option<Duration>>,
    ) -> Result<T, TaskError> {
        self.try_join(timeout).await.unwrap_or(Err(TaskError::Timeout))
    }

    /// Waits for the result, and gives `None` if it does not come in time. The task can then be
    /// waited for again, or shut down. A result is given once; after it comes the exit `normal`.
    ///
    /// # Errors
    ///
    /// The task has exited with no result.
    ///
    /// # Cancel safety
    ///
    /// No result is lost when the future is dropped.
    #[doc(alias = "yield")]
    pub async fn try_join(
        &mut self,
        timeout: impl Into<Option<Duration>>,
    ) -> Option<Result<T, TaskError>> {
        let reason = match &mut self.end {
            End::Known(reason) => reason.clone(),
            End::Awaited(down) => within(timeout.into(), down).await?,
        };
        self.end = End::Known(reason.clone());
        let mut shared = self.shared.lock();
        // A quick task ends before it is monitored.
        let missed = shared.task.as_ref().filter(|_| reason.is_atom("noproc"));
        let reason = missed.and_then(|task| task.cell.exit_reason()).unwrap_or(reason);
        Some(shared.result.take().ok_or(TaskError::Exit(reason)))
    }

    /// Waits for all the results, and gives them in the order of the tasks. The first failure, or
    /// the timeout, ends the wait and leaves the other tasks running.
    ///
    /// ```
    /// # use erl_bridge::{Runtime, Task};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let first = Task::spawn(&me, async { Ok(1) }).await?;
    /// let second = Task::spawn(&me, async { Ok(2) }).await?;
    /// assert_eq!(Task::join_all([first, second], None).await?, [1, 2]);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// A task exits with no result, or the time runs out.
    #[doc(alias = "await_many")]
    pub async fn join_all(
        tasks: impl IntoIterator<Item = Self>,
        timeout: impl Into<Option<Duration>>,
    ) -> Result<Vec<T>, TaskError> {
        let mut waits = JoinSet::new();
        let timeout = timeout.into();
        for (index, task) in tasks.into_iter().enumerate() {
            let workers = task.owner.cell.runtime().executors().workers.clone();
            waits.spawn_on(async move { (index, task.join_timeout(None).await) }, &workers);
        }
        let all = async {
            let mut results = Vec::with_capacity(waits.len());
            while let Some((index, result)) = next_of(&mut waits).await {
                results.push((index, result?));
            }
            results.sort_unstable_by_key(|(index, _)| *index);
            Ok(results.into_iter().map(|(_, result)| result).collect())
        };
        within(timeout, all).await.unwrap_or(Err(TaskError::Timeout))
    }

    /// Unlinks the task, stops it and waits for its end. Gives `None` if it stopped as asked, and
    /// else its result or its failure.
    ///
    /// # Errors
    ///
    /// The task has exited for another reason, or had to be killed when its time was up.
    pub async fn shutdown(mut self, how: Shutdown) -> Option<Result<T, TaskError>> {
        let (signal, intended, limit) = match how {
            Shutdown::BrutalKill => ("kill", "killed", None),
            Shutdown::Timeout(time) => ("shutdown", "shutdown", Some(time)),
            Shutdown::Infinity => ("shutdown", "shutdown", None),
        };
        self.owner.unlink(&self.pid);
        self.owner.exit(&self.pid, signal);
        match self.try_join(limit).await {
            Some(Err(TaskError::Exit(reason))) if reason.is_atom(intended) => None,
            Some(outcome) => Some(outcome),
            None => {
                self.owner.exit(&self.pid, "kill");
                self.try_join(None).await
            }
        }
    }
}

/// The output of the next wait to end. None is aborted while the set lives, and none panics.
pub(super) async fn next_of<T: 'static>(waits: &mut JoinSet<T>) -> Option<T> {
    match waits.join_next().await? {
        Ok(output) => Some(output),
        // tokio is shutting down, and is about to drop this future too.
        Err(_) => std::future::pending().await,
    }
}

impl<T> fmt::Debug for Task<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Task").field(&self.pid).finish()
    }
}

/// Why a task gave no result.
///
/// ```
/// # use erl_bridge::{Runtime, Task, task::TaskError};
/// # use std::time::Duration;
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let endless = Task::<()>::spawn(&me, std::future::pending()).await?;
/// assert_eq!(endless.join_timeout(Duration::from_millis(1)).await, Err(TaskError::Timeout));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum TaskError {
    /// The time ran out.
    Timeout,
    /// The task exited with this reason.
    Exit(Term),
}

impl fmt::Display for TaskError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timeout => f.write_str("the task did not finish in time"),
            Self::Exit(reason) => write!(f, "the task exited with {}", reason.brief()),
        }
    }
}

impl Error for TaskError {}
