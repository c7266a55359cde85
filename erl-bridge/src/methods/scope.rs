//! The calls that this thread is running, outermost first.
//!
//! serde passes no context to a `Handle` or a `Fun`, and a stored `Fun` is called from closures
//! that have none, so they find their call here. A scope is on the stack only during a poll.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::sync::Arc;

use super::expansion::{Outcome, Step};
use super::fun::Relay;
use super::handle::owners::Issued;

thread_local! {
    static STACK: RefCell<Vec<Scope>> = const { RefCell::new(Vec::new()) };
    /// Most plain calls never look at their scope, so it goes on the stack only when something does.
    static UNSTACKED: Cell<Option<Unstacked>> = const { Cell::new(None) };
}

#[derive(Clone, Copy)]
struct Unstacked {
    handle: Option<u64>,
}

#[inline]
fn with_stack<T>(action: impl FnOnce(&mut Vec<Scope>) -> T) -> Option<T> {
    let whole = |stack: &RefCell<Vec<Scope>>| {
        let mut stack = stack.borrow_mut();
        if let Some(Unstacked { handle }) = UNSTACKED.take() {
            stack.push(Scope {
                handle,
                issued: Some(Issued::NONE),
                is_plain: true,
                ..Scope::default()
            });
        }
        action(&mut stack)
    };
    STACK.try_with(whole).ok()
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
                *self.0 = pop();
            }
        }

        with_stack(|stack| stack.push(std::mem::take(self)));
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

/// The scope of a plain function, or of a method of its handle. Only the VM calls one, so these do
/// not nest. Dropping it closes the handles that the call has given out.
pub(super) struct Plain(());

impl Plain {
    #[inline]
    pub(super) fn enter(handle: Option<u64>) -> Self {
        UNSTACKED.set(Some(Unstacked { handle }));
        Self(())
    }

    /// The result has been made, so its handles stay open.
    #[inline]
    pub(super) fn keep_handles(self) {
        std::mem::forget(self);
        if UNSTACKED.take().is_none() {
            drop(pop().issued.map(Issued::into_ids));
        }
    }
}

impl Drop for Plain {
    fn drop(&mut self) {
        if UNSTACKED.take().is_none() {
            drop(pop());
        }
    }
}

#[inline]
fn pop() -> Scope {
    STACK.with_borrow_mut(Vec::pop).unwrap_or_default()
}

/// The first answer, from the innermost scope outwards. `look` runs none of the user's code.
pub(super) fn find<T>(look: impl FnMut(&mut Scope) -> Option<T>) -> Option<T> {
    with_stack(|stack| stack.iter_mut().rev().find_map(look))?
}

pub(super) fn any(test: impl Fn(&Scope) -> bool) -> bool {
    find(|scope| test(scope).then_some(())).is_some()
}

pub(super) fn is_using(handle: u64) -> bool {
    any(|scope| scope.handle == Some(handle))
}
