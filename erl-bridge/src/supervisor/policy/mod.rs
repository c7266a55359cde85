//! The restart policy: events in, actions out, with no clock and no I/O.
//!
//! An event leaves steps in a plan. The driver takes [`Action`]s from it one at a time, and reports
//! on each start before it takes the next. It gives no new event until the plan is empty, just as
//! OTP's supervisor reads no message while it starts or stops a child.
//!
//! Times are durations since the supervisor started.

mod change;
mod table;
#[cfg(test)]
mod tests;
mod waits;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
pub(super) use table::{Entry, Key, Live, Status, Table};

use super::spec::{AutoShutdown, Flags, Restart, Spec, Strategy};
use crate::term::put::build;
use crate::term::{Atom, Pid, Term};

/// How a child ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum End {
    Clean,
    Crash,
    /// The connection to its node was lost, which is no fault of the child's.
    Away,
}

/// How a start went.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Started {
    /// With the `Info` of `{ok, Pid, Info}`.
    Running(Live, Option<Term>),
    Ignored,
    Failed(Term),
    Away(Atom),
}

/// A child that is to be stopped. It stays listed until the next action is taken.
#[derive(Debug)]
pub(super) struct Stopping {
    pub(super) key: Key,
    pub(super) live: Live,
    pub(super) spec: Arc<Spec>,
}

#[derive(Debug)]
pub(super) enum Action {
    /// Start this child, then call [`Policy::started`], or [`Policy::starting`] for now.
    Start(Key, Occasion),
    /// Stop these side by side.
    Stop(Vec<Stopping>),
    /// Call [`Policy::retry`] after the messages that are now waiting.
    Retry(Key),
    /// Call [`Policy::resume`] when the node is back.
    Await(Key, Atom),
    /// Call [`Policy::delay_over`] after the child's backoff for this attempt.
    Delay {
        key: Key,
        attempt: u64,
        timer: u64,
    },
    /// A restart of this child would be one too many. An `Exit` follows.
    GiveUp(Key, Limit),
    Exit(Term),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Limit {
    Intensity,
    Attempts(u64),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    Boot,
    Restart,
    /// `start_child`.
    Added,
    /// `restart_child`.
    Requested,
}

enum Step {
    Stop(Key),
    Retire(Key),
    Do(Action),
}

pub(super) struct Policy<C> {
    flags: Flags,
    table: Table<C>,
    /// When each recent restart happened, in seconds, the oldest first.
    restarts: VecDeque<u64>,
    plan: VecDeque<Step>,
    timers: u64,
    /// The child that a group was last restarted for, and the pid that it had.
    culprit: Option<(Key, Pid)>,
    /// The new keys of the children that were waiting when the order changed.
    moved: HashMap<Key, Key>,
}

impl<C> Policy<C> {
    pub(super) fn new(flags: Flags) -> Self {
        Self {
            flags,
            table: Table::new(),
            restarts: VecDeque::new(),
            plan: VecDeque::new(),
            timers: 0,
            culprit: None,
            moved: HashMap::default(),
        }
    }

    pub(super) fn flags(&self) -> &Flags {
        &self.flags
    }

    pub(super) fn table(&self) -> &Table<C> {
        &self.table
    }

    pub(super) fn means_mut(&mut self, key: Key) -> Option<&mut C> {
        self.table.get_mut(key).map(|entry| &mut entry.means)
    }

    pub(super) fn next(&mut self) -> Option<Action> {
        loop {
            match self.plan.pop_front()? {
                Step::Do(start @ Action::Start(key, _)) => match self.status(key) {
                    // A temporary child that was stopped for a sibling's sake is gone by now.
                    None => {}
                    Some(Status::Delayed(..)) => self.queue_the_rest(),
                    Some(_) => return Some(start),
                },
                Step::Do(action) => return Some(action),
                Step::Stop(key) => {
                    self.plan.push_front(Step::Retire(key));
                    if let Some(child) = self.table.get(key).and_then(|entry| to_stop(key, entry)) {
                        return Some(Action::Stop(vec![child]));
                    }
                }
                Step::Retire(key) => self.retire(key),
            }
        }
    }

    /// The child is in its `init` as `pid`. [`Self::started`] follows, as an event of its own.
    pub(super) fn starting(&mut self, key: Key, pid: Pid) {
        let last = self.status(key).and_then(Status::last_pid);
        self.table.set(key, Status::Starting(Box::new(pid), last));
    }

    pub(super) fn started(
        &mut self,
        key: Key,
        occasion: Occasion,
        result: &Started,
        now: Duration,
    ) {
        let Some(entry) = self.table.get_mut(key) else { return };
        match (result, occasion) {
            (Started::Running(live, _), _) => {
                entry.starts += 1;
                if let Some(streak) = &mut entry.streak {
                    streak.up_since.get_or_insert(now);
                }
                // A child with no id is known by its pid, so a second start that gives the same
                // pid takes the place of the first.
                if self.flags.strategy == Strategy::SimpleOneForOne
                    && let Some((first, _)) = self.table.with_pid(&live.pid)
                    && first != key
                {
                    self.table.remove(first);
                }
                self.table.set(key, Status::Running(live.clone()));
            }
            (Started::Ignored, _) => self.retire(key),
            (Started::Failed(reason), _) if waits::is_retried(&entry.spec, occasion, reason) => {
                self.back_off(key, now);
                self.queue_the_rest();
            }
            (Started::Failed(_) | Started::Away(_), Occasion::Added) => self.table.remove(key),
            (Started::Failed(_) | Started::Away(_), Occasion::Requested) => {}
            (Started::Failed(reason), Occasion::Boot) => {
                let reason = build(("shutdown", ("failed_to_start_child", &entry.spec.id, reason)));
                self.shut_down();
                self.act(Action::Exit(reason));
            }
            (Started::Failed(_), Occasion::Restart) => {
                let retrying = Status::Retrying(match self.culprit.take() {
                    Some((culprit, pid)) if culprit == key => Some(Box::new(pid)),
                    _ => entry.status.last_pid(),
                });
                // The retry starts the siblings too, but only under a strategy that ties them.
                if self.is_ordered() {
                    self.plan.retain(|step| !matches!(step, Step::Do(Action::Start(..))));
                }
                self.table.set(key, retrying);
                self.act(Action::Retry(key));
            }
            (Started::Away(node), Occasion::Boot | Occasion::Restart) => {
                let waiting = Status::Waiting(entry.status.last_pid());
                self.queue_the_rest();
                self.table.set(key, waiting);
                self.act(Action::Await(key, node.clone()));
            }
        }
    }

    /// The running child that `pid` is the link to.
    pub(super) fn linked(&self, pid: &Pid) -> Option<(Key, &Spec, &Live)> {
        match self.table.with_pid(pid)? {
            (key, Entry { spec, status: Status::Running(live), .. }) if live.linked() == pid => {
                Some((key, spec, live))
            }
            _ => None,
        }
    }

    pub(super) fn exited(&mut self, key: Key, end: End, now: Duration) {
        let Some(entry) = self.table.get(key) else { return };
        let Spec { restart, significant, backoff, .. } = *entry.spec;
        match (restart, end) {
            (Restart::Permanent | Restart::Transient, End::Away) => self.restart(key),
            (Restart::Permanent, _) | (Restart::Transient, End::Crash) if backoff.is_some() => {
                if self.back_off(key, now) {
                    self.restart(key);
                }
            }
            (Restart::Permanent, _) | (Restart::Transient, End::Crash) => {
                self.counted_restart(key, now)
            }
            (Restart::Transient, End::Clean) | (Restart::Temporary, _) => {
                self.retire(key);
                if significant && self.has_served_its_purpose() {
                    self.act(Action::Exit("shutdown".into()));
                }
            }
        }
    }

    pub(super) fn retry(&mut self, key: Key, now: Duration) {
        let key = self.current(key);
        if let Some(Status::Retrying(_)) = self.status(key) {
            self.counted_restart(key, now);
        }
    }

    /// The caller has made sure that the id is free.
    pub(super) fn add(&mut self, spec: Arc<Spec>, means: C, occasion: Occasion) -> Key {
        let key = self.table.add(spec, means, self.flags.strategy != Strategy::SimpleOneForOne);
        self.act(Action::Start(key, occasion));
        key
    }

    pub(super) fn start_again(&mut self, key: Key) {
        self.act(Action::Start(key, Occasion::Requested));
    }

    pub(super) fn terminate(&mut self, key: Key) {
        let Some(entry) = self.table.get_mut(key) else { return };
        entry.streak = None;
        match entry.status {
            Status::Running(_) | Status::Starting(..) => self.plan.push_back(Step::Stop(key)),
            _ => {
                self.retire(key);
                self.start_queued();
            }
        }
    }

    pub(super) fn delete(&mut self, key: Key) {
        self.table.remove(key);
    }

    /// Stops every child: the last started first, or all at once if they are dynamic.
    pub(super) fn shut_down(&mut self) {
        self.plan.clear();
        if self.flags.strategy != Strategy::SimpleOneForOne {
            return self.plan.extend(self.table.keys(..).into_iter().rev().map(Step::Stop));
        }
        let children = self.table.iter().filter_map(|(key, entry)| to_stop(key, entry));
        self.act(Action::Stop(children.collect()));
    }

    fn counted_restart(&mut self, key: Key, now: Duration) {
        let now = now.as_secs();
        while self.restarts.front().is_some_and(|&then| now - then > self.flags.period) {
            self.restarts.pop_front();
        }
        self.restarts.push_back(now);
        if self.restarts.len() as u64 <= self.flags.intensity {
            self.restart(key);
        } else {
            self.give_up(key, Limit::Intensity);
        }
    }

    fn give_up(&mut self, key: Key, limit: Limit) {
        self.plan.clear();
        self.act(Action::GiveUp(key, limit));
        self.plan.push_back(Step::Retire(key));
        self.act(Action::Exit("shutdown".into()));
    }

    fn restart(&mut self, key: Key) {
        let group = match self.flags.strategy {
            Strategy::OneForOne | Strategy::SimpleOneForOne => {
                return self.act(Action::Start(key, Occasion::Restart));
            }
            Strategy::RestForOne => self.table.keys(key..),
            Strategy::OneForAll => self.table.keys(..),
        };
        self.culprit = self.status(key).and_then(Status::known_by).map(|pid| (key, pid.clone()));
        if !matches!(self.status(key), Some(Status::Delayed(..))) {
            self.table.set(key, Status::Down);
        }
        for &sibling in group.iter().rev() {
            // A delay runs its course, and a temporary child that is queued has yet to get its turn.
            if !matches!(self.status(sibling), Some(Status::Delayed(..) | Status::Queued)) {
                self.plan.push_back(Step::Stop(sibling));
            }
        }
        for key in group {
            self.act(Action::Start(key, Occasion::Restart));
        }
    }

    /// A child is down and not to be restarted. Its spec stays unless it is temporary or dynamic.
    fn retire(&mut self, key: Key) {
        let temporary =
            self.table.get(key).is_some_and(|entry| entry.spec.restart == Restart::Temporary);
        if temporary || self.flags.strategy == Strategy::SimpleOneForOne {
            self.table.remove(key);
        } else {
            self.table.set(key, Status::Down);
        }
    }

    /// A significant child has just ended.
    fn has_served_its_purpose(&self) -> bool {
        let remains = |entry: &Entry<C>| entry.spec.significant && entry.status != Status::Down;
        match self.flags.auto_shutdown {
            AutoShutdown::Never => false,
            AutoShutdown::AnySignificant => true,
            AutoShutdown::AllSignificant => !self.table.iter().any(|(_, entry)| remains(entry)),
        }
    }

    fn status(&self, key: Key) -> Option<&Status> {
        self.table.get(key).map(|entry| &entry.status)
    }

    fn act(&mut self, action: Action) {
        self.plan.push_back(Step::Do(action));
    }
}

fn to_stop<C>(key: Key, entry: &Entry<C>) -> Option<Stopping> {
    Some(Stopping { key, live: entry.status.live()?, spec: entry.spec.clone() })
}
