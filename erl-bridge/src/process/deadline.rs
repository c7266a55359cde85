//! Time limits on waiting.
//!
//! Setting tokio's earliest timer wakes a thread, which takes longer than a whole call. Moving a
//! timer to a later time is nearly free. So a process keeps its timer from one call to the next,
//! and after its last call is woken once for nothing.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep_until};

use super::cell::Cell;
use super::turn;

pub(super) type Timer = Pin<Box<Sleep>>;

/// `None` waits for ever.
pub(crate) async fn within<T>(
    limit: Option<Duration>,
    future: impl Future<Output = T>,
) -> Option<T> {
    match limit {
        Some(limit) => tokio::time::timeout(limit, future).await.ok(),
        None => Some(future.await),
    }
}

/// When a process stops waiting for a reply.
pub(super) struct Deadline<'a> {
    cell: &'a Arc<Cell>,
    at: Option<Instant>,
    /// And whether it is the process's own.
    timer: Option<(Timer, bool)>,
}

impl<'a> Deadline<'a> {
    /// `None` never comes.
    #[inline]
    pub(super) fn new(cell: &'a Arc<Cell>, limit: Option<Duration>) -> Self {
        Self { cell, at: limit.and_then(|limit| Instant::now().checked_add(limit)), timer: None }
    }

    #[inline]
    pub(super) fn has_come(&mut self, cx: &mut Context<'_>) -> bool {
        self.at.is_some_and(|at| self.poll(at, cx).is_ready())
    }

    fn poll(&mut self, at: Instant, cx: &mut Context<'_>) -> Poll<()> {
        let cell = self.cell;
        let (timer, _) = self.timer.get_or_insert_with(|| {
            // Any other future may be on a tokio runtime that ends before the process does.
            if !turn::is_running(cell) {
                return (Box::pin(sleep_until(at)), false);
            }
            let kept = cell.state.lock().timer.take();
            let Some(mut timer) = kept else {
                let _tokio = cell.runtime.lanes().get(cell.kind.lane).enter();
                return (Box::pin(sleep_until(at)), true);
            };
            timer.as_mut().reset(at);
            (timer, true)
        });
        timer.as_mut().poll(cx)
    }
}

impl Drop for Deadline<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some((timer, true)) = self.timer.take() {
            let mut state = self.cell.state.lock();
            if state.exit.is_none() && state.timer.is_none() {
                state.timer = Some(timer);
            }
        }
    }
}
