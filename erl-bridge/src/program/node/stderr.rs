//! The C-node's log on stderr, which may be a pipe that nobody reads.
//!
//! A thread of its own writes the lines. Whoever logs waits for its line, so that an exit or a
//! crash straight after loses nothing, but only while stderr keeps up. Otherwise lines queue up,
//! and those beyond the limit are dropped and counted.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

const MAX_QUEUED: usize = 4 << 20;
/// A write that takes longer shows that stderr does not keep up.
const WRITE_TIME: Duration = Duration::from_millis(20);
/// How long stderr must then have kept up before anyone waits for it again.
const RECOVERY_TIME: Duration = Duration::from_secs(2);
const FLUSH_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Stderr {
    state: Mutex<State>,
    queued: Condvar,
    written: Condvar,
}

#[derive(Default)]
struct State {
    queue: Vec<u8>,
    /// How many lines have been dropped since that was last said.
    dropped: u64,
    /// How many lines have ever been queued, and how many of them have been written.
    queued: u64,
    written: u64,
    /// When stderr was last seen to be slow, unless it has recovered.
    slow_at: Option<Instant>,
}

impl Stderr {
    pub(super) fn start() -> io::Result<Arc<Self>> {
        let stderr = Arc::new(Self::default());
        let own = stderr.clone();
        std::thread::Builder::new().name("erl-bridge-log".into()).spawn(move || own.drain())?;
        Ok(stderr)
    }

    fn drain(&self) {
        loop {
            let mut state = self.state.lock();
            self.queued.wait_while(&mut state, |state| state.written == state.queued);
            let mut batch = std::mem::take(&mut state.queue);
            let dropped = std::mem::take(&mut state.dropped);
            let last = state.queued;
            drop(state);

            if dropped > 0 {
                let _ = writeln!(
                    batch,
                    " WARN erl_bridge: {dropped} log lines were dropped, as stderr was not read"
                );
            }
            let began = Instant::now();
            write_all(&batch);

            let mut state = self.state.lock();
            state.written = last;
            if began.elapsed() >= WRITE_TIME {
                state.slow_at = Some(Instant::now());
            } else if state.slow_at.is_some_and(|time| time.elapsed() >= RECOVERY_TIME) {
                state.slow_at = None;
            }
            self.written.notify_all();
        }
    }

    /// Gives what is queued a moment to be written. Returns whether stderr would take more.
    pub(super) fn flush(&self) -> bool {
        let mut state = self.state.lock();
        let last = state.queued;
        self.written.wait_while_for(&mut state, |state| state.written < last, FLUSH_TIME);
        state.written >= last && is_writable(Some(&Timespec::default()))
    }
}

/// The subscriber writes each line with one call.
impl Write for &Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = self.state.lock();
        if state.queue.len() >= MAX_QUEUED {
            state.dropped += 1;
            return Ok(line.len());
        }
        state.queue.extend_from_slice(line);
        state.queued += 1;
        self.queued.notify_one();
        if state.slow_at.is_none() {
            let own = state.queued;
            self.written.wait_while_for(&mut state, |state| state.written < own, WRITE_TIME);
            if state.written < own {
                state.slow_at = Some(Instant::now());
            }
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A terminal that a BEAM shares may be non-blocking. Any other error loses the bytes.
fn write_all(mut bytes: &[u8]) {
    while !bytes.is_empty() {
        match io::stderr().write(bytes) {
            Ok(size @ 1..) => bytes = &bytes[size..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                is_writable(None);
            }
            Ok(0) | Err(_) => return,
        }
    }
}

fn is_writable(timeout: Option<&Timespec>) -> bool {
    let stderr = rustix::stdio::stderr();
    poll(&mut [PollFd::new(&stderr, PollFlags::OUT)], timeout) != Ok(0)
}
