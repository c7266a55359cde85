//! Global names. A hidden node takes no part in `global`, so it asks a BEAM node that does.
//!
//! Look-ups, registrations and [`restore`] each have a task, so that none waits for another.

mod cluster;
mod restore;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::mpsc::{self, UnboundedReceiver};

use self::cluster::Cluster;
use self::restore::Members;
use crate::node::net::{Lookup, Net};
use crate::process::sched::executors::Executor;
use crate::process::{Mailbox, Mfa, Process};
use crate::term::{Pid, Term};

/// How often, and how far apart, a name is claimed while `global` still lists a dead holder.
const TRIES: u32 = 50;
const PAUSE: Duration = Duration::from_millis(20);

struct Global {
    process: Process,
    cluster: Arc<Cluster>,
    held: Mutex<Held>,
    members: Members,
    /// Locked from the start of a registration until its name is in `held`.
    registering: tokio::sync::Mutex<()>,
}

/// The names that this node's processes have registered.
#[derive(Default)]
struct Held {
    holders: HashMap<Term, Pid>,
    names: HashMap<Pid, Vec<Term>>,
}

pub(super) async fn serve(
    mut mailbox: Mailbox,
    net: Arc<Net>,
    mut questions: UnboundedReceiver<Lookup>,
) -> Result<()> {
    net.subscribe(&mailbox);
    let global = Arc::new(Global {
        process: Process::clone(&mailbox),
        cluster: Arc::new(Cluster::new(&mailbox, net)),
        held: Mutex::default(),
        members: Members::default(),
        registering: tokio::sync::Mutex::new(()),
    });
    let (lookups, queued_lookups) = mpsc::unbounded_channel();
    let (registrations, queued_registrations) = mpsc::unbounded_channel();
    mailbox.spawn_on(Executor::Control, global.clone().answer_in_order(queued_lookups));
    mailbox.spawn_on(Executor::Control, global.clone().answer_in_order(queued_registrations));
    mailbox.spawn_on(Executor::Control, restore::run(global.clone()));
    loop {
        tokio::select! {
            // A lost connection must be known before a question that comes after it.
            biased;
            message = mailbox.recv() => global.note(&message?),
            Some(question) = questions.recv() => {
                let queue = if question.claimant.is_some() { &registrations } else { &lookups };
                let _ = queue.send(question);
            }
        }
    }
}

impl Global {
    fn note(&self, message: &Term) {
        if let Some([_, _, pid, _]) = message.tagged("DOWN")
            && let Some(pid) = pid.pid()
        {
            self.held.lock().remove(&pid);
        } else if message.tagged::<1>("nodeup").is_some() {
            self.members.node_up();
        } else if let Some([node]) = message.tagged("nodedown")
            && let Some(node) = node.atom()
        {
            self.members.node_down(node);
        }
    }

    /// The order keeps two messages to one global name from overtaking each other.
    async fn answer_in_order(self: Arc<Self>, mut queue: UnboundedReceiver<Lookup>) -> Result<()> {
        while let Some(question) = queue.recv().await {
            let holder = match &question.claimant {
                Some(claimant) => self.register(&question.name, claimant).await,
                None => self.whereis(&question.name).await,
            };
            question.answer(holder);
        }
        Ok(())
    }

    async fn whereis(&self, name: &Term) -> Option<Pid> {
        let answer = self.cluster.query(Mfa::new("global", "whereis_name", (name,))).await;
        answer.and_then(|(_, holder)| holder.pid()).or_else(|| self.holder_to_restore(name))
    }

    /// The process here that holds the name, if the cluster may have forgotten that.
    fn holder_to_restore(&self, name: &Term) -> Option<Pid> {
        let holder = self.held.lock().holders.get(name).cloned()?;
        if self.is_alive(&holder) && !self.members.are_current() { Some(holder) } else { None }
    }

    fn is_alive(&self, local: &Pid) -> bool {
        self.cluster.net.runtime.living(local).is_some()
    }

    /// The cluster hears of a death here a moment after this node does.
    fn is_known_dead(&self, pid: &Pid) -> bool {
        pid.node() == self.process.pid().node() && !self.is_alive(pid)
    }

    /// Returns who holds the name afterwards.
    async fn register(&self, name: &Term, claimant: &Pid) -> Option<Pid> {
        let _registering = self.registering.lock().await;
        if let Some(holder) = self.holder_to_restore(name) {
            return Some(holder);
        }
        // `global` refuses a second name for a process, and logs an error at each try.
        let tries = if self.held.lock().names.contains_key(claimant) { 1 } else { TRIES };
        for _ in 0..tries {
            let register = Mfa::new("global", "register_name", (name, claimant));
            let (member, answer) = self.cluster.command(register).await?;
            let holder = if answer.is_atom("yes") {
                Some(claimant.clone())
            } else {
                self.whereis(name).await
            };
            match holder {
                Some(holder) if holder == *claimant => {
                    self.held.lock().insert(name, claimant);
                    self.process.monitor(claimant);
                    self.members.registered_on(member);
                    return Some(holder);
                }
                Some(holder) if !self.is_known_dead(&holder) => return Some(holder),
                _ => tokio::time::sleep(PAUSE).await,
            }
        }
        None
    }
}

impl Held {
    fn insert(&mut self, name: &Term, pid: &Pid) {
        self.holders.insert(name.clone(), pid.clone());
        self.names.entry(pid.clone()).or_default().push(name.clone());
    }

    fn remove(&mut self, pid: &Pid) {
        for name in self.names.remove(pid).unwrap_or_default() {
            // Its successor may have taken the name already.
            if self.holders.get(&name) == Some(pid) {
                self.holders.remove(&name);
            }
        }
    }
}
