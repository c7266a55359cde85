//! Processes: identity, mailbox, names, links, monitors, timers and subtasks.
//!
//! A process behaves the same wherever it runs. All that it does to others is an *effect*. A
//! process started from the BEAM hands its effects, in order, to its proxy there. For a process
//! with no proxy, this runtime carries them out.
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
//! This layer uses only `term` and `sync`. Within it, `api` uses `kernel`, which uses `sched`, which
//! uses `types`.

mod api;
pub(crate) mod kernel;
pub(crate) mod sched;
pub(crate) mod types;

pub use api::call::CallError;
pub use api::caller::Caller;
pub use api::erpc::{ErpcError, Mfa};
pub use api::handle::{Process, RegisterError};
pub use api::mailbox::Mailbox;
pub use api::source::Source;
pub use api::start::StartError;
pub use api::stream::Sink;
pub use api::subtask::Subtask;
pub use kernel::launch::Start;
pub use kernel::queue::Overflow;
pub use kernel::runtime::Runtime;
pub use types::address::{Address, Name};
pub use types::reason::{Exit, Ignore};

pub(crate) use api::caller::LaterReply;
pub(crate) use kernel::report::report;
pub(crate) use kernel::{cell, deadline};
pub(crate) use types::{effect, panic, reason};
