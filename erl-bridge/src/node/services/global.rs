//! Global names. A hidden node takes no part in `global`, so it asks a BEAM node that does.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use foldhash::HashMap;
use tokio::sync::mpsc::UnboundedReceiver;

use crate::node::net::{Lookup, Net};
use crate::node::proto::flags::Flags;
use crate::process::{Mailbox, Mfa, Process};
use crate::term::{Atom, Pid, Reference, Term};

const ANSWER_TIME: Duration = Duration::from_secs(10);

/// How often, and how far apart, a name is claimed while `global` still lists a dead holder.
const TRIES: u32 = 50;
const PAUSE: Duration = Duration::from_millis(20);

pub(super) async fn serve(
    mut mailbox: Mailbox,
    net: Arc<Net>,
    mut lookups: UnboundedReceiver<Lookup>,
) -> Result<()> {
    let mut held = HashMap::<Reference, (Term, Pid)>::default();
    let mut cluster =
        Cluster { process: Process::clone(&mailbox), net, visible: HashMap::default() };
    cluster.net.subscribe(&mailbox);
    loop {
        tokio::select! {
            Some(lookup) = lookups.recv() => {
                let name = lookup.name.clone();
                let claimant = lookup.claimant.clone();
                let holder = match &claimant {
                    // `global` refuses a second name, and logs an error at each try.
                    Some(claimant) if held.values().any(|(_, pid)| pid == claimant) => {
                        cluster.claim(&name, claimant, 1).await
                    }
                    Some(claimant) => cluster.claim(&name, claimant, TRIES).await,
                    None => cluster.whereis(&name).await,
                };
                if let Some(claimant) = claimant.filter(|claimant| Some(claimant) == holder.as_ref()) {
                    held.insert(mailbox.monitor(&claimant), (name, claimant));
                }
                lookup.answer(holder);
            }
            message = mailbox.recv() => {
                let message = message?;
                if let Some([monitor, _, _, _]) = message.tagged("DOWN") {
                    monitor.reference().and_then(|monitor| held.remove(&monitor));
                } else if message.tagged::<1>("nodeup").is_some() {
                    cluster.reclaim(held.values()).await;
                } else if let Some([node]) = message.tagged("nodedown") {
                    node.atom().and_then(|node| cluster.visible.remove(&node));
                }
            }
        }
    }
}

struct Cluster {
    process: Process,
    net: Arc<Net>,
    /// Whether each node is a BEAM that is not hidden, as far as it has been asked.
    visible: HashMap<Atom, bool>,
}

impl Cluster {
    /// The nodes to ask, best first. A hidden node, such as a remote shell, has names of its own.
    async fn ranked(&mut self) -> Vec<Atom> {
        let able = self.net.connected().into_iter().filter(|peer| peer.has(Flags::SPAWN));
        let mut nodes: Vec<_> = able.map(|peer| peer.node.clone()).collect();
        for node in &nodes {
            if nodes.len() > 1 && !self.visible.contains_key(node) {
                let question = Mfa::new("init", "get_argument", (Atom::from("hidden"),));
                let answer = self.process.erpc::<Term>(node, question, ANSWER_TIME).await;
                self.visible.insert(node.clone(), answer.is_ok_and(|flag| flag.is_atom("error")));
            }
        }
        let joined = &self.net.config.join;
        nodes.sort_by_key(|node| (!joined.contains(node), self.visible.get(node) != Some(&true)));
        nodes
    }

    async fn ask(&mut self, question: Mfa) -> Option<Term> {
        for node in self.ranked().await {
            if let Ok(answer) = self.process.erpc(node, question.clone(), ANSWER_TIME).await {
                return Some(answer);
            }
        }
        None
    }

    async fn whereis(&mut self, name: &Term) -> Option<Pid> {
        self.ask(Mfa::new("global", "whereis_name", (name,))).await?.pid()
    }

    /// Returns who holds the name afterwards.
    async fn claim(&mut self, name: &Term, claimant: &Pid, tries: u32) -> Option<Pid> {
        for _ in 0..tries {
            if self.ask(Mfa::new("global", "register_name", (name, claimant))).await?.is_atom("yes")
            {
                return Some(claimant.clone());
            }
            if let Some(holder) = self.whereis(name).await
                && self.process.dead_among(vec![holder.clone()]).await.is_empty()
            {
                return Some(holder);
            }
            tokio::time::sleep(PAUSE).await;
        }
        None
    }

    /// Each node forgets our names when it loses its connection to us. If another process has taken one
    /// meanwhile, ours is killed, as `global` itself settles a clash.
    async fn reclaim(&mut self, held: impl Iterator<Item = &(Term, Pid)>) {
        for (name, pid) in held {
            if self.whereis(name).await.as_ref() == Some(pid) {
                // This node still has it, and tells those that do not.
                self.ask(Mfa::new("global", "re_register_name", (name, pid))).await;
            } else if let Some(holder) = self.claim(name, pid, TRIES).await
                && holder != *pid
            {
                let name = name.brief();
                tracing::warn!(target: "erl_bridge", "{holder} has taken the global name {name}, so {pid} is killed");
                self.process.exit(pid, "kill");
            }
        }
    }
}
