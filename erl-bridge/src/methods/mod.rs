//! Rust methods as Elixir and Erlang functions.
//!
//! [`server`](macro@crate::server) makes the methods of a type into a `gen_server`,
//! [`handle`](macro@crate::handle) into those of an opaque term, and
//! [`functions`](macro@crate::functions) into plain functions. This module has the types that such
//! methods take and return.
//!
//! This layer uses `server` and those below it.

#![allow(missing_docs, reason = "what the macros' code names is `pub`, and is not for users")]

mod call;
#[warn(missing_docs)]
mod cancel;
mod client;
#[doc(hidden)]
pub mod expansion;
#[warn(missing_docs)]
mod fun;
pub(crate) mod functions;
pub(crate) mod handle;
mod held;
pub(crate) mod in_caller;
mod invoke;
mod refusal;
mod returns;
mod scope;
mod server;
mod thread;
mod wait;
mod watch;

pub use cancel::Cancel;
pub use fun::{Arguments, Fun, FunError, Receiver};
pub use handle::{Handle, HandleError};
