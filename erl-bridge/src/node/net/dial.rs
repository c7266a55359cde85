//! Outgoing connections: one dial, and staying connected.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use super::Net;
use crate::node::link::handshake::{self, Connection, Refusal};
use crate::node::proto::error::NodeError;
use crate::node::proto::name;
use crate::node::proto::setup::Setup;
use crate::term::Atom;

pub(in crate::node) const FIRST_REDIAL: Duration = Duration::from_millis(100);
pub(in crate::node) const LAST_REDIAL: Duration = Duration::from_secs(5);

/// Dials, unless or until a connection from that node comes in.
pub(super) async fn establish(
    net: &Net,
    node: &Atom,
    mut incoming: oneshot::Receiver<Connection>,
) -> Result<Connection, NodeError> {
    let time = net.config.setup_time;
    let mut reached = false;
    let dial = async {
        match dial(net, node, &mut reached).await {
            Ok(connection) => Ok(connection),
            // The peer's own dial is on its way.
            Err(Refusal::Simultaneous) => std::future::pending().await,
            Err(Refusal::Failed(error)) => {
                net.when_allowed(node, Setup::give_up).await;
                Err(error)
            }
        }
    };
    let dialled = tokio::select! {
        biased;
        Ok(connection) = &mut incoming => return Ok(connection),
        dialled = timeout(time, dial) => dialled,
    };
    net.dial_ended(node);
    // One that was handed over at the last moment is the one that the peer uses.
    if let Ok(connection) = incoming.try_recv() {
        return Ok(connection);
    }
    dialled.unwrap_or_else(|_| {
        let hint = if reached { " (is it stopped, or is TLS on at one end only?)" } else { "" };
        Err(NodeError::unreachable(node, format_args!("no answer in {time:?}{hint}")))
    })
}

/// `reached` is set once the node's port has taken the connection.
async fn dial(net: &Net, node: &Atom, reached: &mut bool) -> Result<Connection, Refusal> {
    if net.is_closed() {
        return Err(Refusal::Failed(NodeError::unreachable(node, "this node has shut down")));
    }
    let local = &net.config.local;
    let name = name::parse(node.as_str()).map_err(Refusal::Failed)?;
    let socket = local.connect(&name).await.map_err(Refusal::Failed)?;
    *reached = true;
    let socket = local.transport.secure(socket, Some(name.host())).await;
    let socket = socket.map_err(|error| Refusal::Failed(local.transport.failure(node, &error)))?;
    net.when_allowed(node, Setup::send_name).await;
    handshake::dial(local, socket, &name).await
}

/// Dials the nodes to join, all at once, and keeps them connected. Fails if a first try shows a
/// mistake.
pub(in crate::node) async fn join(net: &Arc<Net>) -> Result<(), NodeError> {
    let first_tries: Vec<_> = net.config.join.iter().map(|node| net.peer(node)).collect();
    for peer in first_tries {
        match peer.connected().await {
            Ok(()) => {}
            Err(mistake) if mistake.is_mistake() => return Err(mistake),
            Err(error) => tracing::warn!(target: "erl_bridge", "{error}; it will be dialled again"),
        }
        net.spawn(stay_connected(net.clone(), peer.node.clone()));
    }
    Ok(())
}

/// Dials `node` again whenever it is not connected.
async fn stay_connected(net: Arc<Net>, node: Atom) {
    let mut delay = FIRST_REDIAL;
    loop {
        let peer = net.peer(&node);
        let result = peer.connected().await;
        let since = Instant::now();
        peer.gone().await;
        match result {
            // A connection that ends as soon as it is made counts as a failed try.
            Ok(()) if since.elapsed() >= FIRST_REDIAL => delay = FIRST_REDIAL,
            Err(mistake) if mistake.is_mistake() => net.report(&node, &mistake),
            _ => {}
        }
        // The jitter keeps nodes that lost a peer together from dialling it together.
        sleep(delay.mul_f64(0.75 + fastrand::f64() / 4.0)).await;
        delay = (delay * 2).min(LAST_REDIAL);
    }
}
