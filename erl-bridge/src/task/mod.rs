//! Tasks: processes that do one job and end, as Elixir's `Task` has them.
//!
//! | Elixir | Here |
//! |---|---|
//! | `async`, `async_nolink` | [`Task::spawn`], [`Task::spawn_nolink`] |
//! | `await`, `await_many` | [`Task::join`], [`Task::join_all`] |
//! | `yield`, `shutdown` | [`Task::try_join`], [`Task::shutdown`] |
//! | `start`, `start_link`, `child_spec` | [`Start::task`](crate::Start::task), [`Child::task`](crate::Child::task) |
//! | `async_stream` | [`Task::stream`] |
//! | `Task.Supervisor` | [`TaskSupervisor`], [`Client`] |
//!
//! ```
//! use erl_bridge::{Runtime, Task};
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! let me = Runtime::new()?.attach();
//! let task = Task::spawn(&me, async { Ok(6 * 7) }).await?;
//! assert_eq!(task.join().await?, 42);
//! # Ok(()) }
//! ```
//!
//! This layer uses `supervisor` and those below it.

pub(crate) mod exported;
mod function;
mod handle;
mod job;
mod life;
mod stream;
pub(crate) mod supervisor;

pub use function::{BlockingFn, TaskFn};
pub use handle::{Task, TaskError};
pub use job::Job;
pub use stream::Stream;
pub use supervisor::{Client, TaskSupervisor};

/// Elixir's default, for `await` and for each item of a stream.
const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(5);
