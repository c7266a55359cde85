//! What a task does.

use std::fmt;
use std::pin::Pin;

use anyhow::Result;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;

use crate::process::sched::stack;
use crate::process::{ErpcError, Exit, Mfa, Process};
use crate::term::put::build;
use crate::term::{Atom, Term};

type Running<T> = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

/// The work of one task. Any future of an `anyhow::Result` converts to one.
///
/// An `Err` ends the task with an exit reason, as in a server's callback: return an [`Exit`] to
/// choose it. Within a job, [`Process::current`] is its task.
///
/// ```
/// # use erl_bridge::{Runtime, Task, task::Job};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let sum = Job::blocking(|| Ok((1..=1000).sum::<u64>()));
/// assert_eq!(Task::spawn(&me, sum).await?.join().await?, 500_500);
/// # Ok(()) }
/// ```
#[must_use = "run it as a task"]
pub struct Job<T>(Box<dyn FnOnce(Process) -> Running<T> + Send>);

impl<T: Send + 'static> Job<T> {
    fn new<F>(make: impl FnOnce(Process) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Result<T>> + Send + 'static,
    {
        Self(Box::new(|process| Box::pin(stack::boxed(size_of::<T>(), || make(process)))))
    }

    /// Blocking or long work, on a thread of its own.
    ///
    /// A thread cannot be cancelled. If the task is ended, work that has begun runs on and its
    /// result is dropped; it can look at [`Process::is_alive`] to give up early.
    pub fn blocking(work: impl FnOnce() -> Result<T> + Send + 'static) -> Self {
        Self::new(async |process| {
            let task = process.clone();
            let unless_ended = move || match task.cell.exit_reason() {
                Some(reason) => Err(Exit::new(reason).into()),
                None => work(),
            };
            process.blocking(unless_ended).await
        })
    }

    /// A BEAM function, in a process on `node` that is killed if the task ends first. If it
    /// crashes, the task ends with the same reason.
    ///
    /// That node must have the `erl_bridge` application. For a process that was started from the
    /// BEAM, `process.pid().node()` is that node.
    ///
    /// ```
    /// # use erl_bridge::{Mfa, Runtime, Task, task::Job};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let job = Job::<Vec<u8>>::beam("shop@host", Mfa::new("lists", "seq", (1, 3)));
    ///
    /// // This runtime is in no cluster.
    /// let me = Runtime::new()?.attach();
    /// let error = Task::spawn_nolink(&me, job).await?.join().await.unwrap_err();
    /// assert_eq!(error.to_string(), "the task exited with {nodedown,shop@host}");
    /// # Ok(()) }
    /// ```
    pub fn beam(node: impl Into<Atom>, function: Mfa) -> Self
    where
        T: DeserializeOwned,
    {
        let node = node.into();
        Self::new(async move |process| {
            let guarded =
                Mfa::new("erl_bridge_job", "run_for", (process.pid(), function.to_term()?));
            match process.erpc::<Term>(&node, guarded, None).await {
                Ok(result) => Ok(result.decode()?),
                Err(ErpcError::Exit(reason) | ErpcError::Signal(reason)) => {
                    Err(Exit::new(reason).into())
                }
                Err(ErpcError::NodeDown(node)) => Err(Exit::new(build(("nodedown", node))).into()),
                Err(ErpcError::Error { reason, .. }) if reason.is_atom("undef") => {
                    anyhow::bail!("{node} does not have the erl_bridge application")
                }
                Err(error) => Err(error.into()),
            }
        })
    }

    /// Runs jobs side by side as one task, and gives their results in the order of the jobs. The
    /// first that fails ends the task with its reason, and so ends the rest.
    ///
    /// ```
    /// use erl_bridge::{Runtime, Task, task::Job};
    ///
    /// # #[tokio::main] async fn main() -> anyhow::Result<()> {
    /// # let me = Runtime::new()?.attach();
    /// let batch = Job::batch([Job::from(async { Ok(1) }), Job::blocking(|| Ok(2))]);
    /// assert_eq!(Task::spawn(&me, batch).await?.join().await?, [1, 2]);
    /// # Ok(()) }
    /// ```
    pub fn batch(jobs: impl IntoIterator<Item = impl Into<Self>>) -> Job<Vec<T>> {
        let jobs: Vec<Self> = jobs.into_iter().map(Into::into).collect();
        Job::new(async |process| {
            let mut pending = Vec::with_capacity(jobs.len());
            for job in jobs {
                let (sender, result) = oneshot::channel();
                let running = job.run(&process);
                process.spawn(async { running.await.map(|value| drop(sender.send(value))) });
                pending.push(result);
            }
            let mut results = Vec::with_capacity(pending.len());
            for result in pending {
                // A job that gives no result is about to end the process with its own reason.
                let Ok(value) = result.await else { return std::future::pending().await };
                results.push(value);
            }
            Ok(results)
        })
    }

    /// None of the user's code runs until the future is polled.
    pub(crate) fn run(self, task: &Process) -> Running<T> {
        self.0(task.clone())
    }
}

impl<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static> From<F> for Job<T> {
    fn from(future: F) -> Self {
        let future = stack::pinned(future);
        Self::new(|_| future)
    }
}

impl<T> fmt::Debug for Job<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").finish_non_exhaustive()
    }
}
