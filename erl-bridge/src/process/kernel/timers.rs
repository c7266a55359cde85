//! The messages that a process has asked to have sent later. They are listed, so that they can move
//! with it.
//!
//! The lock here is held while a message is sent, so it comes before the cell's gate.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Deserialize;
use tokio::time::Instant;

use super::cell::Cell;
use crate::process::types::address::Address;
use crate::process::types::effect::Effect;
use crate::term::Term;
use crate::term::put::build;

/// An instant can be no later than the system allows.
pub(crate) const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// How a duration is handed over.
pub(crate) fn microseconds(duration: Duration) -> u64 {
    duration.min(LONGEST).as_micros() as u64
}

/// A timer that has been handed over: the microseconds left, its period, its address and its message.
#[derive(Deserialize)]
pub(crate) struct Carried(pub u64, pub Option<u64>, pub Address, pub Term);

#[derive(Debug)]
struct Timer {
    due: Instant,
    period: Option<Duration>,
    to: Address,
    message: Term,
}

#[derive(Debug, Default)]
struct Table {
    timers: BTreeMap<u64, Timer>,
    last_id: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Timers(Mutex<Table>);

impl Timers {
    /// Returns the timer's id, and when it is first due.
    pub(crate) fn insert(
        &self,
        delay: Duration,
        period: Option<Duration>,
        to: Address,
        message: Term,
    ) -> (u64, Instant) {
        let due = Instant::now() + delay.min(LONGEST);
        let period = period.map(|period| period.clamp(Duration::from_millis(1), LONGEST));
        let mut table = self.0.lock();
        table.last_id += 1;
        let id = table.last_id;
        table.timers.insert(id, Timer { due, period, to, message });
        (id, due)
    }

    pub(crate) fn remove(&self, id: u64) {
        let _timer = self.0.lock().timers.remove(&id);
    }

    /// Sends the timer's message, and returns when it is due again. Missed periods are skipped.
    pub(crate) fn fire(&self, id: u64, cell: &Arc<Cell>) -> Option<Instant> {
        let mut table = self.0.lock();
        let mut timer = table.timers.remove(&id)?;
        cell.perform(Effect::Send(timer.to.clone(), timer.message.clone()));
        let period = timer.period?;
        let now = Instant::now();
        let into_period = now.saturating_duration_since(timer.due).as_nanos() % period.as_nanos();
        timer.due = now + period - Duration::from_nanos(into_period as u64);
        Some(table.timers.entry(id).or_insert(timer).due)
    }

    /// Gives `read` the timers as terms. None fires until it has returned.
    pub(super) fn with_terms<T>(&self, read: impl FnOnce(Vec<Term>) -> T) -> T {
        let table = self.0.lock();
        let now = Instant::now();
        let terms = table.timers.values().map(|Timer { due, period, to, message }| {
            let left = microseconds(due.saturating_duration_since(now));
            build((left, period.map(microseconds), to, message))
        });
        read(terms.collect())
    }
}
