//! Gives this node's global names back to the members of the cluster that have forgotten them.
//!
//! Each member monitors the holder of every name. One that loses its connection to this node, or
//! cannot make one, drops the name and would let a second process register it. `global` repairs
//! that only between members. So while names are held, this node stays connected to every member,
//! and compares its names with each that has been out of reach.

use std::sync::Arc;

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::cluster::known_nodes;
use super::{Global, TRIES};
use crate::node::net::dial::{FIRST_REDIAL, LAST_REDIAL};
use crate::process::Mfa;
use crate::process::sched::executors::Executor;
use crate::term::{Atom, Pid, Term};

/// How many names one question asks about.
const BATCH: usize = 1000;
/// `fun global:whereis_name/1`, in the external format.
const WHEREIS_NAME: &[u8] = b"\x83\x71\x77\x06global\x77\x0cwhereis_name\x61\x01";

/// What a member knows of this node's names.
#[derive(Debug, Clone, Copy, PartialEq)]
enum View {
    Current,
    Stale,
    Restoring,
}

#[derive(Default)]
pub(super) struct Members {
    state: Mutex<State>,
    changed: Notify,
}

#[derive(Default)]
struct State {
    views: HashMap<Atom, View>,
    /// Nodes that were lost before it was known whether they are members.
    lost: HashSet<Atom>,
}

impl Members {
    pub(super) fn node_up(&self) {
        self.changed.notify_one();
    }

    pub(super) fn node_down(&self, node: Atom) {
        self.state.lock().node_down(node);
        self.changed.notify_one();
    }

    pub(super) fn registered_on(&self, member: Atom) {
        let mut state = self.state.lock();
        if !state.views.contains_key(&member) {
            let has_all = state.views.is_empty() && !state.lost.contains(&member);
            state.views.insert(member, if has_all { View::Current } else { View::Stale });
            self.changed.notify_one();
        }
    }

    pub(super) fn are_current(&self) -> bool {
        self.state.lock().views.values().all(|view| *view == View::Current)
    }
}

impl State {
    fn node_down(&mut self, node: Atom) {
        if let Some(view) = self.views.get_mut(&node) {
            *view = View::Stale;
        } else {
            self.lost.insert(node);
        }
    }

    /// Takes the list of members that `informant` has given.
    fn update(&mut self, informant: Atom, others: Vec<Atom>, connected: &[Atom]) {
        let mut views = HashMap::default();
        for node in others {
            // A new member has the names from the others, and keeps them if it could dial us.
            let view = match self.views.get(&node) {
                Some(View::Restoring) => View::Restoring,
                _ if !connected.contains(&node) => View::Stale,
                Some(view) => *view,
                None if self.lost.contains(&node) => View::Stale,
                None => View::Current,
            };
            views.insert(node, view);
        }
        // A new informant may be of a cluster that has never heard of the names.
        let view = self.views.get(&informant).copied().unwrap_or(View::Stale);
        views.insert(informant, view);
        self.views = views;
        self.lost.clear();
    }

    fn take_stale(&mut self) -> Vec<Atom> {
        let mut stale = Vec::new();
        for (node, view) in &mut self.views {
            if *view == View::Stale {
                *view = View::Restoring;
                stale.push(node.clone());
            }
        }
        stale
    }

    fn restore_ended(&mut self, node: &Atom, succeeded: bool) {
        match self.views.get_mut(node) {
            Some(view) if !succeeded => *view = View::Stale,
            // If it has been lost meanwhile, it stays stale.
            Some(view @ View::Restoring) => *view = View::Current,
            _ => {}
        }
    }
}

pub(super) async fn run(global: Arc<Global>) -> Result<()> {
    let members = &global.members;
    let mut pause = FIRST_REDIAL;
    loop {
        // A member that cannot dial this node causes no event here, so the list is polled too.
        let is_polled = !members.state.lock().views.is_empty();
        tokio::select! {
            () = members.changed.notified() => pause = FIRST_REDIAL,
            () = sleep(pause), if is_polled => pause = (pause * 2).min(LAST_REDIAL),
        }
        if global.held.lock().holders.is_empty() {
            *members.state.lock() = State::default();
            continue;
        }
        // With no member in reach, those that were known last are dialled.
        if let Some((informant, others)) = global.cluster.query(known_nodes()).await
            && let Ok(others) = others.decode()
        {
            let connected = global.cluster.net.nodes();
            members.state.lock().update(informant, others, &connected);
        }
        let stale = members.state.lock().take_stale();
        for member in stale {
            let own = global.clone();
            global.process.spawn_on(Executor::Control, async move {
                let succeeded = restore_all(&own, &member).await.is_some();
                own.members.state.lock().restore_ended(&member, succeeded);
                Ok(())
            });
        }
        // A member that hangs up at once is not dialled in a tight loop.
        sleep(FIRST_REDIAL).await;
    }
}

async fn restore_all(global: &Global, member: &Atom) -> Option<()> {
    // This dials, and lets the member finish dropping the names of the old connection.
    global.cluster.call(member, known_nodes()).await?;
    let held: Vec<(Term, Pid)> = {
        let _no_registration_under_way = global.registering.lock().await;
        global.held.lock().holders.clone().into_iter().collect()
    };
    let whereis_name = Term::from_bytes(WHEREIS_NAME).ok()?;
    for batch in held.chunks(BATCH) {
        let names: Vec<_> = batch.iter().map(|(name, _)| name).collect();
        let question = Mfa::new("lists", "map", (&whereis_name, names));
        let holders = global.cluster.call(member, question).await?.list()?;
        for ((name, pid), holder) in batch.iter().zip(holders) {
            if holder.pid().as_ref() != Some(pid) {
                restore(global, member, name, pid).await?;
            }
        }
    }
    Some(())
}

/// Registers one name again, and settles a conflict with the function that `global` itself uses.
async fn restore(global: &Global, member: &Atom, name: &Term, pid: &Pid) -> Option<()> {
    let call = |function: Mfa| global.cluster.call(member, function);
    for _ in 0..TRIES {
        if !global.is_alive(pid) {
            return Some(());
        }
        if call(Mfa::new("global", "register_name", (name, pid))).await?.is_atom("yes") {
            return Some(());
        }
        let Some(rival) = call(Mfa::new("global", "whereis_name", (name,))).await?.pid() else {
            sleep(super::PAUSE).await;
            continue;
        };
        if rival == *pid || !global.is_alive(pid) {
            return Some(());
        }
        if !global.is_known_dead(&rival) {
            let kept = call(Mfa::new("global", "random_exit_name", (name, &rival, pid))).await?;
            let is_ours = kept.pid().as_ref() == Some(pid);
            let killed = if is_ours { &rival } else { pid };
            let name = name.brief();
            tracing::warn!(
                target: "erl_bridge",
                "{rival} has taken the global name {name} from {pid}, so {killed} is killed"
            );
            if !is_ours {
                return Some(());
            }
        }
        call(Mfa::new("global", "re_register_name", (name, pid))).await?;
        return Some(());
    }
    // The member refuses a name that is free: it knows the process under another.
    Some(())
}
