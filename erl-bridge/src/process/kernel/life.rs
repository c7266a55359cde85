//! What a cell keeps of its process between polls.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::inline_call::InlineCall;
use crate::term::Term;

/// What follows a part of a life: the next part, or the exit reason.
pub(crate) type Next = Result<Life, Term>;

/// The rest of a process's life. It acknowledges the start, and ends with the exit reason.
#[derive(Default)]
pub(crate) enum Life {
    Running(Pin<Box<dyn Future<Output = Next> + Send>>),
    /// An inline server has no future between messages. Whatever it waits for will wake its cell.
    Waiting(Box<dyn Waiting>),
    #[default]
    Gone,
}

/// A server that waits for a message.
pub(crate) trait Waiting: Send {
    /// Goes on with whatever has woken it.
    fn wake(self: Box<Self>) -> Life;

    /// Does for `life` what a poll would do if `call` were in the mailbox, or leaves the call untaken.
    fn call(
        self: Box<Self>,
        life: &mut Life,
        call: &mut InlineCall<'_>,
        cx: &mut Context<'_>,
    ) -> Poll<Term>;
}

impl Life {
    pub(crate) fn running(part: impl Future<Output = Next> + Send + 'static) -> Self {
        Self::Running(Box::pin(part))
    }

    /// A life of one future, whose output is the exit reason.
    pub(crate) fn whole(future: impl Future<Output = Term> + Send + 'static) -> Self {
        Self::running(Whole { future })
    }

    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Term> {
        if let Some(server) = self.take_waiting() {
            *self = server.wake();
        }
        while let Self::Running(part) = self {
            match ready!(part.as_mut().poll(cx)) {
                Ok(next) => *self = next,
                Err(reason) => return Poll::Ready(reason),
            }
        }
        Poll::Pending
    }

    /// Offers the call, if this is a server that waits.
    #[inline]
    pub(super) fn call(&mut self, call: &mut InlineCall<'_>, cx: &mut Context<'_>) -> Poll<Term> {
        self.take_waiting().map_or(Poll::Pending, |server| server.call(self, call, cx))
    }

    #[inline]
    fn take_waiting(&mut self) -> Option<Box<dyn Waiting>> {
        match std::mem::take(self) {
            Self::Waiting(server) => Some(server),
            other => {
                *self = other;
                None
            }
        }
    }
}

pin_project_lite::pin_project! {
    /// An `async` block would have room for the future twice.
    struct Whole<F> {
        #[pin]
        future: F,
    }
}

impl<F: Future<Output = Term>> Future for Whole<F> {
    type Output = Next;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Next> {
        self.project().future.poll(cx).map(Err)
    }
}
