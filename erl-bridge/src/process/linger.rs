//! Lets a worker wait a moment for a server's next message before it sleeps.
//!
//! In the VM a caller's next message comes a few microseconds after the reply, and waking a thread
//! takes several times as long. The wait is bounded, and each one in vain halves how often it is
//! tried, so a server that is called now and then hardly pays for it. It spins, and does not yield
//! its core: on a busy machine it would get that back only milliseconds later.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU8, AtomicU16};
use std::task::Poll;
use std::time::{Duration, Instant};

use super::turn;

const WAIT: Duration = Duration::from_micros(50);
/// After so many turns in a row, other tasks get the worker.
const TURNS: usize = 64;
/// At the least, one turn in two to this power is followed by a wait.
const MOST_MISSES: u8 = 8;

const DEAF: u8 = 0;
const LISTENING: u8 = 1;
const WOKEN: u8 = 2;

#[derive(Default)]
pub(super) struct Linger {
    /// Takes the process's wakes while its task is running anyway. Only the task touches the rest.
    ear: AtomicU8,
    misses: AtomicU8,
    /// Turns until the next wait.
    skip: AtomicU16,
}

impl Linger {
    /// Returns whether the task has heard the wake.
    pub(super) fn hear(&self) -> bool {
        self.ear.fetch_update(AcqRel, Relaxed, |now| (now != DEAF).then_some(WOKEN)).is_ok()
    }

    /// Runs turns for as long as messages follow closely. Calls `again` if one is still owed.
    pub(super) fn run(&self, mut turn: impl FnMut() -> Poll<()>, again: impl FnOnce()) -> Poll<()> {
        if let Some(skip) = self.skip.load(Relaxed).checked_sub(1) {
            self.skip.store(skip, Relaxed);
            return turn();
        }
        for _ in 0..TURNS {
            self.ear.store(LISTENING, Relaxed);
            let poll = turn();
            let waits = poll.is_pending()
                && turn::last_taken() > 0
                && tokio::task::coop::has_budget_remaining();
            let start = Instant::now();
            while waits && self.ear.load(Relaxed) == LISTENING && start.elapsed() < WAIT {
                std::hint::spin_loop();
            }
            match (self.ear.swap(DEAF, AcqRel) == WOKEN, waits) {
                (true, true) => self.misses.store(0, Relaxed),
                (true, false) if poll.is_pending() => break,
                (false, true) => {
                    let misses = self.misses.load(Relaxed);
                    self.skip.store((1 << misses) - 1, Relaxed);
                    self.misses.store(MOST_MISSES.min(misses + 1), Relaxed);
                    return poll;
                }
                _ => return poll,
            }
        }
        again();
        Poll::Pending
    }
}
