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

use super::net::Net;
use super::transport::{self, Socket};
use super::{NodeError, name};
use crate::term::Atom;

/// Mandatory since OTP 25, and the link protocol with ids, which 25 offers and 26 demands.
const REQUIRED: u64 = 0x0107_0F94 | 0x0200_0000;
const MANDATORY_25_DIGEST: u64 = 1 << 26;
pub(super) const ALTACT_SIG: u64 = 1 << 37;

/// Beyond `REQUIRED`: monitors by pid and name, Unicode I/O, small atoms, senders in sends, big
/// trace labels, exit payloads, spawn, wide pids and aliases. Without the atom cache and fragments,
/// every frame stands alone, and its terms can be kept as they came.
const OFFERED: u64 = 0xD_075F_5FBC | MANDATORY_25_DIGEST | ALTACT_SIG;

const MAX_FRAME: usize = 4096;

/// A socket whose peer has proved that it knows the cookie.
pub(super) struct Connection {
    pub(super) socket: Box<dyn Socket>,
    pub(super) node: Atom,
    pub(super) flags: u64,
}

pub(super) enum Refusal {
    /// The peer is dialling us too, and its connection is the one to keep.
    Simultaneous,
    Failed(NodeError),
}

#[derive(Clone, Copy, PartialEq)]
enum Turn {
    Ours,
    Theirs,
}

struct Carrier {
    socket: Box<dyn Socket>,
    header: usize,
    pipe: DuplexStream,
    /// How many frames have been carried.
    turns: usize,
}

impl Carrier {
    fn new(net: &Net, socket: Box<dyn Socket>) -> (Self, Compat<DuplexStream>, LocalNode) {
        let (pipe, inner) = tokio::io::duplex(2 * MAX_FRAME);
        let mut local = LocalNode::new(net.name.clone(), Creation::new(net.creation));
        local.flags = DistributionFlags::from_bits_truncate(OFFERED);
        (
            Self { socket, header: net.settings.transport.header(), pipe, turns: 0 },
            inner.compat(),
            local,
        )
    }

    /// Runs `handshake` while its frames are carried in the order of `script`. Its error counts
    /// first, as the carrier then only sees the pipe close.
    async fn run<T>(
        &mut self,
        script: [Turn; 5],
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

    async fn carry(&mut self, script: [Turn; 5]) -> io::Result<()> {
        for turn in script {
            if turn == Turn::Ours {
                write(&mut self.socket, self.header, &read(&mut self.pipe, 2).await?).await?;
            } else {
                let frame = read(&mut self.socket, self.header).await?;
                write(&mut self.pipe, 2, &frame).await?;
                match (self.turns, frame.as_slice()) {
                    (1, b"salive") => write(&mut self.socket, self.header, b"strue").await?,
                    (1, b"snok" | b"snot_allowed") => return Ok(()),
                    _ => {}
                }
            }
            self.turns += 1;
        }
        Ok(())
    }

    fn finish(self, peer: &PeerNode) -> Result<Connection, NodeError> {
        let (text, flags) = (peer.name.to_string(), peer.flags.bits());
        if flags & REQUIRED != REQUIRED {
            return Err(NodeError::unreachable(text, "it is older than OTP 25"));
        }
        let node =
            name::parse(&text).and_then(|_| text.parse().map_err(|_| NodeError::BadName(text)))?;
        Ok(Connection { socket: self.socket, node, flags: flags & OFFERED })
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
    source.read_exact(&mut frame).await.map(|_| frame)
}

async fn write(
    sink: &mut (impl AsyncWrite + Unpin),
    header: usize,
    frame: &[u8],
) -> io::Result<()> {
    sink.write_all(&[&(frame.len() as u32).to_be_bytes()[4 - header..], frame].concat()).await?;
    sink.flush().await
}

pub(super) async fn dial(
    net: &Net,
    socket: Box<dyn Socket>,
    node: &NodeName,
) -> Result<Connection, Refusal> {
    use Turn::{Ours, Theirs};

    let (mut carrier, pipe, local) = Carrier::new(net, socket);
    let mut client = ClientSideHandshake::new(pipe, local, net.settings.cookie.reveal());
    let handshake = async {
        client.execute_send_name(erl_dist::HIGHEST_DISTRIBUTION_PROTOCOL_VERSION).await?;
        client.execute_rest(true).await.map(|(_, peer)| peer)
    };
    let failure = match carrier.run([Ours, Theirs, Theirs, Ours, Theirs], handshake).await {
        Ok(peer) if peer.name == *node => return carrier.finish(&peer).map_err(Refusal::Failed),
        Ok(peer) => {
            NodeError::unreachable(node, format_args!("the node there is called {}", peer.name))
        }
        Err(HandshakeError::OngoingHandshake) => return Err(Refusal::Simultaneous),
        // A peer that finds our digest wrong says nothing, and closes.
        Err(HandshakeError::Io(_)) if carrier.turns == 4 => {
            NodeError::WrongCookie(node.to_string())
        }
        Err(HandshakeError::CookieMismatch) => NodeError::WrongCookie(node.to_string()),
        Err(HandshakeError::Io(error)) => transport::failure(node, &error),
        Err(HandshakeError::NotAllowed) => NodeError::unreachable(node, "it does not allow us in"),
        Err(error) => NodeError::unreachable(node, error),
    };
    Err(Refusal::Failed(failure))
}

/// `greet` is given the name that the peer claims, and chooses the status. `origin` is its address.
pub(super) async fn accept(
    net: &Net,
    socket: Box<dyn Socket>,
    origin: String,
    greet: impl FnOnce(&NodeName) -> HandshakeStatus,
) -> Result<Connection, Refusal> {
    use Turn::{Ours, Theirs};

    let (mut carrier, pipe, local) = Carrier::new(net, socket);
    let mut server = ServerSideHandshake::new(pipe, local, net.settings.cookie.reveal());
    let mut who = origin;
    let handshake = async {
        let status = match server.execute_recv_name().await? {
            Some(claimed) if claimed == net.name || name::parse(&claimed.to_string()).is_err() => {
                HandshakeStatus::NotAllowed
            }
            Some(claimed) => {
                who = claimed.to_string();
                greet(&claimed)
            }
            // A shell started with `-sname undefined` asks to be given a name.
            None => HandshakeStatus::Named {
                name: format!("dynamic-{:x}", fastrand::u64(..)),
                creation: Creation::new(fastrand::u32(4..)),
            },
        };
        server.execute_rest(status).await.map(|(_, peer)| peer)
    };
    match carrier.run([Theirs, Ours, Ours, Theirs, Ours], handshake).await {
        Ok(peer) => carrier.finish(&peer).map_err(Refusal::Failed),
        Err(HandshakeError::OngoingHandshake) => Err(Refusal::Simultaneous),
        Err(HandshakeError::CookieMismatch) => Err(Refusal::Failed(NodeError::WrongCookie(who))),
        Err(error) => Err(Refusal::Failed(NodeError::unreachable(who, error))),
    }
}
