//! Finds the processes with no proxy, by pid and by name.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};

use super::cell::Cell;
use super::runtime::Runtime;
use super::via;
use crate::process::types::address::{Address, Name};
use crate::term::Pid;

const SHARDS: usize = 32;

#[derive(Default)]
pub(super) struct Directory {
    shards: [RwLock<HashMap<u64, Arc<Cell>>>; SHARDS],
    names: RwLock<HashMap<Name, Arc<Cell>>>,
    /// Held while a link is made or removed, while a monitor to another node is made, and while a
    /// node is lost. So both ends of a link agree, and no link or monitor slips
    /// past the loss of its connection.
    pub(super) links: Mutex<()>,
    pub(super) unlinks: AtomicU64,
}

impl Runtime {
    /// The process with this pid, unless it has ended or has a proxy.
    pub(crate) fn living(&self, pid: &Pid) -> Option<Arc<Cell>> {
        self.directory().get(pid).filter(|cell| cell.is_alive())
    }

    /// Every living process that has no proxy.
    pub(crate) fn processes(&self) -> Vec<Arc<Cell>> {
        self.directory().all().filter(|cell| cell.is_alive()).collect()
    }
}

impl Directory {
    fn shard(&self, pid: &Pid) -> &RwLock<HashMap<u64, Arc<Cell>>> {
        &self.shards[pid.number as usize % SHARDS]
    }

    pub(super) fn insert(&self, cell: &Arc<Cell>) {
        self.shard(cell.pid()).write().insert(cell.pid().number, cell.clone());
    }

    /// A process stays listed while it is exiting. A pid of an earlier creation finds nothing.
    pub(super) fn get(&self, pid: &Pid) -> Option<Arc<Cell>> {
        self.shard(pid).read().get(&pid.number).filter(|cell| *cell.pid() == *pid).cloned()
    }

    pub(super) fn whereis(&self, name: &Name) -> Option<Arc<Cell>> {
        let holder = match name {
            Name::Via(module, name) => self.get(&via::holder(module, name)?),
            _ => self.names.read().get(name).cloned(),
        };
        holder.filter(|cell| cell.is_alive())
    }

    pub(super) fn find(&self, address: &Address) -> Option<Arc<Cell>> {
        match address {
            Address::Pid(pid) => self.get(pid),
            Address::Name(name) => self.whereis(name),
            _ => None,
        }
    }

    /// Returns who holds the name afterwards.
    pub(super) fn register(&self, name: Name, cell: &Arc<Cell>) -> Option<Pid> {
        if let Name::Via(module, name) = &name {
            return via::claim(module, name, cell);
        }
        let mut names = self.names.write();
        if let Some(holder) = names.get(&name).filter(|holder| holder.is_alive()) {
            return Some(holder.pid().clone());
        }
        if !cell.add_name(&name) {
            return None;
        }
        names.insert(name, cell.clone());
        Some(cell.pid().clone())
    }

    pub(super) fn remove(&self, cell: &Arc<Cell>) {
        self.shard(cell.pid()).write().remove(&cell.pid().number);
        for name in &cell.names() {
            let mut names = self.names.write();
            if names.get(name).is_some_and(|holder| Arc::ptr_eq(holder, cell)) {
                names.remove(name);
            }
        }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = Arc<Cell>> {
        self.shards.iter().flat_map(|shard| shard.read().values().cloned().collect::<Vec<_>>())
    }
}
