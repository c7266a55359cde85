//! Accepts peers. Until one has proved the cookie, it costs a socket and a few kilobytes, and
//! changes no connection.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};

use super::Net;
use crate::node::link::handshake::{self, Refusal};

/// Beyond this the oldest handshake is dropped, so silent peers cannot keep a real one out.
const MAX_HANDSHAKES: usize = 128;

pub(in crate::node) async fn run(net: Arc<Net>, socket: TcpListener) {
    let mut handshakes = JoinSet::new();
    let mut by_age = VecDeque::<AbortHandle>::new();
    loop {
        let Ok((socket, origin)) = socket.accept().await else {
            // Out of descriptors, most likely. That may pass.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while handshakes.try_join_next().is_some() {}
        by_age.retain(|handshake| !handshake.is_finished());
        if by_age.len() == MAX_HANDSHAKES
            && let Some(oldest) = by_age.pop_front()
        {
            oldest.abort();
        }
        by_age.push_back(handshakes.spawn(admit(net.clone(), socket, origin)));
    }
}

async fn admit(net: Arc<Net>, socket: TcpStream, origin: SocketAddr) {
    let local = &net.config.local;
    // It lasts until the connection is adopted, so that a dial cannot slip in before.
    let mut _incoming = None;
    let handshake = async {
        let socket = local.transport.secure(socket, None).await;
        let socket =
            socket.map_err(|error| Refusal::Failed(local.transport.failure(origin, &error)))?;
        let greet = |claimed: &_| {
            let (status, incoming) = net.greet(claimed);
            _incoming = incoming;
            status
        };
        handshake::accept(local, socket, origin.to_string(), greet).await
    };
    match tokio::time::timeout(net.config.setup_time, handshake).await {
        Ok(Ok(connection)) => net.adopt(connection).await,
        Ok(Err(Refusal::Failed(error))) if error.is_mistake() => {
            tracing::warn!(target: "erl_bridge", "refused a connection: {}", local.explain(&error));
        }
        Ok(Err(Refusal::Failed(error))) => tracing::debug!(target: "erl_bridge", "{error}"),
        Ok(Err(Refusal::Simultaneous)) | Err(_) => {}
    }
}
