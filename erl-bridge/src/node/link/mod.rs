//! One socket: how it is opened, secured, authenticated and kept alive. Nothing here knows of the
//! node's other connections.

pub(super) mod connection;
pub(super) mod cookie;
pub(super) mod epmd;
mod file;
pub(super) mod handshake;
#[cfg(feature = "tls")]
pub(super) mod tls;
pub(super) mod transport;

use std::net::IpAddr;

use erl_dist::node::NodeName;
use tokio::net::TcpStream;

use self::cookie::Cookie;
use self::transport::Transport;
use super::proto::error::NodeError;
use super::proto::name;

/// This end of every connection.
pub(super) struct Local {
    pub(super) name: NodeName,
    pub(super) creation: u32,
    pub(super) cookie: Cookie,
    pub(super) transport: Transport,
    /// The port of every EPMD, if they are used.
    pub(super) epmd: Option<u16>,
    /// The port that this node listens on. Without EPMD, so does every other.
    pub(super) port: u16,
}

impl Local {
    /// Opens a socket to `node`, at the first of its host's addresses that takes one.
    pub(super) async fn connect(&self, node: &NodeName) -> Result<TcpStream, NodeError> {
        if name::is_long(node) != name::is_long(&self.name) {
            return Err(NodeError::MixedNames(node.to_string()));
        }
        let mut causes = Vec::new();
        for address in resolve(node.host()).await? {
            match self.connect_at(address, node).await {
                Ok(socket) => return Ok(socket),
                Err(cause) => causes.push(cause),
            }
        }
        Err(NodeError::unreachable(node, causes.join(", and ")))
    }

    async fn connect_at(&self, address: IpAddr, node: &NodeName) -> Result<TcpStream, String> {
        let port = match self.epmd {
            Some(epmd) => epmd::look_up(address, epmd, node).await?,
            None => self.port,
        };
        let socket = TcpStream::connect((address, port)).await;
        socket.map_err(|error| format!("port {port} of {address}: {error}"))
    }

    /// The error's sentence, with what this end knows of its cause.
    pub(super) fn explain(&self, error: &NodeError) -> String {
        self.cookie.explain(error)
    }
}

pub(super) fn hostname() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// At least one address; those of IPv4 first, as that is what a BEAM uses unless told otherwise.
pub(super) async fn resolve(host: &str) -> Result<Vec<IpAddr>, NodeError> {
    let mut addresses = match tokio::net::lookup_host((host, 0)).await {
        Ok(found) => found.map(|address| address.ip()).collect(),
        Err(_) => Vec::new(),
    };
    if addresses.is_empty() {
        return Err(NodeError::Unresolvable(host.into()));
    }
    addresses.sort_by_key(IpAddr::is_ipv6);
    Ok(addresses)
}
