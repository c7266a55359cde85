//! The table of peers: at most one connection, made or being made, for each node.

use std::sync::{Arc, Weak};
use std::time::Duration;

use erl_dist::handshake::HandshakeStatus;
use erl_dist::node::NodeName;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::task::JoinSet;

use super::handshake::Connection;
use super::peer::{self, Peer};
use super::services::{Lookup, Services};
use super::{Builder, NodeError};
use crate::process::mailbox::Message;
use crate::process::native::{Envelope, Holder, Network};
use crate::process::threads::Lanes;
use crate::process::{Process, Runtime, Start};
use crate::term::put::build;
use crate::term::{Atom, Pid, Term};

const FLUSH_TIME: Duration = Duration::from_secs(5);

pub(super) struct Net {
    pub(super) settings: Builder,
    pub(super) name: NodeName,
    pub(super) creation: u32,
    pub(super) runtime: Runtime,
    pub(super) services: Services,
    table: Mutex<Table>,
    /// An incoming handshake has ended.
    settled: Notify,
    /// The listener and the other tasks that end with the node.
    tasks: Mutex<JoinSet<()>>,
}

#[derive(Default)]
struct Table {
    peers: HashMap<Atom, Entry>,
    /// How many incoming handshakes claim each name.
    arriving: HashMap<String, usize>,
    subscribers: Vec<Process>,
    closed: bool,
}

struct Entry {
    peer: Arc<Peer>,
    /// While it is being dialled, a connection that comes in can take the dial's place.
    handoff: Option<oneshot::Sender<Connection>>,
    /// The dial has sent our name, so the peer knows of it.
    announced: bool,
    up: bool,
}

/// Counts an incoming handshake for as long as it lives.
pub(super) struct Arrival<'n>(&'n Net, String);

impl Drop for Arrival<'_> {
    fn drop(&mut self) {
        let arriving = &mut self.0.table.lock().arriving;
        if arriving.get_mut(&self.1).is_some_and(|count| std::mem::replace(count, *count - 1) == 1)
        {
            arriving.remove(&self.1);
        }
        self.0.settled.notify_waiters();
    }
}

impl Net {
    pub(super) fn start(
        settings: Builder,
        name: NodeName,
        lanes: Lanes,
    ) -> Result<Arc<Self>, NodeError> {
        let node = name.to_string().parse().map_err(|_| NodeError::BadName(name.to_string()))?;
        // 0 means any creation, and 1 to 3 are those of old releases.
        let creation = fastrand::u32(4..);
        Ok(Arc::new_cyclic(|net| {
            let (lookups, queue) = mpsc::unbounded_channel();
            let runtime = Runtime::build(
                lanes,
                node,
                creation,
                Some(Arc::new(Way { net: net.clone(), lookups })),
            );
            let services = Services::new(&runtime, queue);
            let (table, settled, tasks) = Default::default();
            Self { settings, name, creation, runtime, services, table, settled, tasks }
        }))
    }

    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.lock().spawn_on(task, &self.runtime.lanes().control);
    }

    /// The peer for `node`, which is dialled if there is none.
    pub(super) fn peer(self: &Arc<Self>, node: &Atom) -> Arc<Peer> {
        self.entry(&mut self.table.lock(), node).peer.clone()
    }

    fn entry<'t>(self: &Arc<Self>, table: &'t mut Table, node: &Atom) -> &'t mut Entry {
        table.peers.entry(node.clone()).or_insert_with(|| {
            let (peer, (handoff, incoming)) =
                (Arc::new(Peer::new(node.clone())), oneshot::channel());
            self.runtime.lanes().control.spawn(peer::live(self.clone(), peer.clone(), incoming));
            Entry { peer, handoff: Some(handoff), announced: false, up: false }
        })
    }

    /// When both sides dial at once, the connection from the greater name is kept.
    pub(super) fn greet(&self, claimed: &NodeName) -> (HandshakeStatus, Option<Arrival<'_>>) {
        let (claimed, mut table) = (claimed.to_string(), self.table.lock());
        let entry = claimed.parse().ok().and_then(|node: Atom| table.peers.get(&node));
        let status = match entry.is_some_and(|entry| entry.announced && entry.handoff.is_some()) {
            true if claimed.as_str() < self.runtime.node().as_str() => {
                return (HandshakeStatus::Nok, None);
            }
            true => HandshakeStatus::OkSimultaneous,
            false => HandshakeStatus::Ok,
        };
        *table.arriving.entry(claimed.clone()).or_default() += 1;
        (status, Some(Arrival(self, claimed)))
    }

    /// Waits until no incoming handshake claims `node`, then sets whether our dial is announced.
    pub(super) async fn give_way(&self, node: &Atom, announced: bool) {
        loop {
            let settled = self.settled.notified();
            {
                let mut table = self.table.lock();
                if !table.arriving.contains_key(node.as_str()) {
                    return table
                        .peers
                        .get_mut(node)
                        .into_iter()
                        .for_each(|entry| entry.announced = announced);
                }
            }
            settled.await;
        }
    }

    /// Takes an incoming connection. An older one to that node must be stale, and is closed first.
    pub(super) async fn adopt(self: &Arc<Self>, connection: Connection) {
        loop {
            let old = {
                let mut table = self.table.lock();
                let entry = self.entry(&mut table, &connection.node);
                match entry.handoff.take() {
                    Some(handoff) => return drop(handoff.send(connection)),
                    None => entry.peer.clone(),
                }
            };
            old.cut("the node has connected anew");
            old.gone().await;
        }
    }

    /// From now on, a connection that comes in replaces this peer.
    pub(super) fn end_handoff(&self, node: &Atom) {
        self.table.lock().peers.get_mut(node).map(|entry| entry.handoff.take());
    }

    pub(super) fn is_closed(&self) -> bool {
        self.table.lock().closed
    }

    pub(super) fn mark_up(&self, node: &Atom) {
        let mut table = self.table.lock();
        table.peers.get_mut(node).into_iter().for_each(|entry| entry.up = true);
        table.announce("nodeup", node);
    }

    /// As in OTP, `nodedown` comes after the exit signals that the loss caused. All of this runs
    /// on the one control thread, so the next connection's `nodeup` cannot come between.
    pub(super) fn remove(&self, node: &Atom) {
        let mut removed = None;
        self.runtime.node_down(node, || removed = self.table.lock().peers.remove(node));
        if removed.is_some_and(|entry| entry.up) {
            self.table.lock().announce("nodedown", node);
        }
    }

    pub(super) async fn disconnect(&self, node: &Atom) {
        let peer = self.table.lock().peers.get(node).map(|entry| entry.peer.clone());
        if let Some(peer) = peer {
            peer.cut("it was asked for");
            peer.gone().await;
        }
    }

    pub(super) fn connected(&self) -> Vec<Atom> {
        self.table.lock().connected()
    }

    pub(super) fn subscribe(&self, process: &Process) {
        let mut table = self.table.lock();
        for node in table.connected() {
            tell(process, "nodeup", &node);
        }
        table.subscribers.retain(Process::is_alive);
        table.subscribers.push(process.clone());
    }

    pub(super) async fn shutdown(&self) {
        self.services.stop();
        self.table.lock().closed = true;
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
        let peers: Vec<_> =
            self.table.lock().peers.values().map(|entry| entry.peer.clone()).collect();
        peers.iter().for_each(|peer| peer.write_queue.close());
        let flushed = async {
            for peer in &peers {
                peer.gone().await;
            }
        };
        let _ = tokio::time::timeout(FLUSH_TIME, flushed).await;
        peers.iter().for_each(|peer| peer.cut("this node shuts down"));
    }
}

impl Table {
    fn connected(&self) -> Vec<Atom> {
        let mut nodes: Vec<_> =
            self.peers.iter().filter(|(_, entry)| entry.up).map(|(node, _)| node.clone()).collect();
        nodes.sort();
        nodes
    }

    fn announce(&mut self, event: &'static str, node: &Atom) {
        self.subscribers.retain(|process| tell(process, event, node));
    }
}

/// Returns whether the process is alive.
fn tell(process: &Process, event: &'static str, node: &Atom) -> bool {
    process.cell.push(Message::Term(build((event, node)))).is_ok()
}

/// The net as the runtime sees it. The net owns the runtime, so this only points back.
struct Way {
    net: Weak<Net>,
    lookups: mpsc::UnboundedSender<Lookup>,
}

impl Network for Way {
    fn send(&self, envelope: Envelope) {
        self.net.upgrade().inspect(|net| net.peer(envelope.to.node()).send(net, &envelope));
    }

    fn global(&self, name: Term, claimant: Option<Pid>, then: Holder) {
        // After a shutdown nobody reads the queue, and no name can be found.
        if let Err(mpsc::error::SendError(lookup)) =
            self.lookups.send(Lookup { name, claimant, then })
        {
            (lookup.then)(None);
        }
    }

    fn server(&self, name: &Atom, arg: Term) -> Option<Start> {
        self.net.upgrade()?.settings.library.find_server(name, arg).ok()
    }
}
