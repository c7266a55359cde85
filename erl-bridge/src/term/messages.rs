//! The messages that OTP itself sends to a process.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::put::build;
use super::{Atom, Reference, Term, raw};

/// `{'DOWN', Monitor, Kind, Object, Reason}`: what a monitor watched has ended.
///
/// To take it beside messages of your own, make it a variant of a [`one_of!`](crate::one_of).
///
/// ```
/// # use erl_bridge::{Runtime, term::Down};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let mut me = Runtime::new()?.attach();
/// let monitor = me.monitor("nobody");
/// let down: Down = me.recv().await?.decode()?;
/// assert!(down.monitor == monitor && down.kind == "process" && down.reason.is_atom("noproc"));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Down {
    /// What `monitor` returned.
    pub monitor: Reference,
    /// `process` or `port`.
    pub kind: Atom,
    /// A pid, a port, or `{Name, Node}` if it was monitored by name.
    pub object: Term,
    /// The exit reason, `noproc` or `noconnection`.
    pub reason: Term,
}

/// `{'EXIT', From, Reason}`: an exit signal, as a process that traps exits gets it.
///
/// ```
/// # use erl_bridge::{Runtime, term::Exited};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let mut me = Runtime::new()?.attach();
/// me.trap_exit(true);
/// me.exit(me.pid(), "tired");
/// let exit: Exited = me.recv().await?.decode()?;
/// assert_eq!(exit, Exited { from: me.pid().into(), reason: "tired".into() });
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Exited {
    /// A pid or a port.
    pub from: Term,
    /// The exit reason.
    pub reason: Term,
}

/// What `monitor_nodes` sends. A list of details after the node's name is ignored.
///
/// ```
/// use erl_bridge::term::NodeEvent;
/// use erl_bridge::{Atom, Term};
///
/// let message = Term::encode((Atom::from("nodedown"), Atom::from("db@host")))?;
/// assert_eq!(message.decode::<NodeEvent>()?, NodeEvent::Down("db@host".into()));
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum NodeEvent {
    /// `{nodeup, Node}`.
    Up(Atom),
    /// `{nodedown, Node}`.
    Down(Atom),
}

impl Serialize for Down {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        build(("DOWN", &self.monitor, &self.kind, &self.object, &self.reason)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Down {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        raw::read(deserializer, "{'DOWN', Monitor, Kind, Object, Reason}", |term| {
            let [monitor, kind, object, reason] = term.tagged("DOWN")?;
            Some(Self { monitor: monitor.reference()?, kind: kind.atom()?, object, reason })
        })
    }
}

impl Serialize for Exited {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        build(("EXIT", &self.from, &self.reason)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Exited {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        raw::read(deserializer, "{'EXIT', From, Reason}", |term| {
            let [from, reason] = term.tagged("EXIT")?;
            Some(Self { from, reason })
        })
    }
}

impl Serialize for NodeEvent {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Up(node) => build(("nodeup", node)).serialize(serializer),
            Self::Down(node) => build(("nodedown", node)).serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for NodeEvent {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        raw::read(deserializer, "{nodeup, Node} or {nodedown, Node}", |term| {
            match term.elements_up_to(3)?.as_slice() {
                [tag, node, ..] if tag.is_atom("nodeup") => node.atom().map(Self::Up),
                [tag, node, ..] if tag.is_atom("nodedown") => node.atom().map(Self::Down),
                _ => None,
            }
        })
    }
}
