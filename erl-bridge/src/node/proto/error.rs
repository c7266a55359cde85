//! Why a node did not start or connect, each in one sentence.

use std::error::Error;
use std::fmt;

/// Why a node did not start or connect. It prints as one sentence, which never holds the cookie.
///
/// ```
/// # use erl_bridge::node::{Cookie, Node, NodeError};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let started = Node::builder("two words@127.0.0.1", Cookie::new("chocolate")?).start().await;
/// assert_eq!(started.unwrap_err(), NodeError::BadName("two words@127.0.0.1".into()));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum NodeError {
    /// This is not a node name.
    BadName(String),
    /// There is no usable cookie, for this reason.
    NoCookie(String),
    /// This host name has no address.
    Unresolvable(String),
    /// No EPMD answers on this machine, at this port.
    NoEpmd(u16),
    /// Another node on this machine has this name.
    NameTaken(String),
    /// This node's name is long and ours is short, or the reverse.
    MixedNames(String),
    /// This node has another cookie.
    WrongCookie(String),
    /// TLS with this node failed, as when one end does not accept the other's certificate.
    #[non_exhaustive]
    Tls {
        /// Its name, or its address if it dialled us.
        node: String,
        /// What happened.
        cause: String,
    },
    /// The node is not running, cannot be reached, or refused us.
    #[non_exhaustive]
    Unreachable {
        /// Its name.
        node: String,
        /// What happened.
        cause: String,
    },
    /// A thread, a socket or a certificate could not be set up.
    Setup(String),
}

impl NodeError {
    pub(in crate::node) fn unreachable(node: impl fmt::Display, cause: impl fmt::Display) -> Self {
        Self::Unreachable { node: node.to_string(), cause: cause.to_string() }
    }

    /// Whether somebody must put it right, as opposed to waiting for a node that is down.
    pub(in crate::node) fn is_mistake(&self) -> bool {
        // In a container, a host has no address until it has started.
        !matches!(self, Self::Unreachable { .. } | Self::Unresolvable(_))
    }
}

impl fmt::Display for NodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadName(name) => write!(
                f,
                "{name:?} is not a node name: use name@host, with letters, digits, _ and - in the name"
            ),
            Self::NoCookie(why) | Self::Setup(why) => f.write_str(why),
            Self::Unresolvable(host) => {
                write!(
                    f,
                    "the host name {host:?} cannot be resolved: check its spelling, or use an IP address"
                )
            }
            Self::NoEpmd(port) => write!(
                f,
                "no EPMD answers on port {port} of this machine: start it with `epmd -daemon`, or use \
                 a fixed port and no EPMD"
            ),
            Self::NameTaken(name) => {
                write!(
                    f,
                    "the name {name} is taken by another node on this machine: stop that, or pick another"
                )
            }
            Self::MixedNames(node) => write!(
                f,
                "long and short names cannot be mixed: either both {node} and this node have a dot in \
                 the host name (erl -name), or neither has (erl -sname)"
            ),
            Self::WrongCookie(node) => {
                write!(f, "{node} has a different cookie: give both nodes the same one")
            }
            Self::Tls { node, cause } => write!(f, "TLS with {node} failed: {cause}"),
            Self::Unreachable { node, cause } => write!(f, "cannot connect to {node}: {cause}"),
        }
    }
}

impl Error for NodeError {}
