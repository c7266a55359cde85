//! TCP, or TLS over it.

use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

#[cfg(feature = "tls")]
use super::tls::Tls;
use crate::node::proto::error::NodeError;

pub(in crate::node) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

#[derive(Debug, Clone)]
pub(in crate::node) enum Transport {
    Tcp,
    #[cfg(feature = "tls")]
    Tls(Tls),
}

impl Transport {
    /// `dialled` is the host that we meant to reach, or `None` if the peer dialled us.
    pub(in crate::node) async fn secure(
        &self,
        socket: TcpStream,
        dialled: Option<&str>,
    ) -> io::Result<Box<dyn Socket>> {
        socket.set_nodelay(true)?;
        match (self, dialled) {
            (Self::Tcp, _) => Ok(Box::new(socket)),
            #[cfg(feature = "tls")]
            (Self::Tls(tls), Some(host)) => {
                let host = host.to_owned().try_into().map_err(io::Error::other)?;
                Ok(Box::new(tls.connector.connect(host, socket).await?))
            }
            #[cfg(feature = "tls")]
            (Self::Tls(tls), None) => Ok(Box::new(tls.acceptor.accept(socket).await?)),
        }
    }

    /// How many bytes hold the length of a handshake frame.
    pub(in crate::node) fn header(&self) -> usize {
        if matches!(self, Self::Tcp) { 2 } else { 4 }
    }

    /// What an error of the socket means while a connection with `node` is being set up.
    pub(in crate::node) fn failure(&self, node: impl fmt::Display, error: &io::Error) -> NodeError {
        #[cfg(feature = "tls")]
        if let Self::Tls(tls) = self
            && let Some(inner) = error.get_ref().and_then(|inner| inner.downcast_ref())
        {
            return NodeError::Tls { node: node.to_string(), cause: tls.explain(inner) };
        }
        match error.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset => {
                NodeError::unreachable(
                    node,
                    "it hung up during the handshake (is TLS on at one end only?)",
                )
            }
            _ => NodeError::unreachable(node, error),
        }
    }
}
