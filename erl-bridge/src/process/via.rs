//! `{via, erl_bridge_registry, {Id, Key}}`: names that a Rust value keeps for native processes.
//!
//! A keeper belongs to no runtime, so the table of keepers is one for the whole program.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::RwLock;

use super::cell::Cell;
use super::{Name, Process};
use crate::term::put::build;
use crate::term::{Atom, Pid, Term};

const MODULE: &str = "erl_bridge_registry";

static KEEPERS: RwLock<BTreeMap<u64, Weak<dyn Keeper>>> = RwLock::new(BTreeMap::new());

/// Its methods run while a process's gate is held, so they perform no effect.
pub(crate) trait Keeper: Send + Sync {
    fn holder(&self, key: &Term) -> Option<Pid>;

    /// Returns who holds the key afterwards.
    fn claim(self: Arc<Self>, key: Term, process: &Process) -> Option<Pid>;
}

/// Keeps a keeper in the table.
pub(crate) struct Listing(u64);

impl Listing {
    pub(crate) fn new(keeper: Weak<dyn Keeper>) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = NEXT.fetch_add(1, Ordering::Relaxed);
        KEEPERS.write().insert(id, keeper);
        Self(id)
    }

    pub(crate) fn name(&self, key: &Term) -> Name {
        Name::Via(MODULE.into(), build((self.0, key)))
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        KEEPERS.write().remove(&self.0);
    }
}

fn find(module: &Atom, name: &Term) -> Option<(Arc<dyn Keeper>, Term)> {
    let [id, key] = name.tuple().filter(|_| *module == MODULE)?;
    Some((KEEPERS.read().get(&id.natural()?)?.upgrade()?, key))
}

pub(crate) fn holder(module: &Atom, name: &Term) -> Option<Pid> {
    let (keeper, key) = find(module, name)?;
    keeper.holder(&key)
}

/// Returns who holds the name afterwards.
pub(crate) fn claim(module: &Atom, name: &Term, cell: &Arc<Cell>) -> Option<Pid> {
    let (keeper, key) = find(module, name)?;
    keeper.claim(key, &Process { cell: cell.clone() })
}
