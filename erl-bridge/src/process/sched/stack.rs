//! Keeps a large state or buffer from overflowing the stack.
//!
//! Rust moves a value by copying it, and an unoptimised build gives each copy a place in some frame.
//! So a user's future is boxed where it is made. If the few copies that remain might not fit, it is
//! made and polled on a new stack.

use std::pin::Pin;
use std::task::{Context, Poll};

/// Smaller values fit wherever ordinary code does.
const SMALL: usize = 4096;
/// How many copies may be on the stack at once, the user's own included.
const COPIES: usize = 12;
/// For all else that the code calls.
const HEADROOM: usize = 128 * 1024;
/// A new stack has this beyond the copies, which is what a BEAM scheduler has in all.
const SPARE: usize = 1024 * 1024;

/// Boxes a future that has been made already, before anything copies it again.
#[inline]
pub(crate) fn pinned<F: Future>(future: F) -> Boxed<F> {
    Boxed { future: Box::pin(future), size: size_of::<F>() }
}

/// `make` must be small. `held` is the size of the largest value that its future moves but may not
/// store.
#[inline]
pub(crate) fn boxed<F: Future>(held: usize, make: impl FnOnce() -> F) -> Boxed<F> {
    let size = held.max(size_of::<F>());
    let make = || Box::pin(make());
    Boxed { future: if size_of::<F>() <= SMALL { make() } else { with_room(size, make) }, size }
}

/// Whether all that `make` takes, holds and gives is small, and so needs none of this.
#[inline]
pub(crate) fn is_small<A, B, F: Future>(_make: impl FnOnce(A, B) -> F) -> bool {
    size_of::<(A, B)>().max(size_of::<F>()).max(size_of::<F::Output>()) <= SMALL
}

pub(crate) struct Boxed<F> {
    future: Pin<Box<F>>,
    size: usize,
}

impl<F: Future> Future for Boxed<F> {
    type Output = F::Output;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        with_room(self.size, || self.future.as_mut().poll(cx))
    }
}

#[inline]
fn with_room<T>(size: usize, run: impl FnOnce() -> T) -> T {
    /// The large frame must not be merged into one that is entered before the check.
    #[inline(never)]
    fn in_own_frame<T>(run: impl FnOnce() -> T) -> T {
        run()
    }

    if size <= SMALL {
        return in_own_frame(run);
    }
    let copies = size.saturating_mul(COPIES);
    stacker::maybe_grow(copies + HEADROOM, copies + SPARE, || in_own_frame(run))
}
