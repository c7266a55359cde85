//! The distribution handshake, done by erl_dist.
//!
//! erl_dist talks to a pipe, and we carry its frames to and from the socket. That lets us give them
//! the wider header that TLS has, write each at once, read not a byte beyond the last, and answer
//! the status `alive`, which erl_dist 0.8 forgets to send its answer to.

use std::io;

use erl_dist::DistributionFlags;
use erl_dist::handshake::{
    ClientSideHandshake, HandshakeError, HandshakeStatus, ServerSideHandshake,
};
use erl_dist::node::{Creation, LocalNode, NodeName, PeerNode};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio_util::compat::{Compat, TokioAsyncReadCompatExt};

use super::Local;
use super::transport::Socket;
use crate::node::proto::error::NodeError;
use crate::node::proto::flags::Flags;
use crate::node::proto::name;
use crate::node::proto::setup::Status;
use crate::term::Atom;

const MAX_FRAME: usize = 4096;

/// A socket whose peer has proved that it knows the cookie.
pub(in crate::node) struct Connection {
    pub(in crate::node) socket: Box<dyn Socket>,
    pub(in crate::node) node: Atom,
    pub(in crate::node) flags: Flags,
    /// Whether the peer is a visible node. It tells a hidden node only when it dials.
    pub(in crate::node) visible: Option<bool>,
}

pub(in crate::node) enum Refusal {
    /// The peer is dialling us too, and its connection is the one to keep.
    Simultaneous,
    Failed(NodeError),
}

/// Who writes a frame of the handshake.
#[derive(Clone, Copy, PartialEq)]
enum Writer {
    Us,
    Peer,
}

/// Moves frames between the socket and erl_dist's pipe.
struct Relay {
    socket: Box<dyn Socket>,
    header: usize,
    pipe: DuplexStream,
    /// How many frames have been carried.
    frames: usize,
}

impl Relay {
    fn new(local: &Local, socket: Box<dyn Socket>) -> (Self, Compat<DuplexStream>, LocalNode) {
        let (pipe, inner) = tokio::io::duplex(2 * MAX_FRAME);
        let mut own = LocalNode::new(local.name.clone(), Creation::new(local.creation));
        own.flags = DistributionFlags::from_bits_truncate(Flags::OFFERED.0);
        let relay = Self { socket, header: local.transport.header(), pipe, frames: 0 };
        (relay, inner.compat(), own)
    }

    /// Runs `handshake` while its frames are carried in the order of `script`. Its error counts
    /// first, as the relay then only sees the pipe close.
    async fn run<T>(
        &mut self,
        script: [Writer; 5],
        handshake: impl Future<Output = Result<T, HandshakeError>>,
    ) -> Result<T, HandshakeError> {
        let carry = async {
            let carried = self.carry(script).await;
            let _ = self.pipe.shutdown().await;
            carried
        };
        match tokio::join!(handshake, carry) {
            (Ok(_) | Err(HandshakeError::Io(_)), Err(error)) => Err(error.into()),
            (result, _) => result,
        }
    }

    async fn carry(&mut self, script: [Writer; 5]) -> io::Result<()> {
        for writer in script {
            if writer == Writer::Us {
                write(&mut self.socket, self.header, &read(&mut self.pipe, 2).await?).await?;
            } else {
                let frame = read(&mut self.socket, self.header).await?;
                write(&mut self.pipe, 2, &frame).await?;
                match (self.frames, frame.as_slice()) {
                    (1, b"salive") => write(&mut self.socket, self.header, b"strue").await?,
                    (1, b"snok" | b"snot_allowed") => return Ok(()),
                    _ => {}
                }
            }
            self.frames += 1;
        }
        Ok(())
    }

    fn finish(self, peer: &PeerNode, visible: Option<bool>) -> Result<Connection, NodeError> {
        let flags = Flags(peer.flags.bits());
        if !flags.has(Flags::REQUIRED) {
            return Err(NodeError::unreachable(&peer.name, "it is older than OTP 25"));
        }
        let node = name::atom(&name::parse(&peer.name.to_string())?)?;
        Ok(Connection { socket: self.socket, node, flags: flags.negotiated(), visible })
    }
}

async fn read(source: &mut (impl AsyncRead + Unpin), header: usize) -> io::Result<Vec<u8>> {
    let mut size = [0; 4];
    source.read_exact(&mut size[4 - header..]).await?;
    let size = u32::from_be_bytes(size) as usize;
    if size > MAX_FRAME {
        return Err(io::Error::other(
            "it does not speak the handshake (is TLS on at one end only?)",
        ));
    }
    let mut frame = vec![0; size];
    source.read_exact(&mut frame).await?;
    Ok(frame)
}

async fn write(
    sink: &mut (impl AsyncWrite + Unpin),
    header: usize,
    frame: &[u8],
) -> io::Result<()> {
    sink.write_all(&[&(frame.len() as u32).to_be_bytes()[4 - header..], frame].concat()).await?;
    sink.flush().await
}

pub(in crate::node) async fn dial(
    local: &Local,
    socket: Box<dyn Socket>,
    node: &NodeName,
) -> Result<Connection, Refusal> {
    use Writer::{Peer, Us};

    let (mut relay, pipe, own) = Relay::new(local, socket);
    let mut client = ClientSideHandshake::new(pipe, own, local.cookie.reveal());
    let handshake = async {
        client.execute_send_name(erl_dist::HIGHEST_DISTRIBUTION_PROTOCOL_VERSION).await?;
        client.execute_rest(true).await.map(|(_, peer)| peer)
    };
    let failure = match relay.run([Us, Peer, Peer, Us, Peer], handshake).await {
        Ok(peer) if peer.name == *node => {
            return relay.finish(&peer, None).map_err(Refusal::Failed);
        }
        Ok(peer) => {
            NodeError::unreachable(node, format_args!("the node there is called {}", peer.name))
        }
        Err(HandshakeError::OngoingHandshake) => return Err(Refusal::Simultaneous),
        // A peer that finds our digest wrong says nothing, and closes.
        Err(HandshakeError::Io(_)) if relay.frames == 4 => NodeError::WrongCookie(node.to_string()),
        Err(HandshakeError::CookieMismatch) => NodeError::WrongCookie(node.to_string()),
        Err(HandshakeError::Io(error)) => local.transport.failure(node, &error),
        Err(HandshakeError::NotAllowed) => NodeError::unreachable(node, "it does not allow us in"),
        Err(error) => NodeError::unreachable(node, error),
    };
    Err(Refusal::Failed(failure))
}

/// `greet` is given the name that the peer claims, and chooses the status. `origin` is its address.
pub(in crate::node) async fn accept(
    local: &Local,
    socket: Box<dyn Socket>,
    origin: String,
    greet: impl FnOnce(&NodeName) -> Status,
) -> Result<Connection, Refusal> {
    use Writer::{Peer, Us};

    let (mut relay, pipe, own) = Relay::new(local, socket);
    let mut server = ServerSideHandshake::new(pipe, own, local.cookie.reveal());
    let mut who = origin;
    let handshake = async {
        let status = match server.execute_recv_name().await? {
            Some(claimed)
                if claimed == local.name || name::parse(&claimed.to_string()).is_err() =>
            {
                HandshakeStatus::NotAllowed
            }
            Some(claimed) => {
                who = claimed.to_string();
                match greet(&claimed) {
                    Status::Ok => HandshakeStatus::Ok,
                    Status::OkSimultaneous => HandshakeStatus::OkSimultaneous,
                    Status::Nok => HandshakeStatus::Nok,
                }
            }
            // A shell started with `-sname undefined` asks to be given a name.
            None => HandshakeStatus::Named {
                name: format!("dynamic-{:x}", fastrand::u64(..)),
                creation: Creation::new(fastrand::u32(4..)),
            },
        };
        server.execute_rest(status).await.map(|(_, peer)| peer)
    };
    match relay.run([Peer, Us, Us, Peer, Us], handshake).await {
        Ok(peer) => {
            let visible = Flags(peer.flags.bits()).has(Flags::PUBLISHED);
            relay.finish(&peer, Some(visible)).map_err(Refusal::Failed)
        }
        Err(HandshakeError::OngoingHandshake) => Err(Refusal::Simultaneous),
        Err(HandshakeError::CookieMismatch) => Err(Refusal::Failed(NodeError::WrongCookie(who))),
        Err(HandshakeError::Io(error)) => {
            Err(Refusal::Failed(local.transport.failure(who, &error)))
        }
        Err(error) => Err(Refusal::Failed(NodeError::unreachable(who, error))),
    }
}
