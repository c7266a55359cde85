//! Waits for a future on a thread that may block.
//!
//! tokio's own `block_on` would not do: it panics when it nests, and a user's blocking method may
//! well call one. The workers drive the timers and sockets that the future waits for.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    // A task's budget is renewed only when it yields, which this thread will not do.
    let mut future = pin!(tokio::task::unconstrained(future));
    if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        return output;
    }
    until_ready(future)
}

/// Polls with one waker from the start.
pub(super) fn until_ready<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
