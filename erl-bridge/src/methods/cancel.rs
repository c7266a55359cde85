//! Tells a call that its caller has stopped waiting.

use std::fmt;
use std::sync::Arc;

use parking_lot::ReentrantMutex;
use tokio_util::sync::CancellationToken;

use super::expansion::Outcome;
use super::refusal::Refusal;
use crate::process::panic;

type Hook = Box<dyn FnOnce() + Send>;

/// Tells a `#[cancellable]` method that its caller has died or timed out, or that its server has
/// ended.
///
/// A method that takes one is never dropped for its caller's sake: it decides when to return.
///
/// ```
/// use erl_bridge::Cancel;
///
/// struct Primes;
///
/// #[erl_bridge::server(thread)]
/// impl Primes {
///     fn init() -> Self { Self }
///
///     #[cancellable]
///     pub fn least_factor(&self, n: u64, cancel: &Cancel) -> Option<u64> {
///         (2..n).take_while(|_| !cancel.is_cancelled()).find(|factor| n % factor == 0)
///     }
/// }
/// ```
#[derive(Clone)]
pub struct Cancel(Arc<Shared>);

struct Shared {
    token: CancellationToken,
    /// `None` once the call has returned. Hooks run under the lock, so none runs after that.
    hooks: ReentrantMutex<std::cell::RefCell<Option<Vec<Hook>>>>,
}

impl Cancel {
    pub(super) fn new() -> Self {
        let hooks = ReentrantMutex::new(Some(Vec::new()).into());
        Self(Arc::new(Shared { token: CancellationToken::new(), hooks }))
    }

    /// Whether the call has been cancelled.
    pub fn is_cancelled(&self) -> bool {
        self.0.token.is_cancelled()
    }

    /// Waits until the call is cancelled.
    pub async fn cancelled(&self) {
        self.0.token.cancelled().await;
    }

    /// Runs `interrupt` when the call is cancelled, or at once if it has been. This reaches a method
    /// that is blocked inside a library, such as in a query.
    ///
    /// `interrupt` runs on another thread and must be brief. It never runs once the call is over,
    /// so it cannot hit the next one.
    ///
    /// ```
    /// use std::sync::mpsc;
    /// use std::time::Duration;
    ///
    /// struct Alarm;
    ///
    /// #[erl_bridge::server(thread)]
    /// impl Alarm {
    ///     fn init() -> Self { Self }
    ///
    ///     /// Returns whether the whole time has passed.
    ///     #[cancellable]
    ///     pub fn sleep(&self, seconds: u64, cancel: &erl_bridge::Cancel) -> bool {
    ///         let (interrupt, interrupted) = mpsc::channel();
    ///         cancel.on_cancel(move || _ = interrupt.send(()));
    ///         interrupted.recv_timeout(Duration::from_secs(seconds)).is_err()
    ///     }
    /// }
    /// ```
    pub fn on_cancel(&self, interrupt: impl FnOnce() + Send + 'static) {
        let lock = self.0.hooks.lock();
        let mut hooks = lock.borrow_mut();
        match &mut *hooks {
            Some(_) if self.is_cancelled() => {
                drop(hooks);
                interrupt();
            }
            Some(hooks) => hooks.push(Box::new(interrupt)),
            None => {}
        }
    }

    /// The call has returned, and can no longer be cancelled.
    pub(super) fn end(&self) {
        let _hooks = self.0.hooks.lock().take();
    }

    pub(super) fn fire(&self) {
        let lock = self.0.hooks.lock();
        let Some(hooks) = lock.borrow_mut().as_mut().map(std::mem::take) else { return };
        self.0.token.cancel();
        for hook in hooks {
            if let Err(panic) = panic::catch(hook) {
                tracing::error!("a hook of `on_cancel` failed with {}", panic.error());
            }
        }
    }

    /// Runs a method, and drops it if the call is cancelled.
    pub(super) async fn or_run(&self, method: impl Future<Output = Outcome>) -> Outcome {
        tokio::select! {
            biased;
            () = self.cancelled() => Err(Refusal::Cancelled.into()),
            outcome = method => outcome,
        }
    }
}

impl fmt::Debug for Cancel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cancel").field("is_cancelled", &self.is_cancelled()).finish()
    }
}
