//! The process that runs a job.

use std::sync::Arc;

use super::Job;
use crate::process::cell::Kind;
use crate::process::threads::Lane;
use crate::process::{Process, Start, report};
use crate::supervisor::{Child, Restart};
use crate::term::{Pid, Term};

pub(super) const LABEL: &str = "task";

/// A task that is never restarted, and so need not wait for an earlier one to be dropped.
pub(super) fn one_off() -> Kind {
    Kind { one_off: true, ..Kind::new(LABEL, Lane::Worker) }
}

/// Logs the reason, unless it is an intended one, and returns it.
pub(super) fn fail(task: &Process, reason: Term) -> Term {
    report(&task.cell, "terminating", &reason);
    reason
}

/// Ends the task when `event` gives a reason, even if its job never yields.
pub(super) fn end_on(task: &Process, event: impl Future<Output = Term> + Send + 'static) {
    let cell = task.cell.clone();
    task.spawn_on(Lane::Control, async move {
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
    Start::plain(kind, async |task| make().run(&task).await.map(drop))
}

impl Start {
    /// A task whose result nobody waits for. It exits with `normal` when its job succeeds.
    pub fn task<T: Send + 'static>(job: impl Into<Job<T>>) -> Self {
        let job = job.into();
        unawaited(one_off(), || job)
    }
}

impl Child {
    /// A task; see [`Start::task`]. `make` gives the job at each start. As in Elixir, the child is
    /// [temporary](Restart::Temporary) unless you say otherwise.
    pub fn task<T: Send + 'static, J: Into<Job<T>>>(
        id: impl Into<Term>,
        make: impl Fn() -> J + Send + Sync + 'static,
    ) -> Self {
        let make = Arc::new(make);
        let start = move || {
            let make = make.clone();
            unawaited(Kind::new(LABEL, Lane::Worker), move || make().into())
        };
        Self::from_start(id.into(), LABEL.into(), start).restart(Restart::Temporary)
    }
}
