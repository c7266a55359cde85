//! Waits for a future on a server's own thread.

use std::cell::OnceCell;

use super::Cancel;
use super::expansion::Outcome;
pub(super) use crate::process::sched::park::block_on;

thread_local! {
    /// On a server's own thread, this tells when the server has ended.
    static SERVER_ENDED: OnceCell<Cancel> = const { OnceCell::new() };
}

pub(super) fn become_server_thread(ended: Cancel) {
    SERVER_ENDED.with(|cell| drop(cell.set(ended)));
}

pub(super) fn is_server_thread() -> bool {
    SERVER_ENDED.with(|cell| cell.get().is_some())
}

/// On a server's own thread, the future is dropped when the server ends, as it is on a worker.
pub(super) fn while_server_lives(future: impl Future<Output = Outcome>) -> Outcome {
    match SERVER_ENDED.with(|cell| cell.get().cloned()) {
        Some(ended) => block_on(ended.or_run(future)),
        None => block_on(future),
    }
}
