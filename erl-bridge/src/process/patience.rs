//! Decides whether a thread spins for the next message before it sleeps.
//!
//! Each wait in vain halves how often it is tried, and each that is rewarded takes one halving back.
//! So it goes on only while most are rewarded. They are not when calls come now and then, or when
//! the caller needs the core that the wait is holding.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU16};

/// At the least, one turn in two to this power is followed by a wait.
const MOST_MISSES: u8 = 8;

/// For one thread at a time.
#[derive(Default)]
pub(super) struct Patience {
    misses: AtomicU8,
    /// Turns until the next wait.
    skip: AtomicU16,
}

impl Patience {
    /// Counts a turn, and says whether to wait after it.
    pub(super) fn allows(&self) -> bool {
        let skip = self.skip.load(Relaxed);
        self.skip.store(skip.saturating_sub(1), Relaxed);
        skip == 0
    }

    pub(super) fn rewarded(&self) {
        self.misses.store(self.misses.load(Relaxed).saturating_sub(1), Relaxed);
    }

    pub(super) fn in_vain(&self) {
        let misses = self.misses.load(Relaxed);
        self.skip.store((1 << misses) - 1, Relaxed);
        self.misses.store(MOST_MISSES.min(misses + 1), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 100,000 turns are followed by a wait, if so many percent of those are rewarded.
    fn waits(patience: &Patience, percent: u8) -> usize {
        let mut random = fastrand::Rng::with_seed(1);
        let wait = |_: &_| {
            if random.u8(..100) < percent { patience.rewarded() } else { patience.in_vain() }
        };
        (0..100_000).filter(|_| patience.allows()).inspect(wait).count()
    }

    #[test]
    fn it_waits_only_while_most_waits_are_rewarded() {
        let patience = Patience::default();
        assert_eq!(waits(&patience, 100), 100_000);
        assert!(waits(&patience, 0) < 500);
        assert!(waits(&patience, 40) < 2_000);
        assert!(waits(&patience, 95) > 95_000);
    }
}
