//! Work that belongs to a process and ends with it: subtasks, timers and blocking jobs.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::task::AbortHandle;

use super::handle::Process;
use crate::process::kernel::cell::{Extras, Lease};
use crate::process::kernel::report::report;
use crate::process::kernel::scope::Scoped;
use crate::process::sched::executors::Executor;
use crate::process::sched::{blocking, stack, thread, watchdog};
use crate::process::types::address::Address;
use crate::process::types::panic;
use crate::term::{EncodeError, Term};

/// A running subtask or timer. Dropping this handle leaves it running.
///
/// ```
/// # use erl_bridge::Runtime;
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let (sender, receiver) = tokio::sync::oneshot::channel::<()>();
/// let subtask = me.spawn(async move {
///     let _held = sender;
///     std::future::pending().await
/// });
/// subtask.cancel();
/// assert!(receiver.await.is_err());
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct Subtask {
    task: AbortHandle,
    /// Where it is listed, if it is a timer.
    timer: Option<(Arc<Extras>, u64)>,
}

impl Subtask {
    /// Drops the future at its next `await`. A timer's message may already have been sent.
    pub fn cancel(&self) {
        if let Some((extras, id)) = &self.timer {
            extras.timers.remove(*id);
        }
        self.task.abort();
    }
}

impl Process {
    /// Runs a future beside the process's own. It is dropped when the process ends.
    ///
    /// If it fails or panics, the process ends at once with that reason, as if by an exit signal
    /// that it does not trap: a server's `terminate` is not called.
    ///
    /// ```
    /// # use erl_bridge::{Process, Runtime};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// let process = Process::clone(&me);
    /// me.spawn(async move { Ok(process.send(process.pid(), "fetched")?) });
    /// assert_eq!(me.recv().await?.decode::<String>()?, "fetched");
    /// # Ok(()) }
    /// ```
    pub fn spawn(
        &self,
        future: impl Future<Output = anyhow::Result<()>> + Send + 'static,
    ) -> Subtask {
        self.spawn_on(Executor::Workers, stack::pinned(future))
    }

    pub(crate) fn spawn_on(
        &self,
        executor: Executor,
        future: impl Future<Output = anyhow::Result<()>> + Send + 'static,
    ) -> Subtask {
        const CALLBACK: panic::Callback = ("subtask", 0);

        let cell = self.cell.clone();
        let label = cell.kind().label.clone();
        let future = Box::pin(async move { panic::attempt(&label, CALLBACK, future).await });
        let scoped = Scoped::new(&cell, future);
        let task = self.cell.runtime().executors().get(executor).spawn(async move {
            let reason = match scoped.await {
                Some(Ok(Err(reason))) => reason,
                Some(Err(panic)) => panic.reason(&cell.kind().label, CALLBACK),
                Some(Ok(Ok(()))) | None => return,
            };
            report(&cell, "ends because a subtask failed", &reason);
            cell.exit(reason);
        });
        Subtask { task: task.abort_handle(), timer: None }
    }

    /// Runs blocking or long work on a thread of its own, and waits for it.
    ///
    /// A thread cannot be cancelled: if the process ends, the job runs on, and the next
    /// incarnation waits up to five seconds for it. A long job can look at [`Self::is_alive`].
    ///
    /// ```
    /// # use erl_bridge::Runtime;
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let sum = me.blocking(|| (1..=1000).sum::<u64>()).await;
    /// assert_eq!(sum, 500_500);
    /// # Ok(()) }
    /// ```
    ///
    /// # Panics
    ///
    /// If `job` panics.
    pub async fn blocking<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> T {
        let lease = Lease::new(&self.cell);
        let (sender, result) = tokio::sync::oneshot::channel();
        blocking::spawn(&self.cell, move || {
            // A result that nobody waits for is dropped here, while the lease is still held.
            drop(sender.send(panic::catch(job)));
            drop(lease);
        });
        match result.await {
            Ok(Ok(value)) => value,
            Ok(Err(panic)) => panic.resume(),
            // tokio is shutting down, and is about to drop this future too.
            Err(_) => std::future::pending().await,
        }
    }

    /// Has the process's own thread run `job` last, to drop what cannot leave that thread.
    pub(crate) fn at_end_of_thread(&self, job: impl FnOnce() + 'static) {
        let lease = Lease::new(&self.cell);
        thread::at_end(move || {
            let cell = lease.cell();
            if let Err(panic) = watchdog::blocking(cell.clone(), || panic::catch(job)) {
                let reason = panic.reason(&cell.kind().label, ("drop", 1));
                report(cell, "panicked while it was dropped", &reason);
            }
        });
    }

    /// Sends a message after a delay, unless the timer is cancelled or this process ends first.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Runtime};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # use std::time::Duration;
    /// let mut me = Runtime::new()?.attach();
    /// me.send_after(Duration::from_millis(1), me.pid(), Atom::from("ring"))?;
    /// assert!(me.recv().await?.is_atom("ring"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The message cannot be a term, and no timer is started.
    pub fn send_after(
        &self,
        delay: Duration,
        to: impl Into<Address>,
        message: impl Serialize,
    ) -> Result<Subtask, EncodeError> {
        Ok(self.send_later(delay, None, to.into(), Term::encode(message)?))
    }

    /// Sends a message after every `period`, which is at least a millisecond, until the timer is
    /// cancelled or this process ends.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Runtime};
    /// # use std::time::Duration;
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// let timer = me.send_interval(Duration::from_millis(1), me.pid(), Atom::from("tick"))?;
    /// for _ in 0..3 {
    ///     assert!(me.recv().await?.is_atom("tick"));
    /// }
    /// timer.cancel();
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The message cannot be a term, and no timer is started.
    pub fn send_interval(
        &self,
        period: Duration,
        to: impl Into<Address>,
        message: impl Serialize,
    ) -> Result<Subtask, EncodeError> {
        let period = period.max(Duration::from_millis(1));
        Ok(self.send_later(period, Some(period), to.into(), Term::encode(message)?))
    }

    pub(crate) fn send_later(
        &self,
        delay: Duration,
        period: Option<Duration>,
        to: Address,
        message: Term,
    ) -> Subtask {
        let cell = self.cell.clone();
        let extras = cell.extras();
        // The control thread may have a clock of its own, as in a test.
        let (id, due) = {
            let _clock = cell.runtime().executors().control.enter();
            extras.timers.insert(delay, period, to, message)
        };
        let timer = Some((extras.clone(), id));
        let task = self.spawn_on(Executor::Control, async move {
            let mut next = Some(due);
            while let Some(due) = next {
                tokio::time::sleep_until(due).await;
                next = extras.timers.fire(id, &cell);
            }
            Ok(())
        });
        Subtask { timer, ..task }
    }
}
