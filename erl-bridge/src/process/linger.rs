//! Lets a worker wait a moment for a server's next message before it sleeps.
//!
//! In the VM a caller's next message comes a few microseconds after the reply, and waking a thread
//! takes several times as long. The wait is bounded. It spins, and does not yield its core: on a
//! busy machine it would get that back only milliseconds later.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::task::Poll;
use std::time::{Duration, Instant};

use super::patience::Patience;
use super::turn;

const WAIT: Duration = Duration::from_micros(50);
/// After so many turns in a row, other tasks get the worker.
const TURNS: usize = 64;

const DEAF: u8 = 0;
const LISTENING: u8 = 1;
const WOKEN: u8 = 2;

#[derive(Default)]
pub(super) struct Linger {
    /// Takes the process's wakes while its task is running anyway.
    ear: AtomicU8,
    patience: Patience,
}

impl Linger {
    /// Returns whether the task has heard the wake.
    pub(super) fn hear(&self) -> bool {
        self.ear.fetch_update(AcqRel, Relaxed, |now| (now != DEAF).then_some(WOKEN)).is_ok()
    }

    /// Runs turns for as long as messages follow closely. Calls `again` if one is still owed.
    pub(super) fn run(&self, mut turn: impl FnMut() -> Poll<()>, again: impl FnOnce()) -> Poll<()> {
        if !self.patience.allows() {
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
                (true, true) => self.patience.rewarded(),
                (true, false) if poll.is_pending() => break,
                (false, true) => {
                    self.patience.in_vain();
                    return poll;
                }
                _ => return poll,
            }
        }
        again();
        Poll::Pending
    }
}
