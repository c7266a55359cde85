//! The scheduler: which thread polls a process, and when.
//!
//! A process is polled by its tokio task, or by its proxy on a BEAM scheduler while it is *inline*.
//! The task of a supervisor is on the control thread, and that of any other process on the workers,
//! unless the process has a [`thread`] of its own.
//! The future lies in the process, and one atomic word says who may poll it:
//!
//! | State | Meaning |
//! |---|---|
//! | idle | The process waits for a wake. |
//! | notified | The poller has been told to come. A process begins so, and is told at its start. |
//! | running | One thread has the future. A process whose future is gone stays so for ever. |
//! | running, notified | A wake has come during the poll. |
//!
//! | Transition | Made by | From | To | Whoever makes it then |
//! |---|---|---|---|---|
//! | `start` | the starter, once | notified | notified, perhaps inline | tells the poller |
//! | `notify` | any waker | idle | notified | tells the poller; a proxy that wakes its own process just polls |
//! | | | running | running, notified | does nothing |
//! | `notify_task` | an exit, or the proxy after overruns | any | notified, and never again inline | tells the task, unless it is running or has been told |
//! | `begin_inline_poll` | the proxy | notified, inline | running | polls |
//! | `begin_inline_call` | the proxy, with a call | idle, inline | running | offers the call, which counts as a poll |
//! | `repeat_inline_poll` | the proxy | running, notified, inline | running | polls again |
//! | `begin_poll` | the task | any but inline | running | polls |
//! | `end_poll` | whoever polled | running | idle | does nothing |
//! | | | running, notified | notified | tells the poller |
//!
//! So one poller is told once for each run of wakes, and no wake is lost. A task that [spins](spin)
//! stays running, and watches for the flag. The task is spawned when it is first told to come, so a
//! process that is inline all its life never has one.
//!
//! This folder uses only `types`, and knows a process through the trait [`task::Runnable`].

pub(super) mod blocking;
pub(crate) mod executors;
pub(crate) mod park;
mod poll_fn;
mod spin;
pub(crate) mod stack;
mod state;
pub(super) mod task;
pub(crate) mod thread;
pub(super) mod watchdog;

pub(crate) use self::poll_fn::poll_fn;
