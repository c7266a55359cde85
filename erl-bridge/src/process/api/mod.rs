//! What users call. This folder uses `kernel`, `sched` and `types`.

pub(super) mod call;
pub(super) mod caller;
pub(super) mod erpc;
pub(super) mod handle;
pub(super) mod mailbox;
pub(super) mod source;
pub(super) mod start;
pub(super) mod stream;
pub(super) mod subtask;
