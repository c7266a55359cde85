//! Accepts peers. Until one has proved the cookie, it costs a socket and a few kilobytes, and
//! changes no connection.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};

use super::handshake::{self, Refusal};
use super::net::Net;
use super::transport;

/// Beyond this the oldest handshake is dropped, so silent peers cannot keep a real one out.
const MAX_HANDSHAKES: usize = 128;

pub(super) async fn run(net: Arc<Net>, socket: TcpListener) {
    let (mut handshakes, mut by_age) = (JoinSet::new(), VecDeque::<AbortHandle>::new());
    loop {
        let Ok((socket, origin)) = socket.accept().await else {
            // Out of descriptors, most likely. That may pass.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while handshakes.try_join_next().is_some() {}
        by_age.retain(|handshake| !handshake.is_finished());
        if by_age.len() == MAX_HANDSHAKES {
            by_age.pop_front().inspect(AbortHandle::abort);
        }
        by_age.push_back(handshakes.spawn(admit(net.clone(), socket, origin)));
    }
}

async fn admit(net: Arc<Net>, socket: TcpStream, origin: SocketAddr) {
    let mut _arrival = None;
    let handshake = async {
        let socket = net.settings.transport.secure(socket, None).await;
        let socket = socket.map_err(|error| Refusal::Failed(transport::failure(origin, &error)))?;
        let greet = |claimed: &_| {
            let (status, arrival) = net.greet(claimed);
            _arrival = arrival;
            status
        };
        handshake::accept(&net, socket, origin.to_string(), greet).await
    };
    match tokio::time::timeout(net.settings.setup_time, handshake).await {
        Ok(Ok(connection)) => net.adopt(connection).await,
        Ok(Err(Refusal::Failed(error))) if error.is_mistake() => {
            tracing::warn!(target: "erl_bridge", "refused a connection: {error}");
        }
        Ok(Err(Refusal::Failed(error))) => tracing::debug!(target: "erl_bridge", "{error}"),
        Ok(Err(Refusal::Simultaneous)) | Err(_) => {}
    }
}
