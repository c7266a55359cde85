//! Erlang's signals, for processes that have no proxy to do them.
//!
//! A signal is handled at once, on the sender's thread, under the receiver's lock. `act` turns an
//! effect into signals, `post` delivers them, and `ties` holds one process's links and watchers.

mod act;
mod directory;
mod post;
mod ties;

pub(super) use act::perform;
pub(super) use directory::Directory;
pub(super) use post::bury;
pub(super) use ties::Ties;

use super::Start;
use crate::term::put::Put;
use crate::term::{Atom, Pid, Reference, Term};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Target {
    Pid(Pid),
    Name {
        name: Atom,
        node: Atom,
    },
    Alias(Reference),
    /// The node itself, which answers a spawn request.
    Node(Atom),
}

impl Target {
    pub(crate) fn node(&self) -> &Atom {
        match self {
            Self::Pid(Pid { node, .. }) | Self::Alias(Reference { node, .. }) => node,
            Self::Name { node, .. } | Self::Node(node) => node,
        }
    }
}

/// As the object of a `'DOWN'` message.
impl Put for Target {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Pid(pid) => pid.put(out),
            Self::Name { name, node } => (name, node).put(out),
            Self::Alias(alias) => alias.put(out),
            Self::Node(node) => node.put(out),
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum Signal {
    Message(Term),
    Link,
    Unlink(u64),
    UnlinkAck(u64),
    /// A linked process ended.
    LinkExit(Term),
    /// `exit/2`.
    Exit(Term),
    Monitor(Reference),
    Demonitor(Reference),
    /// `name` is given if the monitor was made by name.
    Down {
        reference: Reference,
        name: Option<Atom>,
        reason: Term,
    },
    Spawn(Box<Spawn>),
    /// The new pid, or an atom that says why there is none.
    Spawned {
        id: Reference,
        link: bool,
        monitor: bool,
        result: Term,
    },
}

#[derive(Debug, PartialEq)]
pub(crate) struct Spawn {
    /// Also the reference of the monitor, if one is asked for.
    pub(crate) id: Reference,
    pub(crate) module: Atom,
    pub(crate) function: Atom,
    pub(crate) arguments: Vec<Term>,
    pub(crate) link: bool,
    pub(crate) monitor: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Envelope {
    pub(crate) from: Pid,
    pub(crate) to: Target,
    pub(crate) signal: Signal,
}

/// Is given the pid that holds a global name, if one does.
pub(crate) type Holder = Box<dyn FnOnce(Option<Pid>) + Send>;

/// The way to other nodes. No method may block.
pub(crate) trait Network: Send + Sync {
    /// Signals to one node leave in order. If they cannot, `Runtime::node_down` follows.
    fn send(&self, envelope: Envelope);

    /// Looks up a global name, after trying to give it to `claimant` if there is one.
    /// Answers come in the order of the questions.
    fn global(&self, name: Term, claimant: Option<Pid>, then: Holder);

    /// The exported server that `{Server, start_link, [Arg]}` means on this node.
    fn server(&self, name: &Atom, arg: Term) -> Option<Start>;
}
