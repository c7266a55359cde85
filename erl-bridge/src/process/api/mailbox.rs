//! The receiving end of a process.

use std::future::poll_fn;
use std::ops::Deref;
use std::sync::Arc;

use super::handle::Process;
use crate::process::kernel::cell::{Cell, Kind};
use crate::process::kernel::queue::{Message, Overflow, whole_cast};
use crate::process::kernel::runtime::Runtime;
use crate::process::sched::executors::Executor;
use crate::process::types::reason::Exit;
use crate::term::Term;

impl Runtime {
    /// Makes the calling code a process, so that it can start, call and monitor others.
    ///
    /// The process exits with `normal` when the mailbox is dropped. A supervisor that it started
    /// with a link then stops its children, as for any parent.
    ///
    /// ```
    /// # use erl_bridge::{Runtime, term::Down};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let runtime = Runtime::confined_to(tokio::runtime::Handle::current());
    /// let (mut me, other) = (runtime.attach(), runtime.attach());
    /// me.monitor(other.pid());
    /// drop(other);
    /// assert!(me.recv().await?.decode::<Down>()?.reason.is_atom("normal"));
    /// # Ok(()) }
    /// ```
    pub fn attach(&self) -> Mailbox {
        Mailbox::new(self.new_cell(Kind::new("attached", Executor::Workers), None), true)
    }
}

impl Process {
    /// Limits the mailbox, which is unbounded by default, as in OTP.
    ///
    /// `'EXIT'` and `'DOWN'` messages and those of `sys` always get in, and so do replies to this
    /// process's own calls. The first drop is logged, and the next after the mailbox has been
    /// empty. What is already waiting stays.
    ///
    /// ```
    /// # use erl_bridge::{Runtime, process::Overflow};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let mut me = Runtime::new()?.attach();
    /// me.bound_mailbox(1, Overflow::DropOldest);
    /// me.send(me.pid(), "stale")?;
    /// me.send(me.pid(), "fresh")?;
    /// assert_eq!(me.recv().await?.decode::<String>()?, "fresh");
    /// # Ok(()) }
    /// ```
    pub fn bound_mailbox(&self, limit: usize, policy: Overflow) {
        self.cell.bound_mailbox(limit, policy);
    }

    /// How many messages are waiting.
    pub fn mailbox_len(&self) -> usize {
        self.cell.mailbox_len()
    }
}

/// A process's messages, in the order they came. It is unbounded, as in OTP, unless it is
/// [given a bound](Process::bound_mailbox).
///
/// It dereferences to the [`Process`] that it belongs to.
///
/// ```
/// # use erl_bridge::{Exit, Runtime};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let mut me = Runtime::new()?.attach();
/// me.send(me.pid(), 1)?;
/// assert_eq!(me.recv().await?.decode::<u8>()?, 1);
///
/// me.exit(me.pid(), "tired");
/// assert_eq!(me.recv().await, Err(Exit::new("tired")));
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Mailbox {
    process: Process,
    /// No task runs this process, so it lasts as long as the mailbox.
    attached: bool,
}

impl Mailbox {
    pub(super) fn new(cell: Arc<Cell>, attached: bool) -> Self {
        Self { process: Process { cell }, attached }
    }

    /// Waits for the next message.
    ///
    /// # Errors
    ///
    /// It fails with the exit reason once the process has been ended by a signal. Only a process
    /// from [`Runtime::attach`] gets to see that; any other is dropped.
    ///
    /// # Cancel safety
    ///
    /// No message is lost when the future is dropped, so it can be used with a timeout.
    pub async fn recv(&mut self) -> Result<Term, Exit> {
        loop {
            match poll_fn(|cx| self.cell.poll_message(cx, None)).await? {
                Message::Term(term) | Message::Retained(term, _) => return Ok(term),
                Message::Cast(cast) => return Ok(whole_cast(&cast)),
                // Only a server is sent these, and it does not receive through here.
                Message::Call(..) | Message::Direct(_) => {}
            }
        }
    }
}

impl Deref for Mailbox {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        if self.attached {
            self.process.cell.exit("normal".into());
        }
    }
}
