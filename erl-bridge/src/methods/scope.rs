//! The calls that this thread is running, outermost first.
//!
//! serde passes no context to a `Handle` or a `Fun`, and a stored `Fun` is called from closures
//! that have none, so they find their call here. A scope is on the stack only during a poll.

use std::cell::RefCell;
use std::future::poll_fn;
use std::sync::Arc;

use super::expansion::{Outcome, Step};
use super::fun::Relay;
use super::handle::owners::Issued;

thread_local! {
    static STACK: RefCell<Vec<Scope>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
pub(super) struct Scope {
    /// The handle whose value is in use.
    pub(super) handle: Option<u64>,
    pub(super) relay: Option<Arc<Relay>>,
    /// The handles that have become terms, if this scope is the one to find them an owner.
    pub(super) issued: Option<Issued>,
    /// The thread is a worker or a scheduler, which other processes need.
    pub(super) shares_thread: bool,
    /// It is a plain function's, or that of a handle which one has made.
    pub(super) is_plain: bool,
}

impl Scope {
    #[inline]
    pub(super) fn enter<T>(&mut self, run: impl FnOnce() -> T) -> T {
        struct Leave<'a>(&'a mut Scope);

        impl Drop for Leave<'_> {
            #[inline]
            fn drop(&mut self) {
                *self.0 = STACK.with_borrow_mut(Vec::pop).unwrap_or_default();
            }
        }

        STACK.with_borrow_mut(|stack| stack.push(std::mem::take(self)));
        let _leave = Leave(self);
        run()
    }

    pub(super) async fn finish(&mut self, step: Step<'_>) -> Outcome {
        match step {
            Step::Ready(outcome) => outcome,
            Step::Pending(mut rest) => poll_fn(|cx| self.enter(|| rest.as_mut().poll(cx))).await,
        }
    }
}

/// Runs a plain function, or a method of its handle, and returns the handles that it has given out.
#[inline]
pub(super) fn plain<T>(handle: Option<u64>, run: impl FnOnce() -> T) -> (T, Option<Issued>) {
    const PLAIN: Scope = Scope {
        handle: None,
        relay: None,
        issued: Some(Issued::NONE),
        shares_thread: false,
        is_plain: true,
    };

    struct Leave<'a>(&'a RefCell<Vec<Scope>>);

    impl Drop for Leave<'_> {
        #[inline]
        fn drop(&mut self) {
            let left = self.0.borrow_mut().pop();
            drop(left);
        }
    }

    STACK.with(|stack| {
        stack.borrow_mut().push(Scope { handle, ..PLAIN });
        let _leave = Leave(stack);
        let result = run();
        let mut stack = stack.borrow_mut();
        (result, stack.last_mut().and_then(|scope| scope.issued.take_if(|it| !it.is_empty())))
    })
}

/// The first answer, from the innermost scope outwards. `look` runs none of the user's code.
pub(super) fn find<T>(look: impl FnMut(&mut Scope) -> Option<T>) -> Option<T> {
    STACK.try_with(|stack| stack.borrow_mut().iter_mut().rev().find_map(look)).ok()?
}

pub(super) fn any(test: impl Fn(&Scope) -> bool) -> bool {
    find(|scope| test(scope).then_some(())).is_some()
}

pub(super) fn is_using(handle: u64) -> bool {
    any(|scope| scope.handle == Some(handle))
}
