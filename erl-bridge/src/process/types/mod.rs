//! Values, with no lock and no thread. This folder uses only `term`.

pub(super) mod address;
pub(crate) mod effect;
pub(super) mod links;
pub(crate) mod log;
pub(super) mod maps;
pub(crate) mod panic;
pub(crate) mod reason;
pub(crate) mod signal;
