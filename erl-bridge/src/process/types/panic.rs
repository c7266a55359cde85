//! Turns a panic in a process into an exit reason.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::Once;
use std::task::{Context, Poll};

use crate::term::put::{Charlist, Text, build};
use crate::term::{Atom, Term};

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
    static LOCATION: Cell<Option<(String, u32)>> = const { Cell::new(None) };
}

/// Only a hook is told where a panic happened. Ours stays silent about those that we catch, since
/// they are reported as exits, and leaves all others to the hook that was there before.
pub(crate) fn install_hook() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| match info.location() {
            Some(at) if CATCHING.get() && cfg!(panic = "unwind") => {
                LOCATION.set(Some((at.file().into(), at.line())));
            }
            _ => previous(info),
        }));
    });
}

pub(crate) struct Panic {
    message: String,
    location: Option<(String, u32)>,
}

/// A callback's name and arity.
pub(crate) type Callback = (&'static str, usize);

impl Panic {
    #[cold]
    fn new(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<&str>().copied();
        let text = text.or(payload.downcast_ref::<String>().map(String::as_str));
        let message = text.unwrap_or("a value that is not text").to_owned();
        let location = LOCATION.take();
        if let Err(again) = panic::catch_unwind(AssertUnwindSafe(|| drop(payload))) {
            std::mem::forget(again);
        }
        Self { message, location }
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// Goes on with the panic on this thread, keeping where it first happened.
    pub(crate) fn resume(self) -> ! {
        LOCATION.set(self.location);
        panic::resume_unwind(Box::new(self.message))
    }

    /// The shape of an Erlang crash, so that stock formatters print it.
    pub(crate) fn reason(&self, module: &Atom, (function, arity): Callback) -> Term {
        build((self.error(), self.stack(module, &function.into(), arity)))
    }

    pub(crate) fn error(&self) -> Term {
        build(("panic", Text(&self.message)))
    }

    pub(crate) fn stack(&self, module: &Atom, function: &Atom, arity: usize) -> Term {
        let location = match &self.location {
            Some((file, line)) => vec![build(("file", Charlist(file))), build(("line", line))],
            None => Vec::new(),
        };
        build([(module, function, arity, location)])
    }
}

/// The state that a panic leaves behind is only shown to `terminate` and then dropped, as in OTP.
#[inline]
pub(crate) fn catch<T>(run: impl FnOnce() -> T) -> Result<T, Panic> {
    let outer = CATCHING.replace(true);
    let result = catch_nested(run);
    CATCHING.set(outer);
    result
}

/// [`catch`] inside another.
#[inline]
fn catch_nested<T>(run: impl FnOnce() -> T) -> Result<T, Panic> {
    panic::catch_unwind(AssertUnwindSafe(run)).map_err(Panic::new)
}

pub(crate) async fn catching<F: Future>(future: F) -> Result<F::Output, Panic> {
    let mut future = std::pin::pin!(future);
    std::future::poll_fn(|cx| match catch(|| future.as_mut().poll(cx)) {
        Ok(poll) => poll.map(Ok),
        Err(panic) => Poll::Ready(Err(panic)),
    })
    .await
}

/// [`attempt`] for code that does not wait.
#[inline]
pub(crate) fn attempt_now<T>(
    module: &Atom,
    callback: Callback,
    run: impl FnOnce() -> anyhow::Result<T>,
) -> Result<T, Term> {
    // An error's `Display` and `Drop` are the user's code too.
    catch_nested(|| run().map_err(|error| super::reason::from_error(&error)))
        .unwrap_or_else(|panic| Err(panic.reason(module, callback)))
}

/// Runs a user's future, within a process's or a subtask's poll. An error or a panic comes back as an
/// exit reason.
pub(crate) fn attempt<T, F>(module: &Atom, callback: Callback, future: F) -> Attempt<'_, F>
where
    F: Future<Output = anyhow::Result<T>>,
{
    Attempt { module, callback, future }
}

pin_project_lite::pin_project! {
    /// Not an `async fn`, which would have room for the future twice.
    pub(crate) struct Attempt<'a, F> {
        module: &'a Atom,
        callback: Callback,
        #[pin]
        future: F,
    }
}

impl<T, F: Future<Output = anyhow::Result<T>>> Future for Attempt<'_, F> {
    type Output = Result<T, Term>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        // An error's `Display` and `Drop` are the user's code too.
        let poll = || this.future.poll(cx).map_err(|error| super::reason::from_error(&error));
        catch_nested(poll)
            .unwrap_or_else(|panic| Poll::Ready(Err(panic.reason(this.module, *this.callback))))
    }
}
