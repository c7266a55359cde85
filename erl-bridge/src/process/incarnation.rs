//! Makes a new incarnation wait until the old one's state is dropped.
//!
//! A killed process is dead to everyone at once, but its socket or lock is only released when a
//! worker gets to drop it. Until then it *lingers* here, under its family (server and parent) and
//! under each of its names.

use std::time::Duration;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Name;
use super::cell::Cell;
use super::effect::Level;
use crate::term::{Atom, Pid};

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Family(Atom, Pid),
    Name(Name),
}

#[derive(Default)]
pub(super) struct Lingering {
    table: Mutex<HashMap<Key, HashSet<Pid>>>,
    released: Notify,
}

fn keys(cell: &Cell, names: &[Name]) -> impl Iterator<Item = Key> {
    let parent = cell.origin.iter().filter(|_| !cell.kind.one_off);
    let family = parent.map(|parent| Key::Family(cell.kind.label.clone(), parent.clone()));
    family.chain(names.iter().cloned().map(Key::Name))
}

impl Lingering {
    pub(super) fn insert(&self, cell: &Cell, names: &[Name]) {
        let mut table = self.table.lock();
        for key in keys(cell, names) {
            table.entry(key).or_default().insert(cell.pid.clone());
        }
    }

    pub(super) fn remove(&self, cell: &Cell, names: &[Name]) {
        keys(cell, names).for_each(|key| self.forget(&key, &cell.pid));
        self.released.notify_waiters();
    }

    fn forget(&self, key: &Key, pid: &Pid) {
        let mut table = self.table.lock();
        if table.get_mut(key).is_some_and(|pids| pids.remove(pid) && pids.is_empty()) {
            table.remove(key);
        }
    }

    /// Those that `cell` follows. Any that die later are not its predecessors.
    pub(super) fn before(&self, cell: &Cell) -> Predecessors {
        if self.table.lock().is_empty() {
            return Predecessors(Vec::new());
        }
        let names = cell.state.lock().names.clone();
        let table = self.table.lock();
        let found = keys(cell, &names).filter_map(|key| {
            let pids = table.get(&key)?.iter().cloned().collect();
            Some((key, pids))
        });
        Predecessors(found.collect())
    }
}

pub(super) struct Predecessors(Vec<(Key, Vec<Pid>)>);

impl Predecessors {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) async fn released(mut self, cell: &Cell) {
        let lingering = cell.runtime.lingering();
        let all_gone = async {
            loop {
                let released = lingering.released.notified();
                if self.prune(lingering) {
                    break;
                }
                released.await;
            }
        };
        if tokio::time::timeout(PATIENCE, all_gone).await.is_ok() {
            return;
        }
        // One that is stuck for good delays one start, not all that follow.
        for (key, pids) in &self.0 {
            pids.iter().for_each(|pid| lingering.forget(key, pid));
        }
        cell.log(Level::Warning, format!(
            "Rust process {} starts although the one before it has not been dropped in {PATIENCE:?}. \
             What that one holds may still be taken.",
            cell.describe()
        ));
    }

    /// Returns whether none is left. Each pid is looked at until it is gone and not again.
    fn prune(&mut self, lingering: &Lingering) -> bool {
        let table = lingering.table.lock();
        self.0.retain_mut(|(key, pids)| {
            let still = |pid| table.get(key).is_some_and(|all| all.contains(pid));
            pids.truncate(pids.iter().rposition(still).map_or(0, |last| last + 1));
            !pids.is_empty()
        });
        self.0.is_empty()
    }
}
