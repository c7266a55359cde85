//! When a connection is ticked, and when its silence ends it.

/// How often per tick time the peer is ticked and checked: OTP's `net_tickintensity`.
pub(in crate::node) const INTENSITY: u32 = 4;

#[derive(Default)]
pub(in crate::node) struct Ticker {
    /// How many checks there have been since a byte last came.
    silent_checks: u32,
    /// This end has ticked since the peer last did.
    ticked: bool,
}

#[derive(Debug, PartialEq)]
pub(in crate::node) enum Check {
    Tick,
    TimedOut,
}

impl Ticker {
    /// Any byte shows that the peer lives, even in the middle of a long frame.
    pub(in crate::node) fn bytes_received(&mut self) {
        self.silent_checks = 0;
    }

    /// Returns whether to answer with a tick. Answering keeps a peer with a shorter tick time
    /// content, but two nodes that answered every tick would do so for ever.
    pub(in crate::node) fn tick_received(&mut self) -> bool {
        self.ticked = !self.ticked;
        self.ticked
    }

    /// To be called [`INTENSITY`] times per tick time.
    pub(in crate::node) fn check(&mut self) -> Check {
        if self.silent_checks >= INTENSITY {
            return Check::TimedOut;
        }
        self.silent_checks += 1;
        self.ticked = true;
        Check::Tick
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_times_out_after_a_whole_tick_time_of_silence() {
        let mut ticker = Ticker::default();
        for _ in 0..2 {
            ticker.bytes_received();
            for _ in 0..INTENSITY {
                assert_eq!(ticker.check(), Check::Tick);
            }
        }
        assert_eq!(ticker.check(), Check::TimedOut);
    }

    #[test]
    fn a_tick_is_answered_and_the_answer_is_not() {
        let [mut first, mut second] = [Ticker::default(), Ticker::default()];
        assert_eq!(first.check(), Check::Tick);
        assert!(second.tick_received());
        assert!(!first.tick_received());
    }
}
