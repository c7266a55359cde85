//! What the processes of one node share.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{fmt, io};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::cell::{Cell, Kind};
use super::incarnation::Lingering;
use super::native::{Directory, Network};
use super::threads::{Lane, Lanes};
use super::{Mailbox, panic};
use crate::term::{Atom, Pid, Reference};

/// A set of processes with one space of names: a node. Cloning gives another handle to it.
///
/// A program with no BEAM makes one and [attaches](Self::attach) to it. A
/// [`Node`](crate::node::Node), a port program and a NIF library each bring their own.
#[derive(Clone)]
pub struct Runtime(Arc<Shared>);

struct Shared {
    node: Atom,
    creation: u32,
    lanes: Lanes,
    counter: AtomicU64,
    directory: Directory,
    lingering: Lingering,
    network: Option<Arc<dyn Network>>,
    parcels: Mutex<HashMap<Reference, Box<dyn Any + Send>>>,
}

impl Runtime {
    /// Callbacks run on the tokio runtime that this is called from, or on a pool of the library's
    /// if there is none. Supervisors and timers run on a thread of their own.
    pub fn new() -> io::Result<Self> {
        Ok(Self::unconnected(Lanes::new()?))
    }

    /// Everything runs on the given tokio runtime, supervisors too. That suits tests under tokio's
    /// paused clock. In production, a callback that never yields could then hold up supervision.
    pub fn confined_to(tokio: Handle) -> Self {
        Self::unconnected(Lanes { workers: tokio.clone(), control: tokio })
    }

    /// Its references can reach a BEAM, so the name is one that no BEAM has.
    fn unconnected(lanes: Lanes) -> Self {
        Self::build(lanes, "rust@erl-bridge.invalid".into(), fastrand::u32(4..), None)
    }

    pub(crate) fn build(
        lanes: Lanes,
        node: Atom,
        creation: u32,
        network: Option<Arc<dyn Network>>,
    ) -> Self {
        panic::install_hook();
        let (directory, lingering, parcels) = Default::default();
        let counter = AtomicU64::new(1);
        Self(Arc::new(Shared {
            node,
            creation,
            lanes,
            counter,
            directory,
            lingering,
            network,
            parcels,
        }))
    }

    /// Makes the calling code a process, so that it can start, call and monitor others.
    ///
    /// The process exits with `normal` when the mailbox is dropped. A supervisor that it started
    /// with a link then stops its children, as for any parent.
    pub fn attach(&self) -> Mailbox {
        Mailbox::new(self.new_cell(Kind::new("attached", Lane::Worker), None), true)
    }

    pub(crate) fn new_cell(&self, kind: Kind, origin: Option<Pid>) -> Arc<Cell> {
        let cell = Cell::new(self, self.pid(self.next()), kind, origin, None);
        self.0.directory.insert(&cell);
        cell
    }

    /// A process of the node's own, registered under its label.
    pub(crate) fn new_named_cell(&self, kind: Kind) -> Arc<Cell> {
        let cell = self.new_cell(kind, None);
        self.0.directory.register(cell.kind.label.clone().into(), &cell);
        cell
    }

    /// Number 0 is no process. It is the sender of signals that the node itself makes.
    pub(crate) fn pid(&self, number: u64) -> Pid {
        Pid { node: self.0.node.clone(), creation: self.0.creation, number }
    }

    /// The reference carries its owner's number, so that it can serve as an alias with no table.
    pub(crate) fn reference(&self, owner: &Pid) -> Reference {
        let (unique, owner) = (self.next(), owner.number);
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
    pub(crate) fn deposit(&self, value: impl Any + Send) -> Parcel {
        let ticket = self.reference(&self.pid(0));
        self.0.parcels.lock().insert(ticket.clone(), Box::new(value));
        Parcel { runtime: self.clone(), ticket }
    }

    pub(crate) fn collect<T: Any>(&self, ticket: &Reference) -> Option<T> {
        let value = self.0.parcels.lock().remove(ticket)?;
        value.downcast().ok().map(|value| *value)
    }

    pub(crate) fn node(&self) -> &Atom {
        &self.0.node
    }

    pub(crate) fn lanes(&self) -> &Lanes {
        &self.0.lanes
    }

    pub(super) fn directory(&self) -> &Directory {
        &self.0.directory
    }

    pub(super) fn lingering(&self) -> &Lingering {
        &self.0.lingering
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

/// Drops the deposited value unless it has been collected.
pub(crate) struct Parcel {
    runtime: Runtime,
    pub(crate) ticket: Reference,
}

impl Drop for Parcel {
    fn drop(&mut self) {
        let _uncollected = self.runtime.0.parcels.lock().remove(&self.ticket);
    }
}
