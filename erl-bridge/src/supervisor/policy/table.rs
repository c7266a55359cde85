//! A supervisor's children, in start order, found by id or by pid in constant time.

use std::collections::BTreeMap;
use std::ops::RangeBounds;

use foldhash::HashMap;

use crate::supervisor::spec::Spec;
use crate::term::{Pid, Term};

/// Names a child for as long as it is listed. Keys rise in start order and are not reused.
pub(in crate::supervisor) type Key = u64;

#[derive(Debug, Clone, PartialEq)]
pub(in crate::supervisor) struct Live {
    pub(in crate::supervisor) pid: Pid,
    /// The process that stands between the supervisor and a child on another node.
    pub(in crate::supervisor) keeper: Option<Pid>,
}

impl Live {
    /// The process that the supervisor is linked to.
    pub(in crate::supervisor) fn linked(&self) -> &Pid {
        self.keeper.as_ref().unwrap_or(&self.pid)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(in crate::supervisor) enum Status {
    Down,
    Running(Live),
    /// A restart failed and will be tried again. A dynamic child is still known by its last pid.
    Retrying(Option<Pid>),
    /// Its node cannot be reached.
    Waiting(Option<Pid>),
    /// It is to start after one that waits.
    Queued,
}

impl Status {
    pub(super) fn last_pid(&self) -> Option<&Pid> {
        match self {
            Self::Running(live) => Some(&live.pid),
            Self::Retrying(pid) | Self::Waiting(pid) => pid.as_ref(),
            Self::Down | Self::Queued => None,
        }
    }

    fn pids(&self) -> impl Iterator<Item = &Pid> {
        let keeper = if let Self::Running(live) = self { live.keeper.as_ref() } else { None };
        self.last_pid().into_iter().chain(keeper)
    }
}

pub(in crate::supervisor) struct Entry<C> {
    pub(in crate::supervisor) child: C,
    pub(in crate::supervisor) status: Status,
}

pub(in crate::supervisor) struct Table<C> {
    entries: BTreeMap<Key, Entry<C>>,
    by_id: HashMap<Term, Key>,
    by_pid: HashMap<Pid, Key>,
    next: Key,
}

impl<C: AsRef<Spec>> Table<C> {
    pub(super) fn new() -> Self {
        Self {
            entries: BTreeMap::new(),
            by_id: HashMap::default(),
            by_pid: HashMap::default(),
            next: 0,
        }
    }

    /// Dynamic children share one id, so they are not listed `by_id`.
    pub(super) fn add(&mut self, child: C, by_id: bool) -> Key {
        self.next += 1;
        if by_id {
            self.by_id.insert(child.as_ref().id.clone(), self.next);
        }
        self.entries.insert(self.next, Entry { child, status: Status::Down });
        self.next
    }

    pub(super) fn remove(&mut self, key: Key) {
        self.set(key, Status::Down);
        if let Some(entry) = self.entries.remove(&key).filter(|_| !self.by_id.is_empty()) {
            self.by_id.remove(&entry.child.as_ref().id);
        }
    }

    pub(super) fn set(&mut self, key: Key, status: Status) {
        let Some(entry) = self.entries.get_mut(&key) else { return };
        for pid in entry.status.pids() {
            self.by_pid.remove(pid);
        }
        self.by_pid.extend(status.pids().map(|pid| (pid.clone(), key)));
        entry.status = status;
    }

    pub(in crate::supervisor) fn get(&self, key: Key) -> Option<&Entry<C>> {
        self.entries.get(&key)
    }

    pub(in crate::supervisor) fn with_id(&self, id: &Term) -> Option<(Key, &Entry<C>)> {
        self.by_id.get(id).and_then(|&key| Some((key, self.get(key)?)))
    }

    pub(in crate::supervisor) fn with_pid(&self, pid: &Pid) -> Option<(Key, &Entry<C>)> {
        self.by_pid.get(pid).and_then(|&key| Some((key, self.get(key)?)))
    }

    pub(super) fn keys(&self, range: impl RangeBounds<Key>) -> Vec<Key> {
        self.entries.range(range).map(|(&key, _)| key).collect()
    }

    pub(in crate::supervisor) fn iter(&self) -> impl DoubleEndedIterator<Item = (Key, &Entry<C>)> {
        self.entries.iter().map(|(&key, entry)| (key, entry))
    }
}
