//! Finds a process whose code still runs long after its proxy has died.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::process::cell::Cell;
use crate::term::Term;
use crate::term::put::{Map, build};

/// The processes that have ended and whose time is not yet up. All get the same time, so the oldest
/// is always the next to look at.
#[derive(Default)]
pub(super) struct Stragglers {
    limit: OnceLock<Duration>,
    ended: Mutex<VecDeque<(Instant, Weak<Cell>)>>,
    has_ended: Notify,
}

impl Stragglers {
    /// Sets how long an ended process has to be dropped. Until then none is watched.
    pub(super) fn allow(&self, limit: Duration) {
        self.limit.get_or_init(|| limit);
    }

    /// Starts the time of a process whose proxy has just died. One that has moved away is never
    /// found stuck, since its streams and blocking jobs may go on here.
    pub(super) fn watch(&self, process: impl FnOnce() -> Option<Arc<Cell>>) {
        if let Some(deadline) =
            self.limit.get().and_then(|limit| Instant::now().checked_add(*limit))
            && let Some(cell) = process()
        {
            self.ended.lock().push_back((deadline, Arc::downgrade(&cell)));
            self.has_ended.notify_one();
        }
    }

    /// Returns `{stuck, #{pid, name}}` for the first that is not dropped in time.
    pub(super) async fn first_stuck(&self) -> Term {
        loop {
            let next = self.ended.lock().pop_front();
            let Some((deadline, cell)) = next else {
                self.has_ended.notified().await;
                continue;
            };
            tokio::time::sleep_until(deadline).await;
            if let Some(cell) = cell.upgrade().filter(|cell| !cell.is_gone()) {
                return build(("stuck", Map(&[("pid", cell.pid()), ("name", &cell.kind().label)])));
            }
        }
    }
}
