//! The node's connections: at most one, made or being made, for each other node.

pub(super) mod dial;
pub(super) mod listener;
mod peer;

use std::sync::{Arc, Weak};
use std::time::Duration;

use erl_dist::node::NodeName;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::task::JoinSet;

pub(super) use self::peer::{Peer, TOO_SLOW};
use super::link::Local;
use super::link::handshake::Connection;
use super::proto::error::NodeError;
use super::proto::name;
use super::proto::setup::{Accepted, Setup, Status};
use crate::library::Library;
use crate::process::cell::{Cell, Kind};
use crate::process::kernel::queue::Message;
use crate::process::kernel::signals::{Holder, Network};
use crate::process::sched::executors::{Executor, Executors};
use crate::process::types::signal::{Envelope, Spawn};
use crate::process::{Process, Runtime, Start};
use crate::term::put::build;
use crate::term::{Atom, Pid, Term};

const FLUSH_TIME: Duration = Duration::from_secs(5);

pub(super) struct Config {
    pub(super) local: Local,
    /// The nodes to stay connected to.
    pub(super) join: Vec<Atom>,
    pub(super) tick_time: Duration,
    pub(super) setup_time: Duration,
    pub(super) max_frame: usize,
    pub(super) max_queued: usize,
    pub(super) library: Arc<Library>,
    /// Answers a spawn request from a process of a peer.
    pub(super) on_spawn: fn(&Arc<Net>, &Peer, Pid, Spawn),
}

/// A process's question for `global`: who holds a name, after `claimant` has tried to take it.
pub(super) struct Lookup {
    pub(super) name: Term,
    pub(super) claimant: Option<Pid>,
    then: Option<Holder>,
}

impl Lookup {
    pub(super) fn answer(mut self, holder: Option<Pid>) {
        if let Some(then) = self.then.take() {
            then(holder);
        }
    }
}

/// After a shutdown nobody answers, and no name can be found.
impl Drop for Lookup {
    fn drop(&mut self) {
        if let Some(then) = self.then.take() {
            then(None);
        }
    }
}

pub(super) struct Net {
    pub(super) config: Config,
    pub(super) runtime: Runtime,
    /// The group leader of what this node spawns on others.
    pub(super) group_leader: Arc<Cell>,
    table: Mutex<Table>,
    incoming_ended: Notify,
    /// The listener and the other tasks that end with the node.
    tasks: Mutex<JoinSet<()>>,
}

#[derive(Default)]
struct Table {
    peers: HashMap<Atom, Entry>,
    /// A name is here while it has a peer, or an incoming handshake claims it.
    setups: HashMap<Atom, Setup>,
    /// The last mistake that was logged for each node, until it connects.
    reported: HashMap<Atom, NodeError>,
    subscribers: Vec<Process>,
    closed: bool,
}

struct Entry {
    peer: Arc<Peer>,
    /// Gives the peer's task an incoming connection in place of its dial.
    handoff: Option<oneshot::Sender<Connection>>,
    up: bool,
}

/// Counts an incoming handshake for as long as it lives.
struct Incoming<'n> {
    net: &'n Net,
    node: Atom,
}

impl Drop for Incoming<'_> {
    fn drop(&mut self) {
        self.net.table.lock().setup(&self.node, Setup::incoming_ended);
        self.net.incoming_ended.notify_waiters();
    }
}

impl Net {
    /// Also returns the questions that the node's processes have for `global`.
    pub(super) fn new(
        config: Config,
        executors: Executors,
    ) -> Result<(Arc<Self>, mpsc::UnboundedReceiver<Lookup>), NodeError> {
        let node = name::atom(&config.local.name)?;
        let (lookups, questions) = mpsc::unbounded_channel();
        let net = Arc::new_cyclic(|net| {
            let network = Arc::new(WeakNet { net: net.clone(), lookups });
            let runtime = Runtime::build(executors, node, config.local.creation, Some(network));
            Self {
                config,
                group_leader: runtime.new_named_cell(Kind::new("user", Executor::Control)),
                runtime,
                table: Mutex::default(),
                incoming_ended: Notify::new(),
                tasks: Mutex::default(),
            }
        });
        Ok((net, questions))
    }

    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.lock().spawn_on(task, &self.runtime.executors().control);
    }

    pub(super) fn send(self: &Arc<Self>, envelope: Envelope) {
        self.peer(envelope.to.node()).send(self, envelope);
    }

    /// The peer for `node`, which is dialled if there is none.
    pub(super) fn peer(self: &Arc<Self>, node: &Atom) -> Arc<Peer> {
        let mut table = self.table.lock();
        if let Some(entry) = table.peers.get(node) {
            return entry.peer.clone();
        }
        table.setup(node, Setup::dial);
        self.entry(&mut table, node).peer.clone()
    }

    fn entry<'t>(self: &Arc<Self>, table: &'t mut Table, node: &Atom) -> &'t mut Entry {
        table.peers.entry(node.clone()).or_insert_with(|| {
            let peer = Arc::new(Peer::new(node.clone()));
            let (handoff, incoming) = oneshot::channel();
            self.runtime.executors().control.spawn(peer::run(self.clone(), peer.clone(), incoming));
            Entry { peer, handoff: Some(handoff), up: false }
        })
    }

    /// Chooses the status for an incoming handshake that claims this name.
    fn greet(&self, claimed: &NodeName) -> (Status, Option<Incoming<'_>>) {
        // The handshake refuses a name that cannot be an atom.
        let Ok(node) = name::atom(claimed) else { return (Status::Ok, None) };
        let own = self.runtime.node().as_str();
        let status =
            self.table.lock().setup(&node, |setup| setup.name_received(own, node.as_str()));
        match status {
            Status::Nok => (status, None),
            Status::Ok | Status::OkSimultaneous => (status, Some(Incoming { net: self, node })),
        }
    }

    /// Takes a step of a dial, as soon as the incoming handshakes allow it.
    async fn when_allowed(&self, node: &Atom, step: fn(&mut Setup) -> bool) {
        loop {
            // Made before the try, so that an end in between is not missed.
            let ended = self.incoming_ended.notified();
            if self.table.lock().setup(node, step) {
                return;
            }
            ended.await;
        }
    }

    /// Takes an incoming connection, whose peer has proved the cookie.
    async fn adopt(self: &Arc<Self>, connection: Connection) {
        loop {
            let stale = {
                let mut table = self.table.lock();
                let accepted = table.setup(&connection.node, Setup::cookie_proved);
                let entry = self.entry(&mut table, &connection.node);
                if accepted == Accepted::Use {
                    if let Some(handoff) = entry.handoff.take() {
                        let _ = handoff.send(connection);
                    }
                    return;
                }
                entry.peer.clone()
            };
            stale.disconnect("the node has connected anew");
            stale.gone().await;
        }
    }

    fn dial_ended(&self, node: &Atom) {
        self.table.lock().setup(node, Setup::dial_ended);
    }

    fn is_closed(&self) -> bool {
        self.table.lock().closed
    }

    fn mark_up(&self, node: &Atom) {
        let mut table = self.table.lock();
        if let Some(entry) = table.peers.get_mut(node) {
            entry.up = true;
        }
        table.reported.remove(node);
        table.announce("nodeup", node);
    }

    /// As in OTP, `nodedown` comes after the exit signals that the loss caused. All of this runs
    /// on the one control thread, so the next connection's `nodeup` cannot come between.
    fn remove(&self, node: &Atom) {
        let mut removed = None;
        self.runtime.node_down(node, || {
            let mut table = self.table.lock();
            table.setup(node, Setup::closed);
            removed = table.peers.remove(node);
        });
        if removed.is_some_and(|entry| entry.up) {
            self.table.lock().announce("nodedown", node);
        }
    }

    /// Logs why a dial failed, unless the last dial of that node failed in the same way.
    fn report(&self, node: &Atom, mistake: &NodeError) {
        let earlier = self.table.lock().reported.insert(node.clone(), mistake.clone());
        if earlier.as_ref() != Some(mistake) {
            tracing::warn!(target: "erl_bridge", "{}", self.config.local.explain(mistake));
        }
    }

    pub(super) async fn disconnect(&self, node: &Atom) {
        let peer = self.table.lock().peers.get(node).map(|entry| entry.peer.clone());
        if let Some(peer) = peer {
            peer.disconnect("it was asked for");
            peer.gone().await;
        }
    }

    /// The peers that are connected, sorted by name.
    pub(super) fn connected(&self) -> Vec<Arc<Peer>> {
        self.table.lock().connected()
    }

    pub(super) fn nodes(&self) -> Vec<Atom> {
        self.connected().iter().map(|peer| peer.node.clone()).collect()
    }

    pub(super) fn subscribe(&self, process: &Process) {
        let mut table = self.table.lock();
        for peer in table.connected() {
            tell(process, "nodeup", &peer.node);
        }
        table.subscribers.retain(Process::is_alive);
        table.subscribers.push(process.clone());
    }

    pub(super) async fn shutdown(&self) {
        self.table.lock().closed = true;
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
        let peers: Vec<_> =
            self.table.lock().peers.values().map(|entry| entry.peer.clone()).collect();
        for peer in &peers {
            peer.close();
        }
        let flushed = async {
            for peer in &peers {
                peer.gone().await;
            }
        };
        let _ = tokio::time::timeout(FLUSH_TIME, flushed).await;
        for peer in &peers {
            peer.disconnect("this node shuts down");
        }
    }
}

impl Table {
    /// Gives an event to the state machine for `node`.
    fn setup<T>(&mut self, node: &Atom, event: impl FnOnce(&mut Setup) -> T) -> T {
        let setup = self.setups.entry(node.clone()).or_default();
        let action = event(setup);
        if setup.is_idle() {
            self.setups.remove(node);
        }
        action
    }

    fn connected(&self) -> Vec<Arc<Peer>> {
        let up = self.peers.values().filter(|entry| entry.up);
        let mut peers: Vec<_> = up.map(|entry| entry.peer.clone()).collect();
        peers.sort_by(|a, b| a.node.cmp(&b.node));
        peers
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
struct WeakNet {
    net: Weak<Net>,
    lookups: mpsc::UnboundedSender<Lookup>,
}

impl Network for WeakNet {
    fn send(&self, envelope: Envelope) {
        if let Some(net) = self.net.upgrade() {
            net.send(envelope);
        }
    }

    fn global(&self, name: Term, claimant: Option<Pid>, then: Holder) {
        let _ = self.lookups.send(Lookup { name, claimant, then: Some(then) });
    }

    fn server(&self, name: &Atom, arg: Term) -> Option<Start> {
        self.net.upgrade()?.config.library.find_server(name, arg).ok()
    }
}
