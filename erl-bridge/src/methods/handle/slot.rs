//! One handle's value, which is dropped once.
//!
//! Closing never waits, since it is also done in destructors and on schedulers. It sets a flag and
//! drops the value if nobody has the lock. Whoever has the lock looks at the flag after unlocking.

use std::ops::{Deref, DerefMut};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};

use tokio::sync::{Mutex, MutexGuard};

use super::registry;
use crate::methods::held::Held;

/// It starts anywhere, so that a term from an earlier program names no handle of this one. Each
/// number fits the VM's small integers.
static NEXT_ID: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(fastrand::u64(..1 << 58)));

pub(super) struct Slot<T> {
    pub(super) id: u64,
    held: Mutex<Held<T>>,
    closed: AtomicBool,
}

impl<T> Slot<T> {
    pub(super) fn new(value: T) -> Self {
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        Self { id, held: Mutex::new(Held::new(Some(value))), closed: AtomicBool::new(false) }
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.load(Ordering::SeqCst)
    }

    /// `None` if the handle is closed.
    pub(super) async fn lock(&self) -> Option<Locked<'_, T>> {
        // A wait that is dropped may just have been given the lock, so it looks at the flag too.
        let after = AfterUnlock(self);
        let locked = Locked { held: self.held.lock().await, after };
        (!self.is_closed()).then_some(locked)
    }

    /// `None` if the handle is closed, or if the lock would have to be waited for.
    #[inline]
    pub(super) fn try_lock(&self) -> Option<Locked<'_, T>> {
        let locked = Locked { held: self.held.try_lock().ok()?, after: AfterUnlock(self) };
        (!self.is_closed()).then_some(locked)
    }

    /// A value that concurrent calls share is dropped by the last of them.
    pub(super) fn close(&self) {
        self.closed.store(true, Ordering::SeqCst);
        fence(Ordering::SeqCst);
        let Ok(mut held) = self.held.try_lock() else { return };
        let value = std::mem::replace(&mut *held, Held::new(None));
        drop(held);
        drop(value);
    }
}

/// The fields are dropped in this order.
pub(super) struct Locked<'a, T> {
    held: MutexGuard<'a, Held<T>>,
    after: AfterUnlock<'a, T>,
}

impl<T> Drop for Locked<'_, T> {
    fn drop(&mut self) {
        // A method has taken the value.
        if self.held.get().is_none() {
            let slot = self.after.0;
            slot.closed.store(true, Ordering::SeqCst);
            registry::close(slot.id);
        }
    }
}

struct AfterUnlock<'a, T>(&'a Slot<T>);

impl<T> Drop for AfterUnlock<'_, T> {
    fn drop(&mut self) {
        // With the fence in `close`, either that gets the lock or this sees the flag.
        fence(Ordering::SeqCst);
        if self.0.is_closed() {
            self.0.close();
        }
    }
}

impl<T> Deref for Locked<'_, T> {
    type Target = Held<T>;

    fn deref(&self) -> &Held<T> {
        &self.held
    }
}

impl<T> DerefMut for Locked<'_, T> {
    fn deref_mut(&mut self) -> &mut Held<T> {
        &mut self.held
    }
}
