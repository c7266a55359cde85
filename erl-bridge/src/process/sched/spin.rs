//! The adaptive spin of a worker that has handled a message, before it parks.
//!
//! A caller's next message often comes sooner than a parked thread can be woken. The spin does not
//! yield its core, since a busy machine would give that back only milliseconds later.
//!
//! A worker spins only for a server that it has just started, or for the process whose message it also
//! handled before, since any other would wait meanwhile. Each spin in vain halves how often the worker
//! tries, and each success takes one halving back. So it goes on only while most succeed. They do not
//! when calls come now and then, or when the caller needs the core that the spin is holding.
//!
//! A [blocking](super::blocking) thread spins for its next job in the same way.
//!
//! At most half of the cores spin at once, which leaves the others to the callers. A spin that is
//! refused counts as one in vain.

use std::cell::Cell;
use std::num::NonZero;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

/// At the least, the worker takes one chance in two to this power.
const MOST_MISSES: u8 = 8;

#[derive(Clone, Copy, Default)]
struct Backoff {
    misses: u8,
    /// How many chances to pass over before the next spin.
    skip: u16,
}

impl Backoff {
    fn attempt(&mut self, spin: impl FnOnce() -> bool) -> bool {
        if self.skip > 0 {
            self.skip -= 1;
            return false;
        }
        if spin() {
            self.misses = self.misses.saturating_sub(1);
            return true;
        }
        self.skip = (1 << self.misses) - 1;
        self.misses = MOST_MISSES.min(self.misses + 1);
        false
    }
}

/// Counts the workers that spin.
struct Spinners {
    now: AtomicUsize,
    most: usize,
}

impl Spinners {
    fn on(cores: usize) -> Self {
        Self { now: AtomicUsize::new(0), most: (cores / 2).max(1) }
    }

    /// Runs `spin`, unless too many others are spinning.
    fn join(&self, spin: impl FnOnce()) {
        if self.now.fetch_add(1, Relaxed) < self.most {
            spin();
        }
        self.now.fetch_sub(1, Relaxed);
    }
}

static SPINNERS: LazyLock<Spinners> =
    LazyLock::new(|| Spinners::on(thread::available_parallelism().map_or(1, NonZero::get)));

thread_local! {
    static BACKOFF: Cell<Backoff> = Cell::default();
    static LAST: Cell<usize> = const { Cell::new(0) };
}

/// A process has ended, and the next may get its address.
pub(super) fn forget() {
    LAST.set(0);
}

/// Lets the worker spin for this process although it has not served it before.
pub(super) fn expect(process: usize) {
    LAST.set(process);
}

/// Returns whether the process, which is known by its address, was woken within `limit`.
pub(super) fn until(process: usize, limit: Duration, is_woken: impl Fn() -> bool) -> bool {
    LAST.replace(process) == process && adaptively(limit, is_woken)
}

/// Spins for at most `limit` if this thread's spins have been succeeding, and says whether this one did.
pub(super) fn adaptively(limit: Duration, is_woken: impl Fn() -> bool) -> bool {
    if limit.is_zero() {
        return false;
    }
    let mut backoff = BACKOFF.get();
    let woken = backoff.attempt(|| {
        SPINNERS.join(|| {
            let start = Instant::now();
            while !is_woken() && start.elapsed() < limit {
                std::hint::spin_loop();
            }
        });
        is_woken()
    });
    BACKOFF.set(backoff);
    woken
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 100,000 chances are taken, if so many percent of the spins succeed.
    fn spins(backoff: &mut Backoff, percent: u8) -> usize {
        let mut random = fastrand::Rng::with_seed(1);
        let mut spins = 0;
        for _ in 0..100_000 {
            backoff.attempt(|| {
                spins += 1;
                random.u8(..100) < percent
            });
        }
        spins
    }

    #[test]
    fn it_spins_only_while_most_spins_succeed() {
        let mut backoff = Backoff::default();
        assert_eq!(spins(&mut backoff, 100), 100_000);
        assert!(spins(&mut backoff, 0) < 500);
        assert!(spins(&mut backoff, 40) < 2_000);
        assert!(spins(&mut backoff, 95) > 95_000);
    }

    #[test]
    fn half_of_the_cores_spin_at_once_and_at_least_one() {
        fn at_once(spinners: &Spinners) -> usize {
            let mut count = 0;
            spinners.join(|| count = 1 + at_once(spinners));
            count
        }

        for (cores, most) in [(1, 1), (2, 1), (3, 1), (8, 4)] {
            let spinners = Spinners::on(cores);
            assert_eq!([at_once(&spinners), at_once(&spinners)], [most; 2]);
        }
    }

    #[test]
    fn a_worker_spins_for_the_first_message_of_a_process_that_it_has_started() {
        assert!(!until(1, Duration::from_micros(1), || true));
        expect(2);
        assert!(until(2, Duration::from_micros(1), || true));
    }

    #[test]
    fn a_limit_of_zero_turns_it_off() {
        assert!(!until(1, Duration::ZERO, || panic!("it spun")));
        assert!(!until(1, Duration::ZERO, || panic!("it spun")));
        assert!(until(1, Duration::from_micros(1), || true));
    }

    #[test]
    fn a_worker_that_serves_processes_in_turn_does_not_spin() {
        for process in [1, 2, 3, 1, 2, 3] {
            assert!(!until(process, Duration::from_micros(1), || panic!("it spun")));
        }
    }
}
