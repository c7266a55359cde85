//! Counts what this program has yet to write, so that it can finish that before it ends.
//!
//! This layer uses no other.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// How long a reader may take nothing before it is given up.
const STALL: Duration = Duration::from_secs(5);
const LONGEST: Duration = Duration::from_secs(30);

static UNWRITTEN: AtomicUsize = AtomicUsize::new(0);
static WRITES: AtomicU64 = AtomicU64::new(0);
static HAS_CRASHED: AtomicBool = AtomicBool::new(false);

/// Stands for bytes that wait to be written.
pub(crate) struct Unwritten(());

impl Unwritten {
    pub(crate) fn new() -> Self {
        UNWRITTEN.fetch_add(1, SeqCst);
        Self(())
    }
}

impl Drop for Unwritten {
    fn drop(&mut self) {
        UNWRITTEN.fetch_sub(1, SeqCst);
    }
}

pub(crate) fn note_progress() {
    WRITES.fetch_add(1, SeqCst);
}

/// From now on, processes send their proxies nothing. A signal handler may call this.
pub(crate) fn mark_crashed() {
    HAS_CRASHED.store(true, SeqCst);
}

#[inline]
pub(crate) fn has_crashed() -> bool {
    HAS_CRASHED.load(SeqCst)
}

/// Returns when nothing is unwritten and `is_idle` agrees, or when the readers have had their time.
///
/// It must run on the control thread. Frames move from outboxes to write queues there, so none is
/// left in an outbox when the queues have been empty before and after that thread's other tasks ran.
pub(crate) async fn written(mut is_idle: impl FnMut() -> bool) {
    let began = Instant::now();
    let mut writes = WRITES.load(SeqCst);
    let mut last_write = began;
    let mut idle_looks = 0;
    while idle_looks < 2 && last_write.elapsed() < STALL && began.elapsed() < LONGEST {
        tokio::time::sleep(Duration::from_millis(1)).await;
        let is_empty = is_idle() && UNWRITTEN.load(SeqCst) == 0;
        idle_looks = if is_empty { idle_looks + 1 } else { 0 };
        if std::mem::replace(&mut writes, WRITES.load(SeqCst)) != writes {
            last_write = Instant::now();
        }
    }
}
