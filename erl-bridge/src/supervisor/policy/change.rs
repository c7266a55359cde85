//! New flags and child specs for a supervisor that runs. No child is stopped for them.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Action, Key, Occasion, Policy, Status};
use crate::supervisor::spec::{Flags, Spec};

impl<C> Policy<C> {
    /// Recent restarts go on counting. A child that is queued starts if nothing is in its way any more.
    pub(in crate::supervisor) fn set_flags(&mut self, flags: Flags) {
        self.flags = flags;
        if self.is_ordered() {
            return self.start_queued();
        }
        for key in self.table.keys(..) {
            if self.status(key) == Some(&Status::Queued) {
                self.act(Action::Start(key, Occasion::Restart));
            }
        }
    }

    /// Puts these children first, in this order, and the others after them. One whose id is known
    /// keeps its state, and `inherit` is given its old and its new means. Any other is not started.
    pub(in crate::supervisor) fn relist(
        &mut self,
        children: impl Iterator<Item = (Arc<Spec>, C)>,
        inherit: impl Fn(C, &mut C),
    ) {
        let earlier = self.table.keys(..);
        let mut moves = HashMap::default();
        for (spec, means) in children {
            let Some((old, _)) = self.table.with_id(&spec.id) else {
                self.table.add(spec, means, true);
                continue;
            };
            if let Some(entry) = self.table.get_mut(old) {
                entry.spec = spec;
                inherit(std::mem::replace(&mut entry.means, means), &mut entry.means);
            }
            moves.extend(self.table.move_to_end(old).map(|new| (old, new)));
        }
        for old in earlier {
            moves.extend(self.table.move_to_end(old).map(|new| (old, new)));
        }
        // A timer or a retry that is under way still names its child by an earlier key.
        let older: Vec<_> = self.moved.drain().collect();
        let older = older.into_iter().filter_map(|(first, old)| Some((first, *moves.get(&old)?)));
        let waits = |(_, new): &(Key, Key)| {
            !matches!(
                self.table.get(*new).map(|entry| &entry.status),
                Some(Status::Running(_) | Status::Down)
            )
        };
        self.moved = older.chain(moves.clone()).filter(waits).collect();
    }

    /// Gives each child the spec that `change` returns for its means.
    pub(in crate::supervisor) fn respecify(&mut self, mut change: impl FnMut(&mut C) -> Arc<Spec>) {
        for key in self.table.keys(..) {
            if let Some(entry) = self.table.get_mut(key) {
                entry.spec = change(&mut entry.means);
            }
        }
    }

    /// The present key of a waiting child, which a timer or a retry knows by an earlier one.
    pub(super) fn current(&self, key: Key) -> Key {
        self.moved.get(&key).copied().unwrap_or(key)
    }
}
