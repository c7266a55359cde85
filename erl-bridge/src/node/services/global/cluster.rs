//! Which node is asked about global names, and how a silent one is passed over.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use crate::node::net::{Net, Peer};
use crate::node::proto::flags::Flags;
use crate::process::sched::executors::Executor;
use crate::process::{ErpcError, Mfa, Process};
use crate::term::{Atom, Term};

const ANSWER_TIME: Duration = Duration::from_secs(10);
/// How long a node has to answer a query before the other members of its cluster are asked too.
const HEDGE_TIME: Duration = Duration::from_millis(100);

pub(super) struct Cluster {
    process: Process,
    pub(super) net: Arc<Net>,
    /// The nodes that have left a question unanswered, until they answer another or are lost.
    silent: Mutex<HashSet<Atom>>,
}

/// The other nodes that a node shares its global names with. `nodes()` would also list those of
/// other global groups, and those of a cluster that runs with `-connect_all false`.
///
/// The name server answers only when it has handled what came before, such as a lost connection.
pub(super) fn known_nodes() -> Mfa {
    Mfa::new("gen_server", "call", (Atom::from("global_name_server"), Atom::from("get_known")))
}

impl Cluster {
    pub(super) fn new(process: &Process, net: Arc<Net>) -> Self {
        Self { process: process.clone(), net, silent: Mutex::default() }
    }

    pub(super) async fn call(self: &Arc<Self>, node: &Atom, function: Mfa) -> Option<Term> {
        match self.process.erpc(node, function, ANSWER_TIME).await {
            Ok(answer) => Some(answer),
            Err(ErpcError::Timeout) => {
                self.mark_silent(node);
                None
            }
            Err(_) => None,
        }
    }

    /// Runs a function that changes something, on one node at a time until one has run it.
    /// Returns that node and the result.
    pub(super) async fn command(self: &Arc<Self>, function: Mfa) -> Option<(Atom, Term)> {
        let mut failed = Vec::new();
        while let Some(node) = self.best(&failed).await {
            if let Some(answer) = self.call(&node, function.clone()).await {
                return Some((node, answer));
            }
            failed.push(node);
        }
        None
    }

    /// Like [`Self::command`], for a function that changes nothing and so may run on several.
    pub(super) async fn query(self: &Arc<Self>, function: Mfa) -> Option<(Atom, Term)> {
        let mut failed = Vec::new();
        while let Some(node) = self.best(&failed).await {
            tokio::select! {
                biased;
                answer = self.call(&node, function.clone()) => match answer {
                    Some(answer) => return Some((node, answer)),
                    None => failed.push(node),
                },
                Some(answer) = self.hedge(&node, &function) => {
                    self.mark_silent(&node);
                    return Some(answer);
                }
            }
        }
        None
    }

    /// Asks every node that shares its names with `slow`, and returns the first answer.
    async fn hedge(self: &Arc<Self>, slow: &Atom, function: &Mfa) -> Option<(Atom, Term)> {
        if !self.is_silent(slow) {
            tokio::time::sleep(HEDGE_TIME).await;
        }
        let mut answers = JoinSet::new();
        for peer in self.peers() {
            if peer.node == *slow || peer.visible.get() == Some(&false) {
                continue;
            }
            let cluster = self.clone();
            let slow = slow.clone();
            let function = function.clone();
            let ask = async move {
                let known: Vec<Atom> =
                    cluster.call(&peer.node, known_nodes()).await?.decode().ok()?;
                if !known.contains(&slow) {
                    return None;
                }
                Some((peer.node.clone(), cluster.call(&peer.node, function).await?))
            };
            answers.spawn_on(ask, &self.net.runtime.executors().control);
        }
        first(answers).await
    }

    /// The node to ask next: a joined one, else a visible one, else any.
    async fn best(self: &Arc<Self>, failed: &[Atom]) -> Option<Atom> {
        let joined = &self.net.config.join;
        let mut peers = self.peers();
        peers.retain(|peer| !failed.contains(&peer.node));
        peers.sort_by_key(|peer| (!joined.contains(&peer.node), self.is_silent(&peer.node)));
        for peer in &peers {
            if joined.contains(&peer.node) || peer.visible.get() == Some(&true) {
                return Some(peer.node.clone());
            }
        }
        peers.retain(|peer| !self.is_silent(&peer.node));
        if let Some(node) = self.find_visible(&peers).await {
            return Some(node);
        }
        // A hidden node, such as a remote shell, has names of its own. It must not stand in for a
        // cluster that is down.
        let connected = self.net.nodes();
        if !joined.iter().all(|node| connected.contains(node)) {
            return None;
        }
        peers.iter().find(|peer| !self.is_silent(&peer.node)).map(|peer| peer.node.clone())
    }

    /// Asks those that have not said whether they are hidden, all at once.
    async fn find_visible(self: &Arc<Self>, peers: &[Arc<Peer>]) -> Option<Atom> {
        let mut answers = JoinSet::new();
        for peer in peers.iter().filter(|peer| peer.visible.get().is_none()).cloned() {
            let cluster = self.clone();
            let ask = async move {
                let question = Mfa::new("init", "get_argument", (Atom::from("hidden"),));
                let visible = cluster.call(&peer.node, question).await?.is_atom("error");
                peer.visible.get_or_init(|| visible).then(|| peer.node.clone())
            };
            answers.spawn_on(ask, &self.net.runtime.executors().control);
        }
        first(answers).await
    }

    /// Those that can run a function. A program built on `ei` cannot.
    fn peers(&self) -> Vec<Arc<Peer>> {
        let mut peers = self.net.connected();
        peers.retain(|peer| peer.has(Flags::SPAWN));
        peers
    }

    fn is_silent(&self, node: &Atom) -> bool {
        self.silent.lock().contains(node)
    }

    fn mark_silent(self: &Arc<Self>, node: &Atom) {
        if !self.silent.lock().insert(node.clone()) {
            return;
        }
        let cluster = self.clone();
        let node = node.clone();
        self.process.spawn_on(Executor::Control, async move {
            let _ = cluster.process.erpc::<Term>(&node, Mfa::new("erlang", "node", ()), None).await;
            cluster.silent.lock().remove(&node);
            Ok(())
        });
    }
}

/// The first task to give a value. The others are cancelled.
async fn first<T: 'static>(mut tasks: JoinSet<Option<T>>) -> Option<T> {
    while let Some(ended) = tasks.join_next().await {
        if let Ok(Some(value)) = ended {
            return Some(value);
        }
    }
    None
}
