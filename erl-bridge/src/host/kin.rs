//! Finds the earlier incarnations of a process whose proxies died a moment ago.
//!
//! A supervisor can hear of a proxy's death, and start the next one, before the host hears of it.
//! So a new process asks the BEAM about those it may be replacing: whoever has its name, and the
//! children of its parent that run the same server. Asking about every sibling would make a large
//! family quadratic, so a group is only asked about while it is small. In a large family the group
//! with the same argument, which is what a restart has, is still small.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::{HashMap, fast::FixedState};
use parking_lot::Mutex;

use crate::process::cell::Cell;
use crate::process::{Name, Process};
use crate::term::{Atom, Pid, Term};

const SMALL_GROUP: usize = 64;

/// How much of an argument tells siblings apart; more would hold up the thread that opens them.
const ARG_PREFIX: usize = 4096;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Group {
    Name(Name),
    /// Server, parent, and a hash of the argument where that is part of the group.
    Family(Atom, Option<Pid>, Option<u64>),
}

#[derive(Default)]
pub(super) struct Kin(Mutex<HashMap<Group, HashMap<Pid, Arc<Cell>>>>);

/// Keeps a process in its groups.
pub(super) struct Membership {
    kin: Arc<Kin>,
    pid: Pid,
    groups: Box<[Group]>,
}

impl Kin {
    /// Also returns whom the new process should ask about. One that is started from Rust has no
    /// encoded `arg`.
    pub(super) fn join(
        self: &Arc<Self>,
        cell: &Arc<Cell>,
        name: Option<Name>,
        arg: Option<&Term>,
    ) -> (Membership, Vec<Arc<Cell>>) {
        let family = |arg| Group::Family(cell.kind.label.clone(), cell.origin.clone(), arg);
        let arg = arg
            .map(Term::encoding)
            .map(|arg| FixedState::default().hash_one(&arg[..arg.len().min(ARG_PREFIX)]));
        let families = [Some(None), arg.map(Some)].into_iter().flatten().map(family);
        let groups: Box<[_]> =
            families.filter(|_| !cell.kind.one_off).chain(name.map(Group::Name)).collect();

        let (mut all, mut suspects) = (self.0.lock(), HashMap::default());
        for group in &groups {
            let members = all.entry(group.clone()).or_default();
            if members.len() <= SMALL_GROUP {
                suspects.extend(members.iter().map(|(pid, cell)| (pid.clone(), cell.clone())));
            }
            members.insert(cell.pid.clone(), cell.clone());
        }
        (
            Membership { kin: self.clone(), pid: cell.pid.clone(), groups },
            suspects.into_values().collect(),
        )
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let mut all = self.kin.0.lock();
        for group in &self.groups {
            if all
                .get_mut(group)
                .is_some_and(|members| members.remove(&self.pid).is_some() && members.is_empty())
            {
                all.remove(group);
            }
        }
    }
}

/// Ends the suspects whose proxies are dead, so that `process` waits for them like any other.
pub(super) async fn abandon_the_dead(process: &Process, suspects: Vec<Arc<Cell>>) {
    let dead = process.dead_among(suspects.iter().map(|cell| cell.pid.clone()).collect()).await;
    suspects.iter().filter(|cell| dead.contains(&cell.pid)).for_each(|cell| cell.abandon());
}
