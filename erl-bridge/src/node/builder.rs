//! A node's settings, and its start.

use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use erl_dist::node::NodeName;
use tokio::net::TcpListener;

use super::Node;
use super::link::cookie::Cookie;
use super::link::transport::Transport;
use super::link::{self, Local, epmd};
use super::net::{Config, Net, dial, listener};
use super::proto::error::NodeError;
use super::proto::name;
use super::services::{self, Services};
use crate::library::Library;
use crate::process::sched::executors::Executors;
use crate::term::Atom;

/// The settings of a node that has yet to start. See [`Node::builder`].
///
/// ```
/// # use erl_bridge::{Library, node::{Cookie, Node}};
/// # use std::time::Duration;
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// # // This port is held to the end, so no other test is given it.
/// # let held = std::net::TcpListener::bind("127.0.0.1:0")?;
/// # let port = held.local_addr()?.port();
/// # std::mem::forget(held);
/// # let cookie = Cookie::new("c")?;
/// # let shop = Node::builder("shop@127.0.0.3", cookie.clone()).without_epmd(port).start().await?;
/// let node = Node::builder("rust@127.0.0.2", cookie)
///     .library(Library::new("rust"))
///     .bind([127, 0, 0, 2].into())
///     .without_epmd(port)
///     .join("shop@127.0.0.3")
///     .tick_time(Duration::from_secs(20))
///     .setup_time(Duration::from_secs(60))
///     .max_frame(16 << 20)
///     .max_queued(64 << 20)
///     .start()
///     .await?;
/// assert_eq!(node.nodes(), ["shop@127.0.0.3"]);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
#[must_use = "call `start`"]
pub struct Builder {
    name: String,
    cookie: Cookie,
    bind: Option<IpAddr>,
    port: u16,
    /// The port of every EPMD, if they are used.
    epmd: Option<u16>,
    join: Vec<Atom>,
    tick_time: Duration,
    setup_time: Duration,
    max_frame: usize,
    max_queued: usize,
    transport: Transport,
    library: Arc<Library>,
}

impl Builder {
    pub(super) fn new(name: String, cookie: Cookie) -> Self {
        Self {
            name,
            cookie,
            bind: None,
            port: 0,
            epmd: Some(erl_dist::epmd::DEFAULT_EPMD_PORT),
            join: Vec::new(),
            tick_time: Duration::from_secs(60),
            setup_time: Duration::from_secs(7),
            max_frame: 1 << 30,
            max_queued: 512 << 20,
            transport: Transport::Tcp,
            library: Arc::new(Library::new("erl_bridge")),
        }
    }

    /// What other nodes may start and run here. By default, only the built-in servers.
    pub fn library(mut self, library: Library) -> Self {
        self.library = Arc::new(library);
        self
    }

    /// The address to listen on. The default is that of the node's own host name.
    pub fn bind(mut self, address: IpAddr) -> Self {
        self.bind = Some(address);
        self
    }

    /// The port to listen on. The default is any that is free.
    pub fn port(mut self, port: u16) -> Self {
        self.port = port;
        self
    }

    /// Uses no EPMD: this node listens on `port`, and takes every other to do the same, like
    /// `erl -start_epmd false -erl_epmd_port PORT`.
    pub fn without_epmd(mut self, port: u16) -> Self {
        self.epmd = None;
        self.port = port;
        self
    }

    /// Stays connected to `node`: dials it at the start, and after each loss, with a delay that
    /// doubles from 0.1 s to 5 s. The start fails if the first try shows a mistake, such as a wrong
    /// cookie; not if the node is merely down, or its host has no address yet.
    ///
    /// A bare name is a node on this node's host. This node's own name is passed over, so that all
    /// members of a cluster can be given one list.
    pub fn join(mut self, node: impl Into<Atom>) -> Self {
        self.join.push(node.into());
        self
    }

    /// The cluster's `net_ticktime`: a peer that is silent for this long is dropped. The default
    /// is 60 s, and the least is 1 s.
    pub fn tick_time(mut self, time: Duration) -> Self {
        self.tick_time = time.clamp(Duration::from_secs(1), Duration::from_secs(u32::MAX.into()));
        self
    }

    /// The cluster's `net_setuptime`: how long a connection may take to set up. The default is 7 s.
    pub fn setup_time(mut self, time: Duration) -> Self {
        self.setup_time = time;
        self
    }

    /// A peer that announces a longer frame is disconnected. The default is 1 GiB.
    pub fn max_frame(mut self, bytes: usize) -> Self {
        self.max_frame = bytes;
        self
    }

    /// A peer for which more than this waits to be written is disconnected. The default is 512 MiB.
    pub fn max_queued(mut self, bytes: usize) -> Self {
        self.max_queued = bytes;
        self
    }

    /// Speaks TLS to every peer, like `erl -proto_dist inet_tls`.
    #[cfg(feature = "tls")]
    pub fn tls(mut self, tls: super::Tls) -> Self {
        self.transport = Transport::Tls(tls);
        self
    }

    /// Starts the node. Its callbacks run on the tokio runtime that this is called from.
    ///
    /// # Errors
    ///
    /// The name is malformed or taken, its host has no address, no EPMD answers, a thread or a
    /// socket cannot be had, or the first dial of a node to [join](Self::join) shows a mistake.
    pub async fn start(self) -> Result<Node, NodeError> {
        let failed = |error: &dyn Display| {
            NodeError::Setup(format!("cannot start the node's threads: {error}"))
        };
        let executors = Executors::start(self.library.settings).map_err(|error| failed(&error))?;
        executors
            .control
            .clone()
            .spawn(self.start_on(executors))
            .await
            .map_err(|error| failed(&error))?
    }

    async fn start_on(self, executors: Executors) -> Result<Node, NodeError> {
        let name = name::own(&self.name, &link::hostname())?;
        let join = name::others(&self.join, &name)?;
        let epmd = self.epmd.map(epmd::port).transpose()?;
        let address = match self.bind {
            Some(address) => address,
            None => link::resolve(name.host()).await?[0],
        };
        let address = SocketAddr::new(address, self.port);
        let refused = |error| NodeError::Setup(format!("cannot listen on {address}: {error}"));
        let socket = TcpListener::bind(address).await.map_err(refused)?;
        let address = socket.local_addr().map_err(refused)?;
        let port = address.port();
        let registration = match epmd {
            Some(epmd) => Some(epmd::Registration::new(epmd, &name, port, self.setup_time).await?),
            None => None,
        };
        // 0 means any creation, and 1 to 3 are those of old releases.
        let creation = fastrand::u32(4..);
        let config = Config {
            local: Local {
                name,
                creation,
                cookie: self.cookie,
                transport: self.transport,
                epmd,
                port,
            },
            join,
            tick_time: self.tick_time,
            setup_time: self.setup_time,
            max_frame: self.max_frame,
            max_queued: self.max_queued,
            library: self.library,
            on_spawn: services::spawn::serve,
        };
        let (net, lookups) = Net::new(config, executors)?;
        let node = Node { services: Arc::new(Services::start(&net, lookups)), net: net.clone() };
        if let Some(registration) = registration {
            net.spawn(registration.keep());
        }
        net.spawn(listener::run(net.clone(), socket));
        if let Err(mistake) = dial::join(&net).await {
            node.leave().await;
            return Err(mistake);
        }
        tracing::info!(target: "erl_bridge", "{} listens on {address}", node.name());
        if let Some(warning) =
            loopback_warning(&net.config.local.name, address.ip(), &net.config.join)
        {
            tracing::warn!(target: "erl_bridge", "{warning}");
        }
        Ok(node)
    }
}

/// A node that only its own machine can dial works until a peer elsewhere has to dial it. One that
/// is named `localhost` and joins nobody elsewhere is taken to mean that.
fn loopback_warning(own: &NodeName, address: IpAddr, join: &[Atom]) -> Option<String> {
    if name::is_loopback(own.host()) {
        let is_elsewhere = |node: &&Atom| {
            name::parse(node.as_str()).is_ok_and(|node| !name::is_loopback(node.host()))
        };
        let other = join.iter().find(is_elsewhere)?;
        return Some(format!(
            "{own} has a loopback name, so {other} cannot dial it from another machine or container: \
             name it after a host that others can reach"
        ));
    }
    if !address.is_loopback() {
        return None;
    }
    Some(format!(
        "{own} listens on the loopback address {address}, so no other machine or container can dial \
         it: bind it to another address (--bind 0.0.0.0), or name it {}@localhost if that is meant",
        own.name()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_does_not_show_the_cookie() {
        let text = format!("{:#?}", Node::builder("shown@host", Cookie::new("s3cret").unwrap()));
        assert!(text.contains("shown@host") && !text.contains("s3cret"), "{text}");
    }

    #[test]
    fn loopback_gets_a_warning_unless_the_whole_cluster_is_named_so() {
        let cases = [
            ("a@web1", "127.0.1.1", "b@web1", true),
            ("a@10.0.0.3", "127.0.0.1", "b@10.0.0.4", true),
            ("a@web1", "::1", "b@web2", true),
            ("a@127.0.0.1", "127.0.0.1", "b@10.0.0.4", true),
            ("a@localhost", "0.0.0.0", "b@web2", true),
            ("a@web1", "0.0.0.0", "b@web2", false),
            ("a@10.0.0.3", "10.0.0.3", "b@10.0.0.4", false),
            ("a@127.0.0.2", "127.0.0.2", "b@127.0.0.1", false),
            ("a@localhost", "127.0.0.1", "b@localhost", false),
        ];
        for (own, address, other, warns) in cases {
            let name = name::parse(own).unwrap();
            let warning = loopback_warning(&name, address.parse().unwrap(), &[other.into()]);
            assert_eq!(warning.is_some(), warns, "{own} on {address} with {other}");
        }
    }
}
