//! Processes: identity, mailbox, names, links, monitors, timers and subtasks.
//!
//! A process behaves the same wherever it runs. All that it does to others is an *effect*. A
//! process started from the BEAM hands its effects, in order, to its proxy there; any other is
//! *native*, and this runtime carries them out.
//!
//! ```
//! use erl_bridge::{Runtime, Start};
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! let mut me = Runtime::new()?.attach();
//! let parent = me.pid().clone();
//! me.start_link(Start::process(async move |child| Ok(child.send(parent, "hello")?))).await?;
//! assert_eq!(me.recv().await?.decode::<String>()?, "hello");
//! # Ok(()) }
//! ```
//!
//! This layer uses only `term`.

mod address;
mod bound;
pub(crate) mod call;
pub(crate) mod caller;
pub(crate) mod cell;
mod control;
pub(crate) mod deadline;
mod direct;
pub(crate) mod effect;
mod erpc;
mod handle;
mod incarnation;
mod linger;
pub(crate) mod mailbox;
pub(crate) mod native;
pub(crate) mod panic;
mod patience;
pub(crate) mod reason;
pub(crate) mod runtime;
mod scope;
mod sink;
pub(crate) mod start;
mod subtask;
mod tables;
pub(crate) mod threads;
pub(crate) mod turn;
pub(crate) mod via;
mod watchdog;

pub use address::{Address, Name};
pub use bound::Overflow;
pub use call::CallError;
pub use caller::Caller;
pub(crate) use control::carrying;
pub use erpc::{ErpcError, Mfa};
pub use handle::{Process, RegisterError};
pub use mailbox::Mailbox;
pub use reason::{Exit, Ignore};
pub use runtime::Runtime;
pub(crate) use scope::report;
pub use sink::Sink;
pub use start::{Start, StartError};
pub use subtask::Subtask;
