//! Bounds the log events that are on their way to Logger. It has no I/O and no clock.
//!
//! Events leave at once, and wait in the mailbox of `erl_bridge_log`. Now and then the host asks that
//! process to confirm the total of bytes sent so far, which it does when it has written them. While
//! too many are unconfirmed, new events are dropped and counted.

use std::time::{Duration, Instant};

/// How many bytes may be unconfirmed: some 30,000 short lines.
const LIMIT: u64 = 8 << 20;
/// Errors have more room, so that a flood of lesser events does not drop them.
const LIMIT_FOR_ERRORS: u64 = 12 << 20;
/// What an event costs in a mailbox besides its bytes.
const OVERHEAD: u64 = 100;
const CONFIRM_EVERY: u64 = 64 << 10;
/// With less than this unconfirmed, Logger is taken to keep up.
const KEEPING_UP: u64 = 256 << 10;
const FIRST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Window {
    sent: u64,
    /// The total that a confirmation was last asked for.
    asked: u64,
    written: u64,
    /// Since the last notice of it.
    dropped: u64,
    /// While events are dropped: when the host last asked, and how long it waits to ask again.
    reminder: Option<(Instant, Duration)>,
}

impl Window {
    fn unconfirmed(&self) -> u64 {
        self.sent - self.written
    }

    /// Once it is full it stays closed until it is half empty, so that a flood loses a few long runs
    /// and each gets one notice.
    pub(super) fn has_room(&self, is_error: bool) -> bool {
        if is_error {
            self.unconfirmed() < LIMIT_FOR_ERRORS
        } else {
            self.dropped == 0 && self.unconfirmed() < LIMIT
        }
    }

    pub(super) fn is_keeping_up(&self) -> bool {
        self.unconfirmed() < KEEPING_UP
    }

    /// Counts a frame that is sent. Returns the total to have confirmed, if that is due.
    pub(super) fn send(&mut self, bytes: usize) -> Option<u64> {
        self.sent += bytes as u64 + OVERHEAD;
        if self.sent - self.asked < CONFIRM_EVERY {
            return None;
        }
        self.asked = self.sent;
        Some(self.sent)
    }

    /// Counts an event that is dropped. Returns the total to have confirmed, if that is due.
    ///
    /// Earlier requests may have been lost with a connection or with the process that writes, and
    /// then nothing else would open the window. But that process may only be slow, so these requests
    /// come less and less often.
    pub(super) fn drop_event(&mut self, now: Instant) -> Option<u64> {
        self.dropped += 1;
        let pause = match self.reminder {
            None => FIRST_PAUSE,
            Some((last, pause)) if now.duration_since(last) >= pause => pause * 2,
            Some(_) => return None,
        };
        self.reminder = Some((now, pause));
        Some(self.sent)
    }

    /// Takes a confirmation. If it opens the window, returns how many events were dropped.
    pub(super) fn confirm(&mut self, total: u64) -> Option<u64> {
        // On a node, a late one may have been meant for an earlier connection.
        self.written = total.clamp(self.written, self.sent);
        if self.unconfirmed() > LIMIT / 2 {
            return None;
        }
        self.take_dropped()
    }

    /// How many events were dropped since this was last asked, if any were.
    pub(super) fn take_dropped(&mut self) -> Option<u64> {
        self.reminder = None;
        Some(std::mem::take(&mut self.dropped)).filter(|&count| count > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends until there is no room, and returns the totals that it asked to have confirmed.
    fn fill(window: &mut Window, is_error: bool) -> Vec<u64> {
        let mut totals = Vec::new();
        while window.has_room(is_error) {
            totals.extend(window.send(156));
        }
        totals
    }

    #[test]
    fn a_full_window_opens_when_half_is_written_and_gives_the_count_once() {
        let mut window = Window::default();
        let totals = fill(&mut window, false);
        window.drop_event(Instant::now());
        window.drop_event(Instant::now());
        let notices: Vec<_> = totals.iter().map(|&total| window.confirm(total)).collect();
        assert_eq!(notices.iter().flatten().collect::<Vec<_>>(), [&2]);
        assert_eq!(notices[totals.len() / 2 - 1], Some(2));
        assert!(window.has_room(false) && window.is_keeping_up());
    }

    #[test]
    fn errors_pass_a_flood_but_are_bounded_too() {
        let mut window = Window::default();
        fill(&mut window, false);
        assert!(window.has_room(true));
        fill(&mut window, true);
        assert_eq!(window.sent, LIMIT_FOR_ERRORS);
    }

    #[test]
    fn lost_confirmations_are_asked_for_again_less_and_less_often() {
        let mut window = Window::default();
        fill(&mut window, false);
        let began = Instant::now();
        let asks = |second: &u64| window.drop_event(began + Duration::from_secs(*second)).is_some();
        assert_eq!((0..20).filter(asks).collect::<Vec<_>>(), [0, 1, 3, 7, 15]);
        assert_eq!(window.confirm(u64::MAX), Some(20));
        assert_eq!(window.unconfirmed(), 0);
    }
}
