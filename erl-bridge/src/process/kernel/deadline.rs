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
pub(crate) struct Deadline<'a> {
    cell: &'a Arc<Cell>,
    at: Option<Instant>,
    /// The timer, and whether it is the one that the process keeps.
    timer: Option<(Timer, bool)>,
}

impl<'a> Deadline<'a> {
    /// `None` never comes.
    #[inline]
    pub(crate) fn new(cell: &'a Arc<Cell>, limit: Option<Duration>) -> Self {
        Self { cell, at: limit.and_then(|limit| Instant::now().checked_add(limit)), timer: None }
    }

    #[inline]
    pub(crate) fn has_come(&mut self, cx: &mut Context<'_>) -> bool {
        self.at.is_some_and(|at| self.poll(at, cx).is_ready())
    }

    fn poll(&mut self, at: Instant, cx: &mut Context<'_>) -> Poll<()> {
        let cell = self.cell;
        let (timer, _) = self.timer.get_or_insert_with(|| {
            // Any other future may be on a tokio runtime that ends before the process does.
            if !cell.is_own_context(cx) {
                return (Box::pin(sleep_until(at)), false);
            }
            let Some(mut timer) = cell.take_timer() else {
                let _tokio = cell.runtime().executors().get(cell.kind().executor).enter();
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
            self.cell.keep_timer(timer);
        }
    }
}
