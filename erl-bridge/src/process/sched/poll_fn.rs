//! [`std::future::poll_fn`] for the path of a call. The `poll` of that one is not marked for inlining.

use std::pin::Pin;
use std::task::{Context, Poll};

pub(crate) struct PollFn<F>(F);

#[inline]
pub(crate) fn poll_fn<T, F: FnMut(&mut Context<'_>) -> Poll<T>>(poll: F) -> PollFn<F> {
    PollFn(poll)
}

impl<T, F: FnMut(&mut Context<'_>) -> Poll<T> + Unpin> Future for PollFn<F> {
    type Output = T;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        self.get_mut().0(cx)
    }
}
