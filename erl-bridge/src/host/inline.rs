//! Runs a server on its proxy's scheduler, for as long as it deserves that.
//!
//! A scheduler that the OS puts aside looks like an overrun too, and must not cost a server its
//! place. So after one overrun the server is watched, and another counts only if the thread really
//! computed for that long, or if chance does not explain it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::Waker;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::process::cell::Cell;
use crate::process::kernel::inline_call::InlineCall;

/// What the VM asks of a NIF call.
const OVERRUN: Duration = Duration::from_millis(1);
const STRIKES: u32 = 3;
/// The strikes are forgotten after this many polls in time.
const WATCHED: u32 = 200;
/// Chance explains neither an overrun this soon after another, nor one this long.
const SOON: u32 = 4;
const LONG: Duration = Duration::from_millis(100);

/// Only the proxy touches the counters.
pub(super) struct Inline {
    waker: Waker,
    strikes: AtomicU32,
    /// Polls in time since the last overrun, while there are strikes.
    since: AtomicU32,
}

fn computed() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

impl Inline {
    pub(super) fn new(cell: &Arc<Cell>) -> Box<Self> {
        Box::new(Self { waker: cell.clone().into(), strikes: 0.into(), since: 0.into() })
    }

    /// Runs callbacks while there are any, but begins none after `limit`. Returns how long they took.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn poll(&self, cell: &Arc<Cell>, limit: Duration) -> Duration {
        let mut record =
            Record { strikes: self.strikes.load(Relaxed), since: self.since.load(Relaxed) };
        // That clock takes a system call.
        let before = (record.strikes > 0).then(computed);
        let mut spent = Duration::ZERO;
        let mut took = Duration::ZERO;
        cell.poll_inline(&self.waker, |last| {
            took = last;
            spent += took;
            record = record.after(took, || computed().saturating_sub(before.unwrap_or_default()));
            // While it is watched, each poll has its own reading of that clock.
            spent < limit && record.strikes == 0
        });
        self.strikes.store(record.strikes, Relaxed);
        self.since.store(record.since, Relaxed);
        if record.strikes == STRIKES && cell.is_alive() {
            move_to_workers(cell, took);
        }
        spent
    }

    /// Offers the server a call, unless it is watched. Returns how long that took.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn call(&self, cell: &Arc<Cell>, call: &mut InlineCall<'_>) -> Duration {
        if self.strikes.load(Relaxed) > 0 {
            return Duration::ZERO;
        }
        let took = cell.call_inline(&self.waker, call);
        self.strikes.store(Record::default().after(took, Duration::default).strikes, Relaxed);
        took
    }
}

#[cold]
fn move_to_workers(cell: &Arc<Cell>, took: Duration) {
    cell.warn(format!(
        "has held a scheduler for over {OVERRUN:?} {STRIKES} times, last for {took:.1?}, and now \
         runs on the worker threads. Give it the placement `nif`."
    ));
    cell.leave_inline();
}

#[derive(Clone, Copy, Default)]
struct Record {
    strikes: u32,
    since: u32,
}

impl Record {
    #[inline]
    fn after(self, took: Duration, computed: impl FnOnce() -> Duration) -> Self {
        let Self { strikes, since } = self;
        if took <= OVERRUN {
            let is_watched = strikes > 0 && since < WATCHED;
            return if is_watched { Self { strikes, since: since + 1 } } else { Self::default() };
        }
        let counts = strikes == 0 || since < SOON || took >= LONG || computed() > OVERRUN;
        if counts { Self { strikes: strikes + 1, since: 0 } } else { self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The most strikes in a long run, in which every `period`th poll takes and computes so long.
    fn strikes(period: u32, took_ms: u64, computed_ms: u64) -> u32 {
        let polls = (1..=10_000).scan(Record::default(), |record, poll| {
            let took = Duration::from_millis(if poll % period == 0 { took_ms } else { 0 });
            *record = record.after(took, || Duration::from_millis(computed_ms));
            Some(record.strikes)
        });
        polls.max().unwrap()
    }

    #[test]
    fn a_scheduler_that_is_often_put_aside_costs_no_place() {
        assert_eq!(strikes(20, 5, 0), 1);
    }

    #[test]
    fn computing_blocking_often_and_blocking_long_all_count() {
        assert!(strikes(100, 2, 2) >= STRIKES);
        assert!(strikes(2, 2, 0) >= STRIKES);
        assert!(strikes(100, 200, 0) >= STRIKES);
    }

    #[test]
    fn rare_overruns_are_forgotten() {
        assert_eq!(strikes(1000, 2, 2), 1);
    }
}
