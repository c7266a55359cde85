//! A server's open handles, and the processes that they end with.
//!
//! The lock here may be held while a table of `registry` is locked, and never the other way round.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;

use super::registry;
use crate::process::Process;
use crate::server::Context;
use crate::term::{Pid, Reference, Term};

/// Handles that have become terms and have no owner yet. They are closed if they never get one.
#[derive(Default)]
pub(in crate::methods) struct Issued(Vec<u64>);

impl Issued {
    pub(in crate::methods) const NONE: Self = Self(Vec::new());

    pub(super) fn push(&mut self, id: u64) {
        self.0.push(id);
    }

    #[inline]
    pub(in crate::methods) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(in crate::methods) fn into_ids(mut self) -> Vec<u64> {
        std::mem::take(&mut self.0)
    }
}

impl Drop for Issued {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            close_each(self.0.drain(..));
        }
    }
}

/// The newest goes first, since it may use an older one. A panic in one `Drop` leaks no other.
fn close_each(ids: impl DoubleEndedIterator<Item = u64>) {
    for id in ids.rev() {
        registry::catch_drop(|| registry::close(id));
    }
}

pub(in crate::methods) struct Owners {
    server: Process,
    /// Most servers never have a handle.
    table: Mutex<Option<Box<Table>>>,
}

#[derive(Default)]
struct Table {
    /// A handle that a cast or a callback has sent has no owner.
    handles: BTreeMap<u64, Option<Pid>>,
    owners: HashMap<Pid, (Reference, BTreeSet<u64>)>,
}

impl Owners {
    pub(in crate::methods) fn new(server: Process) -> Self {
        Self { server, table: Mutex::new(None) }
    }

    /// Whether the server is still alive.
    pub(super) fn has_server(&self) -> bool {
        self.server.is_alive()
    }

    pub(in crate::methods) fn adopt(self: &Arc<Self>, issued: Issued, owner: Option<Pid>) {
        let mut table = self.table.lock();
        // A concurrent call can outlive its server, and then `close_all` may have run.
        if !self.server.is_alive() {
            drop(table);
            return drop(issued);
        }
        let table = table.get_or_insert_default();
        for id in issued.into_ids().into_iter().filter(|id| registry::set_owners(*id, self)) {
            table.handles.insert(id, owner.clone());
            if let Some(owner) = &owner {
                let watched = || (self.server.monitor(owner), BTreeSet::new());
                table.owners.entry(owner.clone()).or_insert_with(watched).1.insert(id);
            }
        }
    }

    /// An owner is monitored until it ends, so that its down is always known for ours.
    pub(super) fn forget(&self, id: u64) {
        if let Some(table) = &mut *self.table.lock()
            && let Some(Some(owner)) = table.handles.remove(&id)
            && let Some((_, ids)) = table.owners.get_mut(&owner)
        {
            ids.remove(&id);
        }
    }

    /// Acts on the message, if it is an owner's down or tells of a collected handle.
    pub(in crate::methods) fn takes(&self, message: &Term) -> bool {
        if let Some([id]) = message.tagged("$erl_bridge_release") {
            return id.decode().map(registry::release).is_ok();
        }
        self.ended_with(message).map(|ids| close_each(ids.into_iter())).is_some()
    }

    fn ended_with(&self, down: &Term) -> Option<BTreeSet<u64>> {
        let [monitor, _, owner, _] = down.tagged("DOWN")?;
        let owner = owner.pid()?;
        let mut table = self.table.lock();
        let owners = &mut table.as_mut()?.owners;
        (owners.get(&owner)?.0 == monitor.reference()?)
            .then(|| owners.remove(&owner))?
            .map(|(_, ids)| ids)
    }

    /// Handles end with the state that gave them out, so the server that takes over needs none of these.
    pub(in crate::methods) fn hand_over<S>(&self, cx: &mut Context<S>) {
        for (monitor, _) in self.table.lock().iter().flat_map(|table| table.owners.values()) {
            cx.end_with_hand_over(monitor.clone());
        }
    }

    pub(in crate::methods) fn close_all(&self) {
        let table = self.table.lock().take();
        if let Some(table) = table {
            close_each(table.handles.into_keys());
        }
    }
}
