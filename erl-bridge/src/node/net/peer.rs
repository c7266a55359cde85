//! One peer's life: it is dialled or comes in, carries signals, and is lost.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot, watch};

use super::{Net, dial};
use crate::framing::WriteQueue;
use crate::node::link::connection::{self, End};
use crate::node::link::handshake::Connection;
use crate::node::proto::control::{self, Outgoing};
use crate::node::proto::error::NodeError;
use crate::node::proto::flags::Flags;
use crate::process::types::signal::{Envelope, Signal, Target};
use crate::term::Atom;

pub(in crate::node) const TOO_SLOW: &str = "it does not read what is sent to it fast enough";

#[derive(Clone)]
enum Phase {
    Connecting,
    Up,
    Gone(NodeError),
}

pub(in crate::node) struct Peer {
    pub(in crate::node) node: Atom,
    pub(in crate::node) write_queue: WriteQueue,
    /// Whether it is a visible node, once that is known.
    pub(in crate::node) visible: OnceLock<bool>,
    /// Set under the lock of `pending`, once that has been moved to the write queue.
    flags: OnceLock<Flags>,
    pending: Mutex<Pending>,
    phase: watch::Sender<Phase>,
    /// Why this end has ended the connection. The first cause stays.
    end: Mutex<Option<End>>,
    ended: Notify,
}

/// The signals that wait for the handshake, which settles how they can be sent.
#[derive(Default)]
struct Pending {
    signals: Vec<Envelope>,
    bytes: usize,
    closed: bool,
}

impl Peer {
    pub(super) fn new(node: Atom) -> Self {
        Self {
            node,
            write_queue: WriteQueue::default(),
            visible: OnceLock::new(),
            flags: OnceLock::new(),
            pending: Mutex::default(),
            phase: watch::Sender::new(Phase::Connecting),
            end: Mutex::new(None),
            ended: Notify::new(),
        }
    }

    /// Whether it is connected, and has negotiated `flags`.
    pub(in crate::node) fn has(&self, flags: Flags) -> bool {
        self.flags.get().is_some_and(|negotiated| negotiated.has(flags))
    }

    pub(in crate::node) fn send(&self, net: &Net, envelope: Envelope) {
        if let Some(&flags) = self.flags.get() {
            return self.write(net, envelope, flags);
        }
        let mut pending = self.pending.lock();
        // The handshake may have ended while this thread waited for the lock.
        if let Some(&flags) = self.flags.get() {
            return self.write(net, envelope, flags);
        }
        if pending.closed {
            return;
        }
        if pending.bytes > net.config.max_queued {
            pending.closed = true;
            return self.end(End::Refused(TOO_SLOW.into()));
        }
        if let Some(frame) = Outgoing::new(&envelope, net.group_leader.pid(), Flags::OFFERED) {
            let mut bytes = Vec::new();
            frame.write(&mut bytes);
            pending.bytes += bytes.len();
            pending.signals.push(envelope);
        }
    }

    fn write(&self, net: &Net, envelope: Envelope, flags: Flags) {
        let Some(frame) = Outgoing::new(&envelope, net.group_leader.pid(), flags) else {
            return refuse_spawn(net, envelope);
        };
        let why = match self.write_queue.push(|out| frame.write(out)) {
            Some(waiting) if waiting <= net.config.max_queued => return,
            Some(_) => TOO_SLOW,
            None => "a message to it is over 4 GiB",
        };
        self.end(End::Refused(why.into()));
        self.write_queue.close();
    }

    fn open(&self, net: &Net, flags: Flags) {
        let mut pending = self.pending.lock();
        for envelope in std::mem::take(&mut pending.signals) {
            self.write(net, envelope, flags);
        }
        self.flags.get_or_init(|| flags);
        if pending.closed {
            self.write_queue.close();
        }
    }

    /// Takes no more signals. Those that are waiting are still written.
    pub(super) fn close(&self) {
        let mut pending = self.pending.lock();
        pending.closed = true;
        if self.flags.get().is_some() {
            self.write_queue.close();
        }
    }

    /// Closes the connection at once, or gives up making it.
    pub(in crate::node) fn disconnect(&self, why: &'static str) {
        self.end(End::Lost(why.into()));
    }

    fn end(&self, end: End) {
        self.end.lock().get_or_insert(end);
        self.ended.notify_one();
    }

    async fn ended(&self) -> End {
        loop {
            self.ended.notified().await;
            if let Some(end) = self.end.lock().take() {
                return end;
            }
        }
    }

    pub(in crate::node) async fn connected(&self) -> Result<(), NodeError> {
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

    fn receive(&self, net: &Arc<Net>, frame: Bytes) -> Result<(), String> {
        match control::read(frame, &self.node, &net.runtime.pid(0))? {
            Some(Envelope { from, signal: Signal::Spawn(request), .. }) => {
                (net.config.on_spawn)(net, self, from, *request);
            }
            Some(envelope) => net.runtime.deliver(envelope),
            None => {}
        }
        Ok(())
    }

    async fn carry(&self, net: &Arc<Net>, connection: Connection) -> End {
        if let Some(visible) = connection.visible {
            self.visible.get_or_init(|| visible);
        }
        self.open(net, connection.flags);
        net.mark_up(&self.node);
        self.phase.send_replace(Phase::Up);
        tracing::info!(target: "erl_bridge", "connected to {}", self.node);
        connection::run(
            connection.socket,
            &self.write_queue,
            net.config.tick_time,
            net.config.max_frame,
            |frame| self.receive(net, frame),
        )
        .await
    }
}

/// As in OTP, a spawn request for a peer that takes none fails with `notsup`. Any other signal that
/// the peer does not take is dropped.
fn refuse_spawn(net: &Net, envelope: Envelope) {
    let Signal::Spawn(request) = envelope.signal else { return };
    let reply = Envelope {
        from: net.runtime.pid(0),
        to: Target::Pid(envelope.from),
        signal: Signal::Spawned {
            id: request.id,
            link: false,
            monitor: false,
            result: "notsup".into(),
        },
    };
    // The sender holds locks that the delivery may need.
    let runtime = net.runtime.clone();
    net.runtime.executors().control.spawn(async move { runtime.deliver(reply) });
}

/// The task of one peer. `incoming` may bring a connection that takes the place of the dial.
pub(super) async fn run(net: Arc<Net>, peer: Arc<Peer>, incoming: oneshot::Receiver<Connection>) {
    let node = &peer.node;
    let life = async {
        let connection = dial::establish(&net, node, incoming).await?;
        Ok(peer.carry(&net, connection).await)
    };
    let end = tokio::select! {
        biased;
        end = peer.ended() => Ok(end),
        end = life => end,
    };
    let error = match end {
        Ok(End::Refused(why)) => {
            tracing::warn!(target: "erl_bridge", "disconnecting {node}: {why}");
            NodeError::unreachable(node, why)
        }
        Ok(End::Lost(why)) => NodeError::unreachable(node, why),
        Err(error) => error,
    };
    peer.close();
    peer.write_queue.close();
    net.remove(node);
    match (peer.phase.send_replace(Phase::Gone(error.clone())), &error) {
        (Phase::Up, NodeError::Unreachable { cause, .. }) => {
            tracing::info!(target: "erl_bridge", "the connection to {node} has ended: {cause}");
        }
        // The first mistake with a joined node fails the start, so `dial` reports for those.
        _ if error.is_mistake() && !net.config.join.contains(node) => net.report(node, &error),
        _ => tracing::debug!(target: "erl_bridge", "{error}"),
    }
}
