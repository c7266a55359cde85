//! A node's settings, and its start.

use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;

use super::net::Net;
use super::transport::Transport;
use super::{Cookie, Node, NodeError, epmd, listener, name, peer, services};
use crate::library::Library;
use crate::process::threads::Lanes;
use crate::term::Atom;

/// The settings of a node that has yet to start. See [`Node::builder`].
#[derive(Debug, Clone)]
#[must_use = "call `start`"]
pub struct Builder {
    name: String,
    pub(super) cookie: Cookie,
    bind: Option<IpAddr>,
    pub(super) port: u16,
    /// The port of every EPMD, if they are used.
    pub(super) epmd: Option<u16>,
    pub(super) join: Vec<Atom>,
    pub(super) tick_time: Duration,
    pub(super) setup_time: Duration,
    pub(super) max_frame: usize,
    pub(super) max_queued: usize,
    pub(super) transport: Transport,
    pub(super) library: Arc<Library>,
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
        (self.epmd, self.port) = (None, port);
        self
    }

    /// Stays connected to `node`: dials it at the start, and after each loss, with a delay that
    /// doubles from 0.1 s to 5 s. The start fails if the first try shows a mistake, such as a wrong
    /// cookie; not if the node is merely down.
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
    pub async fn start(self) -> Result<Node, NodeError> {
        let failed = |error: &dyn Display| {
            NodeError::Setup(format!("cannot start the node's threads: {error}"))
        };
        let lanes = Lanes::new().map_err(|error| failed(&error))?;
        lanes.control.clone().spawn(self.start_on(lanes)).await.map_err(|error| failed(&error))?
    }

    async fn start_on(mut self, lanes: Lanes) -> Result<Node, NodeError> {
        let name = name::own(&self.name)?;
        self.join = name::others(&self.join, &name)?;
        self.epmd = self.epmd.map(epmd::port).transpose()?;
        let address = match self.bind {
            Some(address) => address,
            None => name::resolve(name.host()).await?[0],
        };
        let address = SocketAddr::new(address, self.port);
        let refused = |error| NodeError::Setup(format!("cannot listen on {address}: {error}"));
        let socket = TcpListener::bind(address).await.map_err(refused)?;
        let address = socket.local_addr().map_err(refused)?;
        let port = address.port();
        let registration = match self.epmd {
            Some(epmd) => Some(epmd::Registration::new(epmd, &name, port, self.setup_time).await?),
            None => None,
        };
        let net = Net::start(self, name, lanes)?;
        services::start(&net);
        registration.into_iter().for_each(|registration| net.spawn(registration.keep()));
        net.spawn(listener::run(net.clone(), socket));
        if let Err(mistake) = join(&net).await {
            net.shutdown().await;
            return Err(mistake);
        }
        tracing::info!(target: "erl_bridge", "{} listens on {address}", net.name);
        Ok(Node { net })
    }
}

async fn join(net: &Arc<Net>) -> Result<(), NodeError> {
    let first_tries: Vec<_> = net.settings.join.iter().map(|node| net.peer(node)).collect();
    for peer in first_tries {
        match peer.connected().await {
            Err(error) if !error.is_mistake() => {
                tracing::warn!(target: "erl_bridge", "{error}; it will be dialled again");
            }
            other => other?,
        }
        net.spawn(peer::stay_connected(net.clone(), peer.node.clone()));
    }
    Ok(())
}
