//! `{via, erl_bridge_registry, {Id, Key}}`: names that a Rust value keeps for processes
//! with no proxy.
//!
//! A registry belongs to no runtime, so the table of registries is one for the whole program.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::RwLock;

use super::cell::Cell;
use crate::process::types::address::Name;
use crate::term::put::build;
use crate::term::{Atom, Pid, Term};

const MODULE: &str = "erl_bridge_registry";

static REGISTRIES: RwLock<BTreeMap<u64, Weak<dyn ViaRegistry>>> = RwLock::new(BTreeMap::new());

/// Its methods run while a process's gate is held, so they perform no effect.
pub(crate) trait ViaRegistry: Send + Sync {
    fn holder(&self, key: &Term) -> Option<Pid>;

    /// Returns who holds the key afterwards.
    fn claim(self: Arc<Self>, key: Term, cell: &Arc<Cell>) -> Option<Pid>;
}

/// Keeps a registry in the table.
pub(crate) struct Listing(u64);

impl Listing {
    pub(crate) fn new(registry: Weak<dyn ViaRegistry>) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = NEXT.fetch_add(1, Ordering::Relaxed);
        REGISTRIES.write().insert(id, registry);
        Self(id)
    }

    pub(crate) fn name(&self, key: &Term) -> Name {
        Name::Via(MODULE.into(), build((self.0, key)))
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        REGISTRIES.write().remove(&self.0);
    }
}

fn find(module: &Atom, name: &Term) -> Option<(Arc<dyn ViaRegistry>, Term)> {
    let [id, key] = name.tuple().filter(|_| *module == MODULE)?;
    Some((REGISTRIES.read().get(&id.natural()?)?.upgrade()?, key))
}

pub(crate) fn holder(module: &Atom, name: &Term) -> Option<Pid> {
    let (registry, key) = find(module, name)?;
    registry.holder(&key)
}

/// Returns who holds the name afterwards.
pub(crate) fn claim(module: &Atom, name: &Term, cell: &Arc<Cell>) -> Option<Pid> {
    let (registry, key) = find(module, name)?;
    registry.claim(key, cell)
}
