//! The rules of the distribution protocol. Nothing here has a socket, a clock or a lock.

pub(super) mod control;
pub(super) mod error;
pub(super) mod flags;
pub(super) mod name;
pub(super) mod setup;
pub(super) mod tick;
