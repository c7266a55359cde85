//! The machinery of a process: its cell, its runtime, and the delivery of signals.
//!
//! Those three refer to each other, and that circle stays in this folder. Only `cell/` locks a cell.
//! This folder uses `sched` and `types`.

pub(crate) mod cell;
pub(crate) mod deadline;
mod directory;
mod gate;
pub(crate) mod incarnation;
pub(crate) mod inline_call;
pub(crate) mod launch;
pub(crate) mod life;
pub(crate) mod queue;
pub(crate) mod reply_to;
pub(crate) mod report;
pub(crate) mod request;
pub(crate) mod runtime;
pub(crate) mod scope;
pub(crate) mod signals;
pub(crate) mod timers;
pub(crate) mod via;
