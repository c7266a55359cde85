//! Gives a pipe more room once large packets go through it.
//!
//! A packet that does not fit takes a wake of both sides for each part. Linux counts the room of all
//! of a user's pipes against one limit, so a program that has no large packets asks for none.

use std::os::fd::AsFd;
use std::sync::Once;

/// What a new pipe holds.
const USUAL: usize = 64 * 1024;

/// Each pipe has its own, since large packets often go only one way.
pub(super) struct Capacity(Once);

impl Capacity {
    pub(super) fn new() -> Self {
        Self(Once::new())
    }

    /// A packet of this size goes through `pipe`.
    pub(super) fn note(&self, pipe: impl AsFd, packet: usize) {
        if packet > USUAL {
            self.0.call_once(|| grow(pipe));
        }
    }
}

/// A megabyte is the most that Linux gives by default. If it refuses, the pipe works as before.
#[cfg(target_os = "linux")]
fn grow(pipe: impl AsFd) {
    let _ = rustix::pipe::fcntl_setpipe_size(pipe, 1 << 20);
}

#[cfg(not(target_os = "linux"))]
fn grow(_: impl AsFd) {}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use rustix::pipe::{fcntl_getpipe_size, pipe};

    use super::*;

    #[test]
    fn only_a_large_packet_makes_the_pipe_grow() {
        let (input, _output) = pipe().unwrap();
        let first = fcntl_getpipe_size(&input).unwrap();
        let capacity = Capacity::new();
        capacity.note(&input, USUAL);
        assert_eq!(fcntl_getpipe_size(&input), Ok(first));
        capacity.note(&input, USUAL + 1);
        assert_eq!(fcntl_getpipe_size(&input), Ok(1 << 20));
    }
}
