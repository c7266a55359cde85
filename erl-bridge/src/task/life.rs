//! The process that runs a job.

use std::sync::Arc;

use super::Job;
use crate::process::cell::Kind;
use crate::process::sched::executors::Executor;
use crate::process::types::log::{Level, Report};
use crate::process::{Process, Start, panic, reason};
use crate::supervisor::{Child, Restart};
use crate::term::put::build;
use crate::term::{Pid, Term};

const LABEL: &str = "task";

/// A task that is never restarted, and so need not wait for an earlier one to be dropped.
pub(super) fn one_off() -> Kind {
    Kind { one_off: true, ..Kind::new(LABEL, Executor::Workers) }
}

/// Logs the reason, unless it is an intended one, and returns it.
pub(super) fn fail(task: &Process, reason: Term) -> Term {
    if !reason::is_clean(&reason) {
        let report = Report::about(Level::Error, "process").text(" terminating\nReason: ");
        let fields = [("reason", reason.clone()), ("starter", build(task.cell.origin()))];
        task.cell.report(report.reason(&reason).structured("task", fields));
    }
    reason
}

/// Ends the task when `event` gives a reason, even if its job never yields.
pub(super) fn end_on(task: &Process, event: impl Future<Output = Term> + Send + 'static) {
    let cell = task.cell.clone();
    task.spawn_on(Executor::Control, async move {
        cell.exit(event.await);
        Ok(())
    });
}

/// Half a link: the owner's end is the task's, but not the other way round.
pub(super) fn end_with(task: &Process, owner: Pid) {
    let process = task.clone();
    end_on(task, async move {
        process.watch(&owner).down().await;
        "shutdown".into()
    });
}

/// `make` runs inside the new process.
fn unawaited<T: Send + 'static>(
    kind: Kind,
    make: impl FnOnce() -> Job<T> + Send + 'static,
) -> Start {
    Start::new(kind, async |task, _| {
        task.ack("ok");
        let job = async { make().run(&task).await.map(drop) };
        match panic::attempt(&task.cell.kind().label, ("run", 1), job).await {
            Ok(()) => "normal".into(),
            Err(reason) => fail(&task, reason),
        }
    })
}

impl Start {
    /// A task whose result nobody waits for. It exits with `normal` when its job succeeds.
    ///
    /// ```
    /// # use erl_bridge::{Runtime, Start, term::Exited};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// me.trap_exit(true);
    /// me.start_link(Start::task(async { Ok(()) })).await?;
    /// assert!(me.recv().await?.decode::<Exited>()?.reason.is_atom("normal"));
    /// # Ok(()) }
    /// ```
    pub fn task<T: Send + 'static>(job: impl Into<Job<T>>) -> Self {
        let job = job.into();
        unawaited(one_off(), || job)
    }
}

impl Child {
    /// A task; see [`Start::task`]. `make` gives the job at each start. As in Elixir, the child is
    /// [temporary](Restart::Temporary) unless you say otherwise.
    ///
    /// ```
    /// # use erl_bridge::{Child, Process, Runtime, Start, Supervisor};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// me.register("me").await?;
    /// let warm_up = Child::task("warm_up", async || {
    ///     Ok(Process::current().expect("a task is a process").send("me", "warm")?)
    /// });
    /// me.start_link(Start::supervisor(Supervisor::one_for_one().child(warm_up))).await?;
    /// assert_eq!(me.recv().await?.decode::<String>()?, "warm");
    /// # Ok(()) }
    /// ```
    pub fn task<T: Send + 'static, J: Into<Job<T>>>(
        id: impl Into<Term>,
        make: impl Fn() -> J + Send + Sync + 'static,
    ) -> Self {
        let make = Arc::new(make);
        let start = move || {
            let make = make.clone();
            unawaited(Kind::new(LABEL, Executor::Workers), move || make().into())
        };
        Self::from_start(id.into(), LABEL.into(), start).restart(Restart::Temporary)
    }
}
