//! One peer's life: it is dialled or comes in, carries signals, and is lost.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use erl_dist::node::NodeName;
use tokio::net::TcpStream;
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::{Instant, sleep, timeout};

use super::handshake::{self, ALTACT_SIG, Connection, Refusal};
use super::net::Net;
use super::{NodeError, connection, control, epmd, name, transport};
use crate::framing::WriteQueue;
use crate::process::carrying;
use crate::process::native::Envelope;
use crate::term::Atom;

const FIRST_REDIAL: Duration = Duration::from_millis(100);
const LAST_REDIAL: Duration = Duration::from_secs(5);

#[derive(Clone)]
enum Phase {
    Connecting,
    Up,
    Gone(NodeError),
}

pub(super) struct Peer {
    pub(super) node: Atom,
    /// Signals wait here while the connection is made, too.
    pub(super) write_queue: WriteQueue,
    flags: AtomicU64,
    phase: watch::Sender<Phase>,
    cut: Notify,
    /// And whether that deserves a warning.
    why_cut: OnceLock<(&'static str, bool)>,
}

impl Peer {
    pub(super) fn new(node: Atom) -> Self {
        let (write_queue, flags, cut, why_cut) = Default::default();
        Self {
            node,
            write_queue,
            flags,
            phase: watch::Sender::new(Phase::Connecting),
            cut,
            why_cut,
        }
    }

    pub(super) fn send(&self, net: &Net, envelope: &Envelope) {
        let altact = self.flags.load(Ordering::Relaxed) & ALTACT_SIG != 0;
        let Some(frame) = control::Outgoing::new(envelope, net.services.leader(), altact) else {
            return;
        };
        self.push(net, |out| frame.write(out));
    }

    pub(super) fn tick(&self, net: &Net) {
        self.push(net, |_| {});
    }

    fn push(&self, net: &Net, frame: impl FnOnce(&mut Vec<u8>)) {
        match self.write_queue.push(frame) {
            Some(waiting) if waiting <= net.settings.max_queued => return,
            Some(_) => self.expel("it does not read what is sent to it fast enough"),
            None => self.expel("a message to it is over 4 GiB"),
        }
        self.write_queue.close();
    }

    /// Closes the connection, or gives up making it.
    pub(super) fn cut(&self, why: &'static str) {
        self.why_cut.get_or_init(|| (why, false));
        self.cut.notify_one();
    }

    /// Like [`Self::cut`], for a cause that deserves a warning.
    fn expel(&self, why: &'static str) {
        self.why_cut.get_or_init(|| (why, true));
        self.cut.notify_one();
    }

    pub(super) async fn connected(&self) -> Result<(), NodeError> {
        match self.phase_when(|phase| !matches!(phase, Phase::Connecting)).await {
            Some(Phase::Gone(error)) => Err(error),
            _ => Ok(()),
        }
    }

    pub(super) async fn gone(&self) {
        self.phase_when(|phase| matches!(phase, Phase::Gone(_))).await;
    }

    async fn phase_when(&self, reached: impl FnMut(&Phase) -> bool) -> Option<Phase> {
        self.phase.subscribe().wait_for(reached).await.ok().as_deref().cloned()
    }
}

pub(super) async fn live(net: Arc<Net>, peer: Arc<Peer>, incoming: oneshot::Receiver<Connection>) {
    let node = &peer.node;
    let life = async {
        let connection = match establish(&net, node, incoming).await {
            Ok(connection) => connection,
            Err(error) => return error,
        };
        peer.flags.store(connection.flags, Ordering::Relaxed);
        net.mark_up(node);
        peer.phase.send_replace(Phase::Up);
        tracing::info!(target: "erl_bridge", "connected to {node}");
        NodeError::unreachable(
            node,
            carrying(connection::run(&net, &peer, connection.socket)).await,
        )
    };
    let end = tokio::select! {
        biased;
        () = peer.cut.notified() => {
            let (why, warn) = peer.why_cut.get().copied().unwrap_or_default();
            if warn {
                tracing::warn!(target: "erl_bridge", "disconnecting {node}: {why}");
            }
            NodeError::unreachable(node, why)
        }
        end = life => end,
    };
    peer.write_queue.close();
    net.remove(node);
    match (peer.phase.send_replace(Phase::Gone(end.clone())), &end) {
        (Phase::Up, NodeError::Unreachable { cause, .. }) => {
            tracing::info!(target: "erl_bridge", "the connection to {node} has ended: {cause}");
        }
        // `stay_connected` reports for a joined node, and does not repeat itself.
        (_, mistake) if mistake.is_mistake() && !net.settings.join.contains(node) => {
            tracing::warn!(target: "erl_bridge", "{end}")
        }
        _ => tracing::debug!(target: "erl_bridge", "{end}"),
    }
}

/// Dials, unless or until a connection from that node comes in.
async fn establish(
    net: &Net,
    node: &Atom,
    mut incoming: oneshot::Receiver<Connection>,
) -> Result<Connection, NodeError> {
    let mut reached = false;
    let dial = async {
        match dial(net, node, &mut reached).await {
            Ok(connection) => Ok(connection),
            Err(Refusal::Simultaneous) => std::future::pending().await,
            Err(Refusal::Failed(error)) => {
                net.give_way(node, false).await;
                Err(error)
            }
        }
    };
    let dialled = tokio::select! {
        biased;
        Ok(connection) = &mut incoming => return Ok(connection),
        dialled = timeout(net.settings.setup_time, dial) => dialled,
    };
    net.end_handoff(node);
    let late = || {
        let time = net.settings.setup_time;
        let hint = if reached { " (is it stopped, or is TLS on at one end only?)" } else { "" };
        Err(NodeError::unreachable(node, format_args!("no answer in {time:?}{hint}")))
    };
    incoming.try_recv().or_else(|_| dialled.unwrap_or_else(|_| late()))
}

/// `reached` is set once the node's port has taken the connection.
async fn dial(net: &Net, node: &Atom, reached: &mut bool) -> Result<Connection, Refusal> {
    let name = name::parse(node.as_str()).map_err(Refusal::Failed)?;
    let socket = reach(net, &name).await.map_err(Refusal::Failed)?;
    *reached = true;
    let socket = net.settings.transport.secure(socket, Some(name.host())).await;
    let socket = socket.map_err(|error| Refusal::Failed(transport::failure(node, &error)))?;
    net.give_way(node, true).await;
    handshake::dial(net, socket, &name).await
}

async fn reach(net: &Net, node: &NodeName) -> Result<TcpStream, NodeError> {
    if net.is_closed() {
        return Err(NodeError::unreachable(node, "this node has shut down"));
    }
    if name::is_long(node) != name::is_long(&net.name) {
        return Err(NodeError::MixedNames(node.to_string()));
    }
    let mut causes = Vec::new();
    for address in name::resolve(node.host()).await? {
        let attempt = async {
            let port = match net.settings.epmd {
                Some(epmd) => epmd::look_up(address, epmd, node).await?,
                None => net.settings.port,
            };
            TcpStream::connect((address, port))
                .await
                .map_err(|error| format!("port {port} of {address}: {error}"))
        };
        match attempt.await {
            Ok(socket) => return Ok(socket),
            Err(cause) => causes.push(cause),
        }
    }
    Err(NodeError::unreachable(node, causes.join(", and ")))
}

/// Dials `node` again whenever it is not connected.
pub(super) async fn stay_connected(net: Arc<Net>, node: Atom) {
    let (mut delay, mut reported) = (FIRST_REDIAL, None);
    loop {
        let peer = net.peer(&node);
        let result = peer.connected().await;
        let since = Instant::now();
        peer.gone().await;
        match result {
            // A connection that ends as soon as it is made counts as a failed try.
            Ok(()) if since.elapsed() >= FIRST_REDIAL => (delay, reported) = (FIRST_REDIAL, None),
            Err(error) if error.is_mistake() && reported.as_ref() != Some(&error) => {
                tracing::warn!(target: "erl_bridge", "{}", reported.insert(error))
            }
            _ => {}
        }
        sleep(delay.mul_f64(0.75 + fastrand::f64() / 4.0)).await;
        delay = (delay * 2).min(LAST_REDIAL);
    }
}
