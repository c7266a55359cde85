//! An established connection: frames in, frames out, and ticks.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use tokio::io::AsyncRead;

use super::control;
use super::net::Net;
use super::peer::Peer;
use super::services::spawn;
use super::transport::Socket;
use crate::framing::Frames;
use crate::process::native::{Envelope, Signal};

/// How often per tick time the peer is ticked and checked, as in OTP.
const INTENSITY: u32 = 4;

#[derive(Default)]
struct Pulse {
    /// Checks since a byte last came.
    silence: AtomicU32,
    /// We have ticked since the peer last did.
    ticked: AtomicBool,
}

/// Carries signals until the connection ends, and returns why it did.
pub(super) async fn run(net: &Net, peer: &Peer, socket: Box<dyn Socket>) -> io::Error {
    let ((source, sink), pulse) = (tokio::io::split(socket), Pulse::default());
    let write = async {
        peer.write_queue.drain(sink).await?;
        // Closing with input unread would reset the connection, and lose what was just written.
        std::future::pending().await
    };
    let ended = tokio::select! {
        ended = read(net, peer, source, &pulse) => ended,
        ended = write => ended,
        () = tick(net, peer, &pulse) => Err(refuse(peer, "it has been silent for the whole tick time".into())),
    };
    // A TLS peer that halts sends no close_notify.
    ended
        .err()
        .filter(|error| error.kind() != io::ErrorKind::UnexpectedEof)
        .unwrap_or_else(|| io::Error::other("the peer closed it"))
}

fn refuse(peer: &Peer, problem: String) -> io::Error {
    tracing::warn!(target: "erl_bridge", "disconnecting {}: {problem}", peer.node);
    io::Error::other(problem)
}

async fn read(
    net: &Net,
    peer: &Peer,
    source: impl AsyncRead + Unpin,
    pulse: &Pulse,
) -> io::Result<()> {
    let mut frames = Frames::new(source, net.settings.max_frame);
    let refuse = |problem| refuse(peer, problem);
    while frames.fill().await? {
        pulse.silence.store(0, Relaxed);
        while let Some(frame) = frames.next().map_err(|error| refuse(error.to_string()))? {
            if frame.is_empty() {
                // Answering keeps a peer with a shorter tick time content. Answering every tick
                // would have two of our kind do so for ever.
                if !pulse.ticked.fetch_not(Relaxed) {
                    peer.tick(net);
                }
                continue;
            }
            match control::read(frame, &peer.node, &net.runtime.pid(0)).map_err(refuse)? {
                Some(Envelope { from, signal: Signal::Spawn(request), .. }) => {
                    spawn::serve(net, peer, from, *request)
                }
                Some(envelope) => net.runtime.deliver(envelope),
                None => {}
            }
        }
    }
    Ok(())
}

async fn tick(net: &Net, peer: &Peer, pulse: &Pulse) {
    loop {
        tokio::time::sleep(net.settings.tick_time / INTENSITY).await;
        if pulse.silence.fetch_add(1, Relaxed) >= INTENSITY {
            return;
        }
        pulse.ticked.store(true, Relaxed);
        peer.tick(net);
    }
}
