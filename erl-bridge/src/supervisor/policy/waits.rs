//! What OTP lacks: children that wait, for a node or for their backoff.
//!
//! Under `one_for_all` and `rest_for_one` a child may depend on those before it, so the ones that
//! were to start after a waiting child are queued behind it.

use std::time::Duration;

use super::{Action, Key, Limit, Occasion, Policy, Status, Step};
use crate::supervisor::spec::{Restart, Spec, Strategy};
use crate::term::Term;

/// Whether a start that failed with `reason` is left to the child's backoff.
pub(super) fn is_retried(spec: &Spec, occasion: Occasion, reason: &Term) -> bool {
    let Some(backoff) = spec.backoff.filter(|_| spec.restart != Restart::Temporary) else {
        return false;
    };
    match occasion {
        Occasion::Restart => true,
        Occasion::Requested => false,
        // A taken name is how the caller learns that the child is already there.
        Occasion::Added if reason.tagged::<1>("already_started").is_some() => false,
        Occasion::Added | Occasion::Boot => backoff.attempts != Some(0),
    }
}

impl<C> Policy<C> {
    /// Delays a child that has failed. Returns false if its attempts have run out.
    pub(super) fn back_off(&mut self, key: Key, now: Duration) -> bool {
        let Some(entry) = self.table.get_mut(key) else { return false };
        let Some(backoff) = entry.spec.backoff else { return false };
        let streak = entry.streak.get_or_insert_default();
        let recovered = streak.up_since.take().is_some_and(|since| now - since >= backoff.max);
        streak.failures = if recovered { 1 } else { streak.failures + 1 };
        let attempt = streak.failures;
        let last = entry.status.last_pid();
        if let Some(attempts) = backoff.attempts.filter(|&attempts| attempt > attempts) {
            self.give_up(key, Limit::Attempts(attempts));
            return false;
        }
        self.timers += 1;
        self.table.set(key, Status::Delayed(last, self.timers));
        self.plan.push_front(Step::Do(Action::Delay { key, attempt, timer: self.timers }));
        true
    }

    pub(in crate::supervisor) fn delay_over(&mut self, key: Key, timer: u64) {
        let key = self.current(key);
        if matches!(self.status(key), Some(Status::Delayed(_, awaited)) if *awaited == timer) {
            self.release(key);
        }
    }

    /// The child's node is back.
    pub(in crate::supervisor) fn resume(&mut self, key: Key) {
        let key = self.current(key);
        if let Some(Status::Waiting(_)) = self.status(key) {
            self.release(key);
        }
    }

    /// Starts a child that waited, and those queued behind it. The earlier ones are left running.
    fn release(&mut self, key: Key) {
        if self.is_ordered() {
            self.table.set(key, Status::Queued);
            return self.start_queued();
        }
        self.table.set(key, Status::Retrying(self.status(key).and_then(Status::last_pid)));
        self.act(Action::Start(key, Occasion::Restart));
    }

    /// Takes the starts out of the plan, because the child before them waits.
    pub(super) fn queue_the_rest(&mut self) {
        if !self.is_ordered() {
            return;
        }
        for step in std::mem::take(&mut self.plan) {
            match step {
                Step::Do(Action::Start(later, _)) => {
                    if self.status(later) == Some(&Status::Down) {
                        self.table.set(later, Status::Queued);
                    }
                }
                other => self.plan.push_back(other),
            }
        }
    }

    pub(super) fn start_queued(&mut self) {
        if !self.is_ordered() {
            return;
        }
        let unblocked = self.table.iter().take_while(|(_, entry)| {
            matches!(entry.status, Status::Down | Status::Running(_) | Status::Queued)
        });
        let queued = unblocked.filter(|(_, entry)| entry.status == Status::Queued);
        self.plan.extend(queued.map(|(key, _)| Step::Do(Action::Start(key, Occasion::Restart))));
    }

    pub(super) fn is_ordered(&self) -> bool {
        matches!(self.flags.strategy, Strategy::OneForAll | Strategy::RestForOne)
    }
}
