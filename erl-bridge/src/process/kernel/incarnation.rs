//! Makes a new incarnation wait until the old one's state is dropped.
//!
//! A killed process is dead to everyone at once, but its socket or lock is only released when a
//! worker gets to drop it. Until then it is listed as *exiting*, under each of its names and under
//! its server and parent. A new process that has any of those waits for it.
//!
//! A BEAM supervisor can hear of a proxy's death, and start the next one, before this runtime hears
//! of it. So a new process with a proxy first asks the BEAM about its *possible predecessors*: the
//! living members of the same groups. Asking about every sibling would make a large family
//! quadratic, so a group is only asked about while it is small. In a large family the group with
//! the same argument, which is what a restart has, is still small. In the VM the answer is at hand,
//! and takes no message.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, fast::FixedState};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::cell::Cell;
use crate::process::types::address::Name;
use crate::term::{Atom, Pid, Term};

const WAIT: Duration = Duration::from_secs(5);
const SMALL_GROUP: usize = 64;
/// How much of an argument tells siblings apart; more would hold up the thread that starts them.
const ARG_PREFIX: usize = 4096;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Group {
    /// Every exiting process is in this one.
    All,
    Name(Name),
    /// Server, parent, and a hash of the argument where that is part of the group.
    Siblings(Atom, Pid, Option<u64>),
}

fn siblings(cell: &Cell, arg: Option<u64>) -> Option<Group> {
    let parent = cell.origin().cloned().filter(|_| !cell.kind().one_off)?;
    Some(Group::Siblings(cell.kind().label.clone(), parent, arg))
}

fn groups(cell: &Cell, names: &[Name]) -> impl Iterator<Item = Group> {
    names.iter().cloned().map(Group::Name).chain(siblings(cell, None))
}

struct Groups<K, T>(HashMap<Group, HashMap<K, T>>);

impl<K, T> Default for Groups<K, T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<K: Eq + Hash, T> Groups<K, T> {
    fn contains(&self, group: &Group, key: &K) -> bool {
        self.0.get(group).is_some_and(|members| members.contains_key(key))
    }

    fn remove(&mut self, group: &Group, key: &K) {
        let Some(members) = self.0.get_mut(group) else { return };
        members.remove(key);
        if members.is_empty() {
            self.0.remove(group);
        }
    }
}

/// The processes that have ended and are not yet released.
#[derive(Default)]
pub(crate) struct Exiting {
    table: Mutex<Groups<Pid, ()>>,
    changed: Notify,
}

impl Exiting {
    pub(super) fn insert(&self, cell: &Cell, names: &[Name]) {
        let mut table = self.table.lock();
        for group in groups(cell, names).chain([Group::All]) {
            table.0.entry(group).or_default().insert(cell.pid().clone(), ());
        }
    }

    pub(super) fn remove(&self, cell: &Cell, names: &[Name]) {
        let mut table = self.table.lock();
        for group in groups(cell, names).chain([Group::All]) {
            table.remove(&group, cell.pid());
        }
    }

    /// A process has ended or been released, or its proxy has died.
    pub(super) fn notify(&self) {
        self.changed.notify_waiters();
    }

    /// Looks at `is_over` whenever a process ends or is released. False if the time ran out.
    pub(crate) async fn wait(&self, limit: Duration, mut is_over: impl FnMut() -> bool) -> bool {
        let waiting = async {
            loop {
                let changed = self.changed.notified();
                if is_over() {
                    return;
                }
                changed.await;
            }
        };
        tokio::time::timeout(limit, waiting).await.is_ok()
    }

    /// Waits for those that are exiting now, and returns how many are left when the time runs out.
    pub(crate) async fn wait_for_all(&self, limit: Duration) -> usize {
        self.wait_for([Group::All].into_iter(), limit).await
    }

    async fn wait_for(&self, groups: impl Iterator<Item = Group>, limit: Duration) -> usize {
        let mut awaited = Vec::new();
        for group in groups {
            if let Some(members) = self.table.lock().0.get(&group) {
                awaited.extend(members.keys().map(|pid| (group.clone(), pid.clone())));
            }
        }
        if awaited.is_empty() {
            return 0;
        }
        // Each pid is looked at until it is gone and not again, so a large family takes linear time.
        self.wait(limit, || {
            let table = self.table.lock();
            while awaited.pop_if(|(group, pid)| !table.contains(group, pid)).is_some() {}
            awaited.is_empty()
        })
        .await;
        // One that is stuck for good delays one start, not all that follow.
        let mut table = self.table.lock();
        awaited.retain(|(group, pid)| table.contains(group, pid));
        awaited.iter().for_each(|(group, pid)| table.remove(group, pid));
        awaited.len()
    }
}

pub(super) fn must_wait(cell: &Cell) -> bool {
    if cell.runtime().exiting().table.lock().0.is_empty() {
        return false;
    }
    let names = cell.names();
    let table = cell.runtime().exiting().table.lock();
    groups(cell, &names).any(|group| table.0.contains_key(&group))
}

pub(super) async fn wait_for_predecessors(cell: &Arc<Cell>, possible: Vec<Arc<Cell>>) {
    let dead = cell.dead_among(possible.iter().map(|other| other.pid().clone()).collect()).await;
    for other in possible.into_iter().filter(|other| dead.contains(other.pid())) {
        other.proxy_down();
    }
    if cell.runtime().exiting().wait_for(groups(cell, &cell.names()), WAIT).await > 0 {
        cell.warn(format!(
            "starts although the one before it has not been dropped in {WAIT:?}. \
             What that one holds may still be taken."
        ));
    }
}

/// The processes whose proxies are not known to be dead. They are listed by their cells' addresses,
/// since a server that moves within its host has two cells for a moment.
#[derive(Default)]
pub(crate) struct Living(Mutex<Groups<usize, Arc<Cell>>>);

fn address(cell: &Arc<Cell>) -> usize {
    Arc::as_ptr(cell).addr()
}

fn is_proxy_alive(cell: &Cell) -> Option<bool> {
    cell.proxy()?.is_alive()
}

/// Keeps a process among the living.
pub(crate) struct Membership {
    pub(crate) cell: Arc<Cell>,
    groups: Box<[Group]>,
}

impl Membership {
    /// Also returns the possible predecessors that the BEAM must be asked about. A process that Rust
    /// starts has no encoded `arg`.
    pub(crate) fn join(cell: Arc<Cell>, arg: Option<&Term>) -> (Self, Vec<Arc<Cell>>) {
        let hash = |arg: &[u8]| FixedState::default().hash_one(&arg[..arg.len().min(ARG_PREFIX)]);
        let same_arg = arg.and_then(|arg| siblings(&cell, Some(hash(arg.encoding()))));
        let groups: Box<[_]> = groups(&cell, &cell.names()).chain(same_arg).collect();
        let mut possible = Vec::new();
        let mut living = cell.runtime().with_proxies().0.lock();
        for group in &groups {
            let members = living.0.entry(group.clone()).or_default();
            if members.len() <= SMALL_GROUP {
                let others = members.values().filter(|other| is_proxy_alive(other) != Some(true));
                possible.extend(others.cloned());
            }
            members.insert(address(&cell), cell.clone());
        }
        drop(living);
        possible.sort_unstable_by_key(address);
        possible.dedup_by_key(|other| address(other));
        for dead in possible.extract_if(.., |other| is_proxy_alive(other) == Some(false)) {
            dead.proxy_down();
        }
        (Self { cell, groups }, possible)
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let mut living = self.cell.runtime().with_proxies().0.lock();
        self.groups.iter().for_each(|group| living.remove(group, &address(&self.cell)));
    }
}
