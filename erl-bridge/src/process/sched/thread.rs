//! The thread of a process that has one to itself, and may block it.

use std::cell::Cell;
use std::{io, thread};

use tokio::runtime::Handle;

use super::park;

thread_local! {
    static IS_OWN: Cell<bool> = const { Cell::new(false) };
    static LAST_JOB: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

/// The task is made on the new thread, so that none is dropped if the system refuses that.
pub(super) fn spawn<F: Future<Output = ()>>(
    workers: Handle,
    stack_size: usize,
    task: impl FnOnce() -> F + Send + 'static,
) -> io::Result<()> {
    let life = move || {
        let _runtime = workers.enter();
        IS_OWN.set(true);
        park::until_ready(task());
        if let Some(job) = LAST_JOB.take() {
            job();
        }
    };
    thread::Builder::new()
        .name("erl-bridge-own".into())
        .stack_size(stack_size)
        .spawn(life)
        .map(drop)
}

/// Whether this thread is a process's own.
pub(crate) fn is_own() -> bool {
    IS_OWN.get()
}

/// Runs `job` on this thread once its process has ended and the process's future has been dropped.
pub(in crate::process) fn at_end(job: impl FnOnce() + 'static) {
    LAST_JOB.set(Some(Box::new(job)));
}
