//! What the processes of one node share.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{fmt, io};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::cell::{Cell, Kind};
use super::directory::Directory;
use super::incarnation::{Exiting, Living};
use super::signals::Network;
use crate::process::sched::executors::{Executors, Settings};
use crate::process::types::panic;
use crate::term::{Atom, Pid, Reference};

/// A set of processes with one space of names: a node. Cloning gives another handle to it.
///
/// A program with no BEAM makes one and [attaches](Self::attach) to it. A
/// [`Node`](crate::node::Node), a port program and a NIF library each bring their own.
///
/// ```
/// # use erl_bridge::{Agent, Runtime, Start};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// let count = me.start_link(Start::agent(|| 7)).await?;
/// assert_eq!(Agent::<i32>::new(&me, count).get(|count| *count).await?, 7);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Runtime(Arc<Shared>);

struct Shared {
    node: Atom,
    creation: u32,
    executors: Executors,
    counter: AtomicU64,
    directory: Directory,
    exiting: Exiting,
    with_proxies: Living,
    network: Option<Arc<dyn Network>>,
    pending: Mutex<HashMap<Reference, Box<dyn Any + Send>>>,
}

impl Runtime {
    /// Callbacks run on the tokio runtime that this is called from, or on a pool of the library's
    /// if there is none. Supervisors and timers run on a thread of their own.
    ///
    /// # Errors
    ///
    /// The system refuses a thread or a descriptor.
    pub fn new() -> io::Result<Self> {
        Ok(Self::unconnected(Executors::start(Settings::default())?))
    }

    /// Everything runs on the given tokio runtime, supervisors too. That suits tests under tokio's
    /// paused clock. In production, a callback that never yields could then hold up supervision.
    pub fn confined_to(tokio: Handle) -> Self {
        Self::unconnected(Executors {
            stack_size: Settings::default().stack_size,
            workers: tokio.clone(),
            control: tokio,
            spin: Duration::ZERO,
            spinning: Arc::default(),
        })
    }

    /// Its references can reach a BEAM, so the name is one that no BEAM has.
    pub(crate) fn unconnected(executors: Executors) -> Self {
        Self::build(executors, "rust@erl-bridge.invalid".into(), fastrand::u32(4..), None)
    }

    pub(crate) fn build(
        executors: Executors,
        node: Atom,
        creation: u32,
        network: Option<Arc<dyn Network>>,
    ) -> Self {
        panic::install_hook();
        Self(Arc::new(Shared {
            node,
            creation,
            executors,
            counter: AtomicU64::new(1),
            directory: Directory::default(),
            exiting: Exiting::default(),
            with_proxies: Living::default(),
            network,
            pending: Mutex::default(),
        }))
    }

    pub(crate) fn new_cell(&self, kind: Kind, origin: Option<Pid>) -> Arc<Cell> {
        let cell = Cell::new(self, self.pid(self.next()), kind, origin, None);
        self.0.directory.insert(&cell);
        cell
    }

    /// A process of the node's own, registered under its label.
    pub(crate) fn new_named_cell(&self, kind: Kind) -> Arc<Cell> {
        let cell = self.new_cell(kind, None);
        self.0.directory.register(cell.kind().label.clone().into(), &cell);
        cell
    }

    /// Number 0 is no process. It is the sender of signals that the node itself makes.
    pub(crate) fn pid(&self, number: u64) -> Pid {
        Pid { node: self.0.node.clone(), creation: self.0.creation, number }
    }

    /// The reference carries its owner's number, so that it can serve as an alias with no table.
    pub(crate) fn reference(&self, owner: &Pid) -> Reference {
        let unique = self.next();
        let owner = owner.number;
        // The BEAM keeps only 18 bits of the first word.
        let words =
            [unique as u32 & 0x3FFFF, (unique >> 18) as u32, owner as u32, (owner >> 32) as u32, 0];
        Reference { node: self.0.node.clone(), creation: self.0.creation, words }
    }

    pub(super) fn owner(&self, alias: &Reference) -> Pid {
        let number = u64::from(alias.words[3]) << 32 | u64::from(alias.words[2]);
        Pid { node: alias.node.clone(), creation: alias.creation, number }
    }

    fn next(&self) -> u64 {
        self.0.counter.fetch_add(1, Ordering::Relaxed)
    }

    /// Holds a Rust value while its ticket travels as a term, perhaps through the BEAM and back.
    pub(crate) fn insert_pending(&self, value: impl Any + Send) -> PendingValue {
        let ticket = self.reference(&self.pid(0));
        self.0.pending.lock().insert(ticket.clone(), Box::new(value));
        PendingValue { runtime: self.clone(), ticket }
    }

    pub(crate) fn take_pending<T: Any>(&self, ticket: &Reference) -> Option<T> {
        let value = self.0.pending.lock().remove(ticket)?;
        value.downcast().ok().map(|value| *value)
    }

    pub(crate) fn node(&self) -> &Atom {
        &self.0.node
    }

    pub(crate) fn executors(&self) -> &Executors {
        &self.0.executors
    }

    pub(super) fn directory(&self) -> &Directory {
        &self.0.directory
    }

    pub(super) fn with_proxies(&self) -> &Living {
        &self.0.with_proxies
    }

    pub(crate) fn exiting(&self) -> &Exiting {
        &self.0.exiting
    }

    pub(crate) fn network(&self) -> Option<&dyn Network> {
        self.0.network.as_deref()
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Runtime").field(&self.0.node).finish()
    }
}

/// Drops the value unless it has been taken.
pub(crate) struct PendingValue {
    runtime: Runtime,
    pub(crate) ticket: Reference,
}

impl Drop for PendingValue {
    fn drop(&mut self) {
        let _untaken = self.runtime.0.pending.lock().remove(&self.ticket);
    }
}
