//! A supervisor's children, in start order, found by id or by pid in constant time.

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use crate::supervisor::spec::Spec;
use crate::term::{Pid, Term};

/// Names a child until it is removed or moved. Keys rise in start order and are not reused.
pub(in crate::supervisor) type Key = u64;

#[derive(Debug, Clone, PartialEq)]
pub(in crate::supervisor) struct Live {
    pub(in crate::supervisor) pid: Pid,
    /// The process that stands between the supervisor and a child on another node.
    pub(in crate::supervisor) keeper: Option<Box<Pid>>,
}

impl Live {
    /// The process that the supervisor is linked to.
    pub(in crate::supervisor) fn linked(&self) -> &Pid {
        self.keeper.as_deref().unwrap_or(&self.pid)
    }
}

/// The pid that a child last ran as. A dynamic child is known by it until it runs again.
pub(in crate::supervisor) type Last = Option<Box<Pid>>;

#[derive(Debug, Clone, PartialEq)]
pub(in crate::supervisor) enum Status {
    Down,
    Running(Live),
    /// Its `init` runs as this process, while the supervisor goes on.
    Starting(Box<Pid>, Last),
    /// A restart failed and will be tried again.
    Retrying(Last),
    /// Its node cannot be reached.
    Waiting(Last),
    /// It backs off, until the timer with this number.
    Delayed(Last, u64),
    /// It is to start after one that waits.
    Queued,
}

impl Status {
    pub(in crate::supervisor) fn last_pid(&self) -> Last {
        self.known_by().cloned().map(Box::new)
    }

    /// The pid that the child runs as, or last ran as.
    pub(in crate::supervisor) fn known_by(&self) -> Option<&Pid> {
        match self {
            Self::Starting(_, None) => None,
            _ => self.pids().next(),
        }
    }

    /// The process to be stopped, if there is one.
    pub(super) fn live(&self) -> Option<Live> {
        match self {
            Self::Running(live) => Some(live.clone()),
            Self::Starting(pid, _) => Some(Live { pid: Pid::clone(pid), keeper: None }),
            _ => None,
        }
    }

    fn pids(&self) -> impl Iterator<Item = &Pid> {
        let pids = match self {
            Self::Running(live) => [Some(&live.pid), live.keeper.as_deref()],
            Self::Starting(pid, last) => [last.as_deref(), Some(&**pid)],
            Self::Retrying(last) | Self::Waiting(last) | Self::Delayed(last, _) => {
                [last.as_deref(), None]
            }
            Self::Down | Self::Queued => [None, None],
        };
        pids.into_iter().flatten()
    }
}

/// The failures in a row of a child that backs off.
#[derive(Default)]
pub(super) struct Streak {
    pub(super) failures: u64,
    pub(super) up_since: Option<Duration>,
}

pub(in crate::supervisor) struct Entry<C> {
    pub(in crate::supervisor) spec: Arc<Spec>,
    /// What the driver needs to start it.
    pub(in crate::supervisor) means: C,
    pub(in crate::supervisor) status: Status,
    /// How often it has come up.
    pub(in crate::supervisor) starts: u64,
    pub(super) streak: Option<Box<Streak>>,
}

pub(in crate::supervisor) struct Table<C> {
    /// Boxed, because rising keys leave the tree's nodes half empty.
    entries: BTreeMap<Key, Box<Entry<C>>>,
    by_id: HashMap<Term, Key>,
    by_pid: HashMap<Pid, Key>,
    /// Children that have the pid of one in `by_pid`, as two with different ids may.
    sharing: Vec<(Pid, Key)>,
    next: Key,
}

impl<C> Table<C> {
    pub(super) fn new() -> Self {
        Self {
            entries: BTreeMap::new(),
            by_id: HashMap::default(),
            by_pid: HashMap::default(),
            sharing: Vec::new(),
            next: 0,
        }
    }

    /// Dynamic children share one id, so they are not listed `by_id`.
    pub(super) fn add(&mut self, spec: Arc<Spec>, means: C, by_id: bool) -> Key {
        self.next += 1;
        if by_id {
            self.by_id.insert(spec.id.clone(), self.next);
        }
        let entry = Entry { spec, means, status: Status::Down, starts: 0, streak: None };
        self.entries.insert(self.next, Box::new(entry));
        self.next
    }

    /// Makes a child with an id the last in start order, and returns its new key.
    pub(super) fn move_to_end(&mut self, key: Key) -> Option<Key> {
        let status = self.get(key)?.status.clone();
        self.set(key, Status::Down);
        let entry = self.entries.remove(&key)?;
        self.next += 1;
        self.by_id.insert(entry.spec.id.clone(), self.next);
        self.entries.insert(self.next, entry);
        self.set(self.next, status);
        Some(self.next)
    }

    pub(super) fn remove(&mut self, key: Key) {
        self.set(key, Status::Down);
        if let Some(entry) = self.entries.remove(&key)
            && !self.by_id.is_empty()
        {
            self.by_id.remove(&entry.spec.id);
        }
        // Gives back the room that a crowd took.
        if self.by_pid.capacity() > 8 * self.by_pid.len() + 1024 {
            self.by_pid.shrink_to(2 * self.by_pid.len());
            self.by_id.shrink_to(2 * self.by_id.len());
        }
    }

    pub(super) fn set(&mut self, key: Key, status: Status) {
        let Some(entry) = self.entries.get_mut(&key) else { return };
        self.sharing.retain(|(_, other)| *other != key);
        for pid in entry.status.pids() {
            if self.by_pid.get(pid) == Some(&key) {
                self.by_pid.remove(pid);
                if let Some(heir) = self.sharing.iter().position(|(shared, _)| shared == pid) {
                    self.by_pid.insert(pid.clone(), self.sharing.remove(heir).1);
                }
            }
        }
        for pid in status.pids() {
            if *self.by_pid.entry(pid.clone()).or_insert(key) != key {
                self.sharing.push((pid.clone(), key));
            }
        }
        entry.status = status;
    }

    pub(in crate::supervisor) fn get(&self, key: Key) -> Option<&Entry<C>> {
        self.entries.get(&key).map(Box::as_ref)
    }

    /// The status is changed with [`Self::set`].
    pub(super) fn get_mut(&mut self, key: Key) -> Option<&mut Entry<C>> {
        self.entries.get_mut(&key).map(Box::as_mut)
    }

    pub(in crate::supervisor) fn len(&self) -> usize {
        self.entries.len()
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
        self.entries.iter().map(|(&key, entry)| (key, &**entry))
    }
}
