//! Erlang's signals, for processes that have no proxy to do them.
//!
//! A signal is handled at once, on the sender's thread, under the receiver's lock. `send` turns an
//! effect into signals, and `deliver` takes them to their receivers.

mod deliver;
mod send;

pub(super) use deliver::propagate_exit;
pub(super) use send::perform;

use super::launch::Start;
use crate::process::types::signal::Envelope;
use crate::term::{Atom, Pid, Term};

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
