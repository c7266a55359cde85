//! Orders a process's effects before its exit.
//!
//! The gate is held while an effect leaves, and is shut before the exit is announced. So whatever a
//! process sent arrives before its exit, and nothing arrives after.

use crate::sync::Mutex;
use crate::sync::atomic::{AtomicBool, Ordering};

#[derive(Default)]
pub(super) struct Gate {
    shut: AtomicBool,
    passing: Mutex<()>,
}

impl Gate {
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        !self.shut.load(Ordering::Acquire)
    }

    /// Runs `effect`, unless the gate is shut.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn pass<T>(&self, effect: impl FnOnce() -> T) -> Option<T> {
        let passing = self.passing.lock();
        if self.is_open() {
            return Some(effect());
        }
        // What `effect` has captured may pass the gate when it is dropped.
        drop(passing);
        None
    }

    /// It does not wait, so it may be called under any lock.
    pub(super) fn shut(&self) {
        self.shut.store(true, Ordering::Release);
    }

    /// Waits for an effect that was passing when the gate was shut.
    pub(super) fn drain(&self) {
        drop(self.passing.lock());
    }
}

#[cfg(all(test, erl_bridge_loom))]
mod loom_tests {
    use loom::sync::Arc;

    use super::*;

    #[test]
    fn every_effect_that_passes_comes_before_the_exit() {
        loom::model(|| {
            let shared = Arc::new((Gate::default(), Mutex::<Vec<&str>>::default()));
            let senders = [(); 2].map(|()| {
                let shared = shared.clone();
                loom::thread::spawn(move || shared.0.pass(|| shared.1.lock().push("effect")))
            });
            let (gate, arrived) = &*shared;
            gate.shut();
            gate.drain();
            arrived.lock().push("exit");
            let mut expected: Vec<_> =
                senders.into_iter().filter_map(|s| s.join().unwrap()).map(|()| "effect").collect();
            expected.push("exit");
            assert_eq!(*arrived.lock(), expected);
        });
    }
}
