//! Erlang's signals, as they pass between processes that have no proxy, and between nodes.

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
