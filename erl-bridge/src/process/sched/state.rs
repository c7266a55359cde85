//! A process's run state. The [scheduler's table](super) has its transitions.

use crate::sync::atomic::AtomicU8;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

const RUNNING: u8 = 1;
const NOTIFIED: u8 = 2;
const INLINE: u8 = 4;

/// Who must be told to poll.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Poller {
    Task,
    Proxy,
}

fn poller(state: u8) -> Poller {
    if state & INLINE == 0 { Poller::Task } else { Poller::Proxy }
}

/// Every transition writes, even one that changes nothing, so that the next poll sees whatever a
/// waker did before it woke.
pub(super) struct RunState(AtomicU8);

impl Default for RunState {
    fn default() -> Self {
        Self(AtomicU8::new(NOTIFIED))
    }
}

impl RunState {
    pub(super) fn start(&self, inline: bool) -> Poller {
        let flag = if inline { INLINE } else { 0 };
        self.0.fetch_or(flag, AcqRel);
        poller(flag)
    }

    #[inline]
    pub(super) fn notify(&self) -> Option<Poller> {
        let before = self.0.fetch_or(NOTIFIED, AcqRel);
        (before & (RUNNING | NOTIFIED) == 0).then(|| poller(before))
    }

    pub(super) fn notify_task(&self) -> Option<Poller> {
        let update = |state| Some(state & !INLINE | NOTIFIED);
        let (Ok(before) | Err(before)) = self.0.fetch_update(AcqRel, Acquire, update);
        // If it was notified while inline, only the proxy has been told.
        (before & RUNNING == 0 && before != NOTIFIED).then_some(Poller::Task)
    }

    /// Returns whether the proxy may poll.
    #[inline]
    pub(super) fn begin_inline_poll(&self) -> bool {
        self.0.compare_exchange(NOTIFIED | INLINE, RUNNING | INLINE, AcqRel, Relaxed).is_ok()
    }

    /// Returns whether the proxy may poll, although nothing has woken the process.
    #[inline]
    pub(super) fn begin_inline_call(&self) -> bool {
        self.0.compare_exchange(INLINE, RUNNING | INLINE, AcqRel, Relaxed).is_ok()
    }

    /// Returns whether the proxy, which has just polled, may do so again.
    #[inline]
    pub(super) fn repeat_inline_poll(&self) -> bool {
        let woken = RUNNING | NOTIFIED | INLINE;
        self.is_notified()
            && self.0.compare_exchange(woken, RUNNING | INLINE, AcqRel, Relaxed).is_ok()
    }

    #[inline]
    pub(super) fn begin_poll(&self) {
        self.0.swap(RUNNING, AcqRel);
    }

    #[inline]
    pub(super) fn end_poll(&self) -> Option<Poller> {
        let before = self.0.fetch_and(!RUNNING, AcqRel);
        (before & NOTIFIED != 0).then(|| poller(before))
    }

    #[inline]
    pub(super) fn is_notified(&self) -> bool {
        self.0.load(Relaxed) & NOTIFIED != 0
    }

    #[inline]
    pub(super) fn is_running(&self) -> bool {
        self.0.load(Relaxed) & RUNNING != 0
    }

    #[inline]
    pub(super) fn is_inline(&self) -> bool {
        self.0.load(Relaxed) & INLINE != 0
    }
}

#[cfg(all(test, erl_bridge_loom))]
mod loom_tests {
    use loom::cell::Cell;
    use loom::sync::Arc;

    use super::*;

    /// Whoever is told to poll does so at once, on the thread that tells it.
    #[derive(Default)]
    struct Model {
        state: RunState,
        events: AtomicU8,
        /// The events that the last poll saw, and who polled. loom fails if two threads have it.
        future: Cell<Option<(u8, Poller)>>,
    }

    impl Model {
        fn tell(&self, mut poller: Option<Poller>) {
            while let Some(now) = poller {
                match now {
                    Poller::Task => self.state.begin_poll(),
                    Poller::Proxy if self.state.begin_inline_poll() => {}
                    Poller::Proxy => return,
                }
                self.future.set(Some((self.events.load(Relaxed), now)));
                while now == Poller::Proxy && self.state.repeat_inline_poll() {
                    self.future.set(Some((self.events.load(Relaxed), now)));
                }
                poller = self.state.end_poll();
            }
        }
    }

    fn check(inline: bool, wakes: [fn(&RunState) -> Option<Poller>; 2], last: Poller) {
        loom::model(move || {
            let model = Arc::new(Model::default());
            let first = model.state.start(inline);
            let wakers = wakes.map(|wake| {
                let model = model.clone();
                loom::thread::spawn(move || {
                    model.events.fetch_add(1, Relaxed);
                    model.tell(wake(&model.state));
                })
            });
            model.tell(Some(first));
            wakers.into_iter().for_each(|waker| waker.join().unwrap());
            assert_eq!(model.future.get(), Some((2, last)));
        });
    }

    #[test]
    fn no_wake_is_lost_and_no_two_threads_poll() {
        check(false, [RunState::notify, RunState::notify_task], Poller::Task);
        check(true, [RunState::notify, RunState::notify], Poller::Proxy);
    }

    #[test]
    fn an_inline_call_loses_no_wake_and_meets_no_poll() {
        for wake in [RunState::notify, RunState::notify_task] {
            loom::model(move || {
                let model = Arc::new(Model::default());
                model.tell(Some(model.state.start(true)));
                let waker = model.clone();
                let waker = loom::thread::spawn(move || {
                    waker.events.fetch_add(1, Relaxed);
                    waker.tell(wake(&waker.state));
                });
                if model.state.begin_inline_call() {
                    model.future.set(model.future.get());
                    model.tell(model.state.end_poll());
                }
                waker.join().unwrap();
                assert!(matches!(model.future.get(), Some((1, _))));
            });
        }
    }

    #[test]
    fn the_task_takes_over_from_the_proxy_whatever_that_is_doing() {
        check(true, [RunState::notify, RunState::notify_task], Poller::Task);
        check(true, [RunState::notify_task, RunState::notify_task], Poller::Task);
    }
}
