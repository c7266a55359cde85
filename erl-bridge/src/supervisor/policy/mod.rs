//! The restart policy: events in, actions out, with no clock and no I/O.
//!
//! An event leaves steps in a plan. The driver takes [`Action`]s from it one at a time, and reports
//! the result of each start before it takes the next. It gives no new event until the plan is
//! empty, just as OTP's supervisor reads no message while it starts or stops a child.

mod table;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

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

#[derive(Debug)]
pub(super) enum Action {
    /// Start this child, then call [`Policy::started`].
    Start(Key, Occasion),
    /// Stop these side by side. They all have this spec.
    Stop(Vec<Live>, Spec),
    /// Call [`Policy::retry`] after the messages that are now waiting.
    Retry(Key),
    /// Call [`Policy::resume`] when the node is back.
    Await(Key, Atom),
    /// A restart of the child with this id was one too many. An `Exit` follows.
    GiveUp(Term),
    Exit(Term),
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
    Do(Action),
}

pub(super) struct Policy<C> {
    flags: Flags,
    table: Table<C>,
    /// When each recent restart happened, in seconds, the oldest first.
    restarts: VecDeque<u64>,
    plan: VecDeque<Step>,
}

impl<C: AsRef<Spec>> Policy<C> {
    /// Plans the start of `children`, whose ids are distinct.
    pub(super) fn new(flags: Flags, children: impl IntoIterator<Item = C>) -> Self {
        let mut policy =
            Self { flags, table: Table::new(), restarts: VecDeque::new(), plan: VecDeque::new() };
        children.into_iter().for_each(|child| policy.add(child, Occasion::Boot));
        policy
    }

    pub(super) fn flags(&self) -> &Flags {
        &self.flags
    }

    pub(super) fn table(&self) -> &Table<C> {
        &self.table
    }

    pub(super) fn next(&mut self) -> Option<Action> {
        loop {
            let key = match self.plan.pop_front()? {
                // A temporary child that was stopped for a sibling's sake is gone by now.
                Step::Do(Action::Start(key, _)) if self.table.get(key).is_none() => continue,
                Step::Do(action) => return Some(action),
                Step::Stop(key) => key,
            };
            let stop = match self.table.get(key) {
                Some(Entry { child, status: Status::Running(live) }) => {
                    Some(Action::Stop(vec![live.clone()], child.as_ref().clone()))
                }
                _ => None,
            };
            self.retire(key);
            if stop.is_some() {
                return stop;
            }
        }
    }

    pub(super) fn started(&mut self, key: Key, occasion: Occasion, result: &Started) {
        let Some(entry) = self.table.get(key) else { return };
        let last_pid = entry.status.last_pid().cloned();
        match (result, occasion) {
            (Started::Running(live, _), _) => self.table.set(key, Status::Running(live.clone())),
            (Started::Ignored, _) => self.retire(key),
            (Started::Failed(_) | Started::Away(_), Occasion::Added) => self.table.remove(key),
            (Started::Failed(_) | Started::Away(_), Occasion::Requested) => {}
            (Started::Failed(reason), Occasion::Boot) => {
                let reason = build((
                    "shutdown",
                    ("failed_to_start_child", &entry.child.as_ref().id, reason),
                ));
                self.shut_down();
                self.act(Action::Exit(reason));
            }
            (Started::Failed(_), Occasion::Restart) => {
                self.plan.clear();
                self.table.set(key, Status::Retrying(last_pid));
                self.act(Action::Retry(key));
            }
            (Started::Away(node), Occasion::Boot | Occasion::Restart) => {
                if self.is_ordered() {
                    for step in std::mem::take(&mut self.plan) {
                        if let Step::Do(Action::Start(later, _)) = step {
                            self.table.set(later, Status::Queued);
                        }
                    }
                }
                self.table.set(key, Status::Waiting(last_pid));
                self.act(Action::Await(key, node.clone()));
            }
        }
    }

    /// The running child that `pid` is the link to.
    pub(super) fn linked(&self, pid: &Pid) -> Option<(Key, &C, &Live)> {
        match self.table.with_pid(pid)? {
            (key, Entry { child, status: Status::Running(live) }) if live.linked() == pid => {
                Some((key, child, live))
            }
            _ => None,
        }
    }

    /// `now` is in seconds.
    pub(super) fn exited(&mut self, key: Key, end: End, now: u64) {
        let Some(entry) = self.table.get(key) else { return };
        let Spec { restart, significant, .. } = *entry.child.as_ref();
        match (restart, end) {
            (Restart::Permanent | Restart::Transient, End::Away) => self.restart(key),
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

    pub(super) fn retry(&mut self, key: Key, now: u64) {
        if let Some(Entry { status: Status::Retrying(_), .. }) = self.table.get(key) {
            self.counted_restart(key, now);
        }
    }

    /// Starts a child that waited, and those queued behind it. The earlier ones are left running.
    pub(super) fn resume(&mut self, key: Key) {
        match self.table.get(key) {
            Some(Entry { status: Status::Waiting(_), .. }) if self.is_ordered() => {
                self.table.set(key, Status::Queued);
                self.start_queued();
            }
            Some(Entry { status: Status::Waiting(_), .. }) => {
                self.act(Action::Start(key, Occasion::Restart))
            }
            _ => {}
        }
    }

    /// The caller has made sure that the id is free.
    pub(super) fn add(&mut self, child: C, occasion: Occasion) {
        let key = self.table.add(child, self.flags.strategy != Strategy::SimpleOneForOne);
        self.act(Action::Start(key, occasion));
    }

    pub(super) fn start_again(&mut self, key: Key) {
        self.act(Action::Start(key, Occasion::Requested));
    }

    pub(super) fn terminate(&mut self, key: Key) {
        match self.table.get(key) {
            Some(Entry { status: Status::Running(_), .. }) => self.plan.push_back(Step::Stop(key)),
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
        let running = self.table.iter().filter_map(|(_, entry)| match &entry.status {
            Status::Running(live) => Some(live.clone()),
            _ => None,
        });
        let spec = self.table.iter().next().map(|(_, entry)| entry.child.as_ref().clone());
        self.plan.extend(spec.map(|spec| Step::Do(Action::Stop(running.collect(), spec))));
    }

    fn counted_restart(&mut self, key: Key, now: u64) {
        while self.restarts.front().is_some_and(|&then| now - then > self.flags.period) {
            self.restarts.pop_front();
        }
        self.restarts.push_back(now);
        if self.restarts.len() as u64 <= self.flags.intensity {
            return self.restart(key);
        }
        let id = self.table.get(key).map(|entry| entry.child.as_ref().id.clone());
        self.retire(key);
        self.plan.extend(id.map(|id| Step::Do(Action::GiveUp(id))));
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
        self.table.set(key, Status::Down);
        self.plan.extend(group.iter().rev().copied().map(Step::Stop));
        group.into_iter().for_each(|key| self.act(Action::Start(key, Occasion::Restart)));
    }

    fn start_queued(&mut self) {
        if !self.is_ordered() {
            return;
        }
        let unblocked =
            self.table.iter().take_while(|(_, entry)| !matches!(entry.status, Status::Waiting(_)));
        let queued = unblocked.filter(|(_, entry)| entry.status == Status::Queued);
        self.plan.extend(queued.map(|(key, _)| Step::Do(Action::Start(key, Occasion::Restart))));
    }

    /// A child is down and not to be restarted. Its spec stays unless it is temporary or dynamic.
    fn retire(&mut self, key: Key) {
        let temporary = self
            .table
            .get(key)
            .is_some_and(|entry| entry.child.as_ref().restart == Restart::Temporary);
        match temporary || self.flags.strategy == Strategy::SimpleOneForOne {
            true => self.table.remove(key),
            false => self.table.set(key, Status::Down),
        }
    }

    /// A significant child has just ended.
    fn has_served_its_purpose(&self) -> bool {
        let remains =
            |entry: &Entry<C>| entry.child.as_ref().significant && entry.status != Status::Down;
        match self.flags.auto_shutdown {
            AutoShutdown::Never => false,
            AutoShutdown::AnySignificant => true,
            AutoShutdown::AllSignificant => !self.table.iter().any(|(_, entry)| remains(entry)),
        }
    }

    /// Whether a child depends on those before it.
    fn is_ordered(&self) -> bool {
        matches!(self.flags.strategy, Strategy::OneForAll | Strategy::RestForOne)
    }

    fn act(&mut self, action: Action) {
        self.plan.push_back(Step::Do(action));
    }
}
