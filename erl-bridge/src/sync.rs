//! The locks and atomics of the parts that loom checks. `make test-loom` swaps in loom's own.
//!
//! This layer uses no other.

#[cfg(not(all(test, erl_bridge_loom)))]
pub(crate) use {
    parking_lot::{Mutex, MutexGuard},
    std::sync::atomic,
};

#[cfg(all(test, erl_bridge_loom))]
pub(crate) use loom::sync::{MutexGuard, atomic};

/// loom's mutex with parking_lot's interface, which has no poisoning.
#[cfg(all(test, erl_bridge_loom))]
#[derive(Default)]
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

#[cfg(all(test, erl_bridge_loom))]
impl<T> Mutex<T> {
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}
