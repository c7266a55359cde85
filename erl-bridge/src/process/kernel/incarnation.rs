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

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, quality::FixedState};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::cell::Cell;
use crate::process::types::address::Name;
use crate::process::types::maps::SmallMap;
use crate::term::{Pid, Term};

const WAIT: Duration = Duration::from_secs(5);
const SMALL_GROUP: usize = 64;
/// How much of an argument tells siblings apart; more would hold up the thread that starts them.
const ARG_PREFIX: usize = 4096;

/// A hash of what the members have in common. If two groups had the same, a process would only wait
/// for one that it need not.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Group(u64);

impl Group {
    /// Every exiting process is in this one.
    const ALL: Self = Self(0);

    fn of(common: impl Hash) -> Self {
        Self(FixedState::default().hash_one(common))
    }
}

/// Those with the same server and parent.
fn siblings(cell: &Cell) -> Option<Group> {
    let parent = cell.origin().filter(|_| !cell.kind().one_off)?;
    Some(Group::of((&cell.kind().label, parent, parent.node())))
}

fn groups(cell: &Cell, names: &[Name]) -> impl Iterator<Item = Group> {
    names.iter().map(Group::of).chain(siblings(cell))
}

struct Groups<K, T>(HashMap<Group, SmallMap<K, T>>);

impl<K, T> Default for Groups<K, T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<K: Eq + Hash, T> Groups<K, T> {
    fn contains(&self, group: Group, key: &K) -> bool {
        self.0.get(&group).is_some_and(|members| members.contains_key(key))
    }

    fn remove(&mut self, group: Group, key: &K) {
        let Entry::Occupied(mut members) = self.0.entry(group) else { return };
        members.get_mut().remove(key);
        if members.get().len() == 0 {
            members.remove();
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
        for group in groups(cell, names).chain([Group::ALL]) {
            let members = table.0.entry(group).or_default();
            if !members.contains_key(cell.pid()) {
                members.add(cell.pid().clone(), ());
            }
        }
    }

    pub(super) fn remove(&self, cell: &Cell, names: &[Name]) {
        let mut table = self.table.lock();
        for group in groups(cell, names).chain([Group::ALL]) {
            table.remove(group, cell.pid());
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
        self.wait_for([Group::ALL].into_iter(), limit).await
    }

    async fn wait_for(&self, groups: impl Iterator<Item = Group>, limit: Duration) -> usize {
        let mut awaited = Vec::new();
        for group in groups {
            if let Some(members) = self.table.lock().0.get(&group) {
                awaited.extend(members.iter().map(|(pid, ())| (group, pid.clone())));
            }
        }
        if awaited.is_empty() {
            return 0;
        }
        // Each pid is looked at until it is gone and not again, so a large family takes linear time.
        self.wait(limit, || {
            let table = self.table.lock();
            while awaited.pop_if(|(group, pid)| !table.contains(*group, pid)).is_some() {}
            awaited.is_empty()
        })
        .await;
        // One that is stuck for good delays one start, not all that follow.
        let mut table = self.table.lock();
        awaited.retain(|(group, pid)| table.contains(*group, pid));
        awaited.iter().for_each(|(group, pid)| table.remove(*group, pid));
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
        let arg = arg.map(Term::encoding).map(|arg| &arg[..arg.len().min(ARG_PREFIX)]);
        let same_arg = siblings(&cell).zip(arg).map(Group::of);
        let groups: Box<[_]> = groups(&cell, &cell.names()).chain(same_arg).collect();
        let mut possible = Vec::new();
        let mut living = cell.runtime().with_proxies().0.lock();
        for group in &groups {
            let members = living.0.entry(*group).or_default();
            if members.len() <= SMALL_GROUP {
                let others = members.iter().map(|(_, other)| other);
                possible
                    .extend(others.filter(|other| is_proxy_alive(other) != Some(true)).cloned());
            }
            members.add(address(&cell), cell.clone());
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
        self.groups.iter().for_each(|group| living.remove(*group, &address(&self.cell)));
    }
}
