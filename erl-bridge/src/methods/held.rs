//! A server's state or a handle's value, which one call has alone or several share.
//!
//! Whoever has the `&mut Held` is next. It waits here for the readers before it, and no later call
//! can pass it, so a writer is never starved.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::expansion::Methods;

/// An `Arc<T>`, in a form that asks for `Sync` only of a type that has a concurrent method.
pub trait Shared<T>: Send {
    fn get(&self) -> &T;
    fn another(&self) -> Box<dyn Shared<T>>;
    fn into_inner(self: Box<Self>) -> Option<T>;
}

impl<T: Send + Sync + 'static> Shared<T> for Arc<T> {
    fn get(&self) -> &T {
        self
    }

    fn another(&self) -> Box<dyn Shared<T>> {
        Box::new(self.clone())
    }

    fn into_inner(self: Box<Self>) -> Option<T> {
        Arc::into_inner(*self)
    }
}

#[diagnostic::on_unimplemented(
    message = "calls cannot share `{Self}`, because it is not `Send` and `Sync`",
    note = "remove `#[concurrent]`, or put what is not `Sync` in a `Mutex`"
)]
pub trait Shareable: Send + Sync + 'static {}

#[diagnostic::do_not_recommend]
impl<T: Send + Sync + 'static> Shareable for T {}

pub(super) type Share<T> = fn(T) -> Box<dyn Shared<T>>;

pub fn share<T: Shareable>(value: T) -> Box<dyn Shared<T>> {
    Box::new(Arc::new(value))
}

pub(super) struct Held<T> {
    alone: Option<T>,
    shared: Option<(Box<dyn Shared<T>>, Arc<Semaphore>)>,
}

/// One of the calls that share a value. The value is let go before the permit is.
pub(super) struct Reader<T> {
    pub(super) value: Box<dyn Shared<T>>,
    _permit: OwnedSemaphorePermit,
}

impl<T> Held<T> {
    pub(super) fn new(value: Option<T>) -> Self {
        Self { alone: value, shared: None }
    }

    /// The value, unless calls have shared it since one had it alone.
    pub(super) fn unshared(&mut self) -> Option<&mut T> {
        self.alone.as_mut()
    }

    pub(super) fn get(&self) -> Option<&T> {
        self.alone.as_ref().or_else(|| Some(self.shared.as_ref()?.0.get()))
    }
}

impl<T: Methods> Held<T> {
    /// Waits until no call shares the value. Nothing is lost if the future is dropped.
    pub(super) async fn alone(&mut self) -> &mut Option<T> {
        if let Some((_, readers)) = &self.shared {
            // The permits go with the semaphore, which nobody closes.
            let all = readers.clone().acquire_many_owned(T::MAX_CONCURRENCY.get().into());
            drop(Box::pin(all).await);
            self.alone = self.shared.take().and_then(|(value, _)| value.into_inner());
        }
        &mut self.alone
    }

    /// Waits until fewer calls than the bound share the value. `None` if there is no value.
    pub(super) async fn reader(&mut self, share: Share<T>) -> Option<Reader<T>> {
        if let Some(value) = self.alone.take() {
            let readers = Semaphore::new(T::MAX_CONCURRENCY.get().into());
            self.shared = Some((share(value), Arc::new(readers)));
        }
        let readers = self.shared.as_ref()?.1.clone();
        let permit = readers.acquire_owned().await.ok()?;
        Some(Reader { value: self.shared.as_ref()?.0.another(), _permit: permit })
    }
}
