//! A hidden Erlang node: a [`Runtime`] whose processes are part of a cluster.
//!
//! Most programs leave this to [`main`](crate::main). To do it yourself:
//!
//! ```no_run
//! use erl_bridge::node::{Cookie, Node};
//! use erl_bridge::Mfa;
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! let node = Node::builder("rust@127.0.0.1", Cookie::find()?).start().await?;
//! let me = node.runtime().attach();
//! let numbers: Vec<u32> = me.erpc("shop@127.0.0.1", Mfa::new("lists", "seq", (1, 3)), None).await?;
//! node.shutdown().await;
//! # Ok(()) }
//! ```
//!
//! All its sockets and ticks are on the thread that supervises.

// Each of these uses only those after it: `builder`, `services`, `net`, `link`, `proto`.
mod builder;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod link;
mod net;
mod proto;
mod services;

use std::fmt;
use std::sync::Arc;

pub use builder::Builder;
pub use link::cookie::Cookie;
#[cfg(feature = "tls")]
pub use link::tls::Tls;
pub use proto::error::NodeError;

use self::net::Net;
use self::services::Services;
use crate::process::{Process, Runtime};
use crate::term::Atom;

/// A running node. Cloning gives another handle; it runs until [`Self::shutdown`].
///
/// ```
/// use erl_bridge::node::{Cookie, Node};
/// use erl_bridge::term::NodeEvent;
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// # // This port is held to the end, so no other test is given it.
/// # let held = std::net::TcpListener::bind("127.0.0.1:0")?;
/// # let port = held.local_addr()?.port();
/// # std::mem::forget(held);
/// let cookie = Cookie::new("chocolate")?;
/// let node = Node::builder("rust@127.0.0.2", cookie.clone()).without_epmd(port).start().await?;
/// let shop = Node::builder("shop@127.0.0.3", cookie).without_epmd(port).start().await?;
/// node.connect(shop.name()).await?;
/// assert_eq!(node.nodes(), ["shop@127.0.0.3"]);
///
/// let mut me = node.runtime().attach();
/// node.monitor_nodes(&me);
/// node.disconnect(shop.name()).await;
/// assert_eq!(me.recv().await?.decode::<NodeEvent>()?, NodeEvent::Up(shop.name().clone()));
/// assert_eq!(me.recv().await?.decode::<NodeEvent>()?, NodeEvent::Down(shop.name().clone()));
/// node.shutdown().await;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Node {
    net: Arc<Net>,
    services: Arc<Services>,
}

impl Node {
    /// The settings for a node of this name, which is `name@host`, or just `name` for this machine's
    /// short host name. A host with a dot or a colon makes it a long name, which can only dial other
    /// long names.
    pub fn builder(name: impl Into<String>, cookie: Cookie) -> Builder {
        Builder::new(name.into(), cookie)
    }

    /// Its full name.
    pub fn name(&self) -> &Atom {
        self.runtime().node()
    }

    /// The runtime of its processes.
    pub fn runtime(&self) -> &Runtime {
        &self.net.runtime
    }

    /// Connects now, and says why if that fails. Without this, the first signal to a node dials it.
    ///
    /// # Errors
    ///
    /// The node cannot be reached, has another cookie or another kind of name, or TLS with it
    /// fails.
    pub async fn connect(&self, node: impl Into<Atom>) -> Result<(), NodeError> {
        match node.into() {
            node if node == *self.name() => Ok(()),
            node => self.net.peer(&node).connected().await,
        }
    }

    /// Closes a connection, and returns once every link and monitor across it has fired with
    /// `noconnection`. The next signal dials anew, and so does [`Builder::join`].
    pub async fn disconnect(&self, node: impl Into<Atom>) {
        self.net.disconnect(&node.into()).await;
    }

    /// The nodes that it is connected to, sorted by name.
    pub fn nodes(&self) -> Vec<Atom> {
        self.net.nodes()
    }

    /// Sends `process` a `{nodeup, Node}` for each node that is connected, and from then on a
    /// `{nodeup, Node}` or `{nodedown, Node}` for each change, until the process ends.
    pub fn monitor_nodes(&self, process: &Process) {
        self.net.subscribe(process);
    }

    /// Leaves the cluster. First it stops the processes that BEAM nodes have placed here, as a
    /// supervisor would, and gives them up to 20 seconds. Then it stops listening, gives what has
    /// been sent time to be written, and closes every connection.
    ///
    /// The node's own processes go on; stop them first. A placed server that awaits this in a
    /// callback waits for itself, until it is killed.
    pub async fn shutdown(&self) {
        self.stop_placed().await;
        self.leave().await;
    }

    pub(crate) async fn stop_placed(&self) {
        self.services.stop_placed().await;
    }

    pub(crate) async fn leave(&self) {
        let node = self.clone();
        let leave = async move {
            node.services.stop();
            node.net.shutdown().await;
        };
        let _ = self.runtime().executors().control.spawn(leave).await;
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Node").field(self.name()).finish()
    }
}
