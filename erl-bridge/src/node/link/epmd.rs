//! EPMD, which maps a machine's node names to ports.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use erl_dist::epmd::{EpmdClient, EpmdError, NodeEntry};
use erl_dist::node::NodeName;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio_util::compat::{Compat, TokioAsyncReadCompatExt};

use crate::node::proto::error::NodeError;

const RETRY: Duration = Duration::from_millis(500);

/// As for a BEAM, `ERL_EPMD_PORT` overrides the usual port.
pub(in crate::node) fn port(usual: u16) -> Result<u16, NodeError> {
    let Some(text) = std::env::var_os("ERL_EPMD_PORT").filter(|text| !text.is_empty()) else {
        return Ok(usual);
    };
    let port = text.to_str().and_then(|text| text.trim().parse().ok());
    port.ok_or_else(|| NodeError::Setup(format!("ERL_EPMD_PORT is {text:?}, which is not a port")))
}

async fn client(address: IpAddr, port: u16) -> std::io::Result<EpmdClient<Compat<TcpStream>>> {
    let socket = TcpStream::connect((address, port)).await?;
    socket.set_nodelay(true)?;
    Ok(EpmdClient::new(socket.compat()))
}

/// The port of `node`, which is at `address`. The error says what is wrong there.
pub(in crate::node) async fn look_up(
    address: IpAddr,
    epmd: u16,
    node: &NodeName,
) -> Result<u16, String> {
    let client = client(address, epmd)
        .await
        .map_err(|error| format!("no EPMD answers at {address} ({error})"))?;
    let entry = client
        .get_node(node.name())
        .await
        .map_err(|error| format!("EPMD at {address} failed ({error})"))?;
    entry.map(|entry| entry.port).ok_or_else(|| format!("EPMD at {address} knows no such node"))
}

/// A name is registered for as long as the socket is open.
pub(in crate::node) struct Registration {
    claim: Claim,
    socket: TcpStream,
}

struct Claim {
    epmd: u16,
    entry: NodeEntry,
    timeout: Duration,
}

impl Claim {
    async fn make(&self) -> Result<TcpStream, NodeError> {
        let register = async {
            let v6 = client(Ipv6Addr::LOCALHOST.into(), self.epmd);
            let client = match client(Ipv4Addr::LOCALHOST.into(), self.epmd).await {
                Ok(client) => client,
                Err(_) => v6.await?,
            };
            client.register(self.entry.clone()).await
        };
        match tokio::time::timeout(self.timeout, register).await {
            // EPMD's creation would change with each of its restarts, so the node picks its own.
            Ok(Ok((socket, _creation))) => Ok(socket.into_inner()),
            Ok(Err(EpmdError::RegisterNodeError { .. })) => {
                Err(NodeError::NameTaken(self.entry.name.clone()))
            }
            Ok(Err(_)) | Err(_) => Err(NodeError::NoEpmd(self.epmd)),
        }
    }
}

impl Registration {
    pub(in crate::node) async fn new(
        epmd: u16,
        node: &NodeName,
        port: u16,
        timeout: Duration,
    ) -> Result<Self, NodeError> {
        let claim = Claim { epmd, entry: NodeEntry::new_hidden(node.name(), port), timeout };
        Ok(Self { socket: claim.make().await?, claim })
    }

    /// Registers again whenever EPMD has been restarted.
    pub(in crate::node) async fn keep(mut self) {
        loop {
            while self.socket.read_u8().await.is_ok() {}
            let mut reported = None;
            self.socket = loop {
                tokio::time::sleep(RETRY).await;
                match self.claim.make().await {
                    Ok(socket) => break socket,
                    Err(error) if reported.as_ref() == Some(&error) => {}
                    Err(error) => {
                        tracing::warn!(target: "erl_bridge", "{error}");
                        reported = Some(error);
                    }
                }
            };
        }
    }
}
