//! How long a failing child waits before it is started again.

use std::time::Duration;

use super::spec::milliseconds;
use crate::term::Term;
use crate::term::put::{Map, Put};

/// Restarts a child after a growing delay, where OTP would restart it at once.
///
/// The first delay lies between `min` and twice that. The bounds double with each failure in a
/// row, up to `max`. A child that has stayed up for `max` starts afresh. A failed first start is
/// retried too, and none of these retries counts toward the supervisor's intensity.
///
/// ```
/// # use erl_bridge::{Child, Runtime, Start, Supervisor};
/// use erl_bridge::supervisor::{Backoff, ChildState, Client};
/// use std::time::Duration;
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(30)).attempts(20);
/// let failing = Child::agent("database", || -> u8 { panic!("it is down") });
/// let tree = Supervisor::one_for_one().child(failing.backoff(backoff));
/// # let me = Runtime::new()?.attach();
/// let supervisor = Client::new(&me, me.start_link(Start::supervisor(tree)).await?);
/// assert_eq!(supervisor.which_children().await?[0].state, ChildState::Restarting);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Backoff {
    min: Duration,
    pub(super) max: Duration,
    pub(super) attempts: Option<u64>,
}

impl Backoff {
    /// A backoff that retries for ever. A supervisor refuses it with `invalid_backoff` unless `min`
    /// is at least a millisecond and `max` is at least `min`.
    pub fn new(min: Duration, max: Duration) -> Self {
        Self { min, max, attempts: None }
    }

    /// When this many retries in a row have failed, the supervisor gives up as it does when its
    /// intensity is reached.
    #[must_use]
    pub fn attempts(mut self, attempts: u32) -> Self {
        self.attempts = Some(attempts.into());
        self
    }

    pub(super) fn is_valid(&self) -> bool {
        (Duration::from_millis(1)..=self.max).contains(&self.min)
    }

    /// Reads `#{min := Ms, max := Ms, attempts => N | infinity}`, or a keyword list of the same.
    pub(super) fn from_term(term: &Term) -> Option<Self> {
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Fields {
            min: u64,
            max: u64,
            attempts: Option<Term>,
        }
        let Fields { min, max, attempts } = term.decode().ok()?;
        let attempts = match attempts.filter(|attempts| !attempts.is_atom("infinity")) {
            Some(attempts) => Some(attempts.natural()?),
            None => None,
        };
        let min = Duration::from_millis(min);
        let max = Duration::from_millis(max);
        Some(Self { min, max, attempts }).filter(Self::is_valid)
    }

    /// The delay before retry number `attempt`, from 1. `jitter` is between 0 and 1.
    pub(super) fn delay(&self, attempt: u64, jitter: f64) -> Duration {
        let doubled = (0..attempt.min(128)).fold(self.min, |delay, _| delay.saturating_mul(2));
        let longest = doubled.min(self.max);
        let shortest = (longest / 2).max(self.min);
        shortest.saturating_add((longest - shortest).mul_f64(jitter)).min(longest)
    }
}

impl Put for Backoff {
    fn put(&self, out: &mut Vec<u8>) {
        let attempts: &dyn Put = self.attempts.as_ref().map_or(&"infinity", |count| count);
        let min = milliseconds(self.min);
        let max = milliseconds(self.max);
        Map(&[("min", &min), ("max", &max), ("attempts", attempts)]).put(out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bounds_of_a_delay_double_and_stay_between_min_and_max() {
        let backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(1));
        let bounds = |attempt| [0.0, 1.0].map(|jitter| backoff.delay(attempt, jitter).as_millis());
        assert_eq!(
            [1, 2, 3, 4, u64::MAX].map(bounds),
            [[100, 200], [200, 400], [400, 800], [500, 1000], [500, 1000]]
        );
    }

    #[test]
    fn the_widest_and_the_narrowest_range_both_work() {
        let tick = Duration::from_millis(1);
        assert_eq!(Backoff::new(tick, tick).delay(9, 0.5), tick);
        assert!(Backoff::new(tick, Duration::MAX).delay(u64::MAX, 1.0) > Duration::MAX / 2);
    }
}
