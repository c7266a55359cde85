//! Many tasks, a few at a time.

use std::fmt;
use std::num::NonZero;
use std::time::Duration;

use foldhash::HashMap;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use super::handle::next_of;
use super::{Job, TIMEOUT, Task, TaskError, life};
use crate::process::Process;
use crate::process::deadline::within;

/// The results of [`Task::stream`]. Dropping it kills the tasks that are still running.
///
/// ```
/// # use erl_bridge::{Runtime, Task, task::Job};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let jobs = [Job::from(std::future::pending()), Job::from(async { Ok("quick") })];
/// let mut results = Task::stream(&me, jobs).max_concurrency(2).timeout(None).unordered();
/// assert_eq!(results.next().await, Some(Ok("quick")));
/// # Ok(()) }
/// ```
#[must_use = "no task starts until `next` is called"]
pub struct Stream<'a, T> {
    owner: Process,
    jobs: Box<dyn Iterator<Item = Job<T>> + Send + 'a>,
    max_concurrency: usize,
    timeout: Option<Duration>,
    ordered: bool,
    running: JoinSet<(u64, Result<T, TaskError>)>,
    started: u64,
    given: u64,
    /// Results that wait for an earlier one.
    early: HashMap<u64, Result<T, TaskError>>,
}

impl<T: Send + 'static> Task<T> {
    /// Runs each job as a task, a bounded number at a time. Jobs are taken as room is made, so
    /// there may be no end of them. A task that fails is an `Err` item, and the others go on.
    ///
    /// ```
    /// use erl_bridge::{Runtime, Task};
    ///
    /// # #[tokio::main] async fn main() -> anyhow::Result<()> {
    /// # let me = Runtime::new()?.attach();
    /// let jobs = (1..=4).map(async |n| Ok(n * n));
    /// let mut squares = Task::stream(&me, jobs).max_concurrency(2);
    /// let mut sum = 0;
    /// while let Some(square) = squares.next().await {
    ///     sum += square?;
    /// }
    /// assert_eq!(sum, 30);
    /// # Ok(()) }
    /// ```
    #[doc(alias = "async_stream")]
    pub fn stream<'a, J: Into<Job<T>>>(
        owner: &Process,
        jobs: impl IntoIterator<Item = J, IntoIter: Send + 'a>,
    ) -> Stream<'a, T> {
        Stream {
            owner: owner.clone(),
            jobs: Box::new(jobs.into_iter().map(|job| job.into()).fuse()),
            max_concurrency: std::thread::available_parallelism().map_or(2, NonZero::get),
            timeout: Some(TIMEOUT),
            ordered: true,
            running: JoinSet::new(),
            started: 0,
            given: 0,
            early: HashMap::default(),
        }
    }
}

impl<T: Send + 'static> Stream<'_, T> {
    /// How many tasks may run at once. The default is the number of cores.
    ///
    /// # Panics
    ///
    /// If `tasks` is zero.
    pub fn max_concurrency(mut self, tasks: usize) -> Self {
        assert!(tasks > 0, "max_concurrency must be at least 1");
        self.max_concurrency = tasks;
        self
    }

    /// How long each task may take from its own start. It is then killed, and its item is
    /// [`TaskError::Timeout`]. The default is five seconds, and `None` is for ever.
    pub fn timeout(mut self, timeout: impl Into<Option<Duration>>) -> Self {
        self.timeout = timeout.into();
        self
    }

    /// Gives each result when it comes, not in the order of the jobs. No result is then held back
    /// behind a slow task.
    pub fn unordered(mut self) -> Self {
        self.ordered = false;
        self
    }

    /// The next result, or `None` after the last. Tasks are only started while this is awaited.
    ///
    /// # Errors
    ///
    /// That task has exited with no result, or its time has run out. The others go on.
    ///
    /// # Cancel safety
    ///
    /// No result is lost when the future is dropped.
    pub async fn next(&mut self) -> Option<Result<T, TaskError>> {
        loop {
            if let Some(result) = self.early.remove(&self.given) {
                self.given += 1;
                return Some(result);
            }
            while self.running.len() < self.max_concurrency
                && let Some(job) = self.jobs.next()
            {
                let index = self.started;
                let item = item(self.owner.clone(), job, self.timeout);
                let workers = &self.owner.cell.runtime().executors().workers;
                self.running.spawn_on(async move { (index, item.await) }, workers);
                self.started += 1;
            }
            let (index, result) = next_of(&mut self.running).await?;
            self.early.insert(if self.ordered { index } else { self.given }, result);
        }
    }
}

/// The task is killed when this future is dropped, however far its start has come.
async fn item<T: Send + 'static>(
    owner: Process,
    job: Job<T>,
    timeout: Option<Duration>,
) -> Result<T, TaskError> {
    let (wanted, unwanted) = oneshot::channel::<()>();
    let (overdue, mut was_overdue) = oneshot::channel();
    let limit = async move {
        if within(timeout, unwanted).await.is_none() {
            let _ = overdue.send(());
        }
        "killed".into()
    };
    let task = Task::spawn_watching(&owner, job, |task| life::end_on(task, limit)).await;
    let result = match task {
        Ok(task) => task.join_timeout(None).await,
        Err(error) => Err(TaskError::Exit(error.reason())),
    };
    drop(wanted);
    result.map_err(|error| was_overdue.try_recv().map_or(error, |()| TaskError::Timeout))
}

impl<T> fmt::Debug for Stream<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut stream = f.debug_struct("Stream");
        stream.field("started", &self.started).field("given", &self.given).finish_non_exhaustive()
    }
}
