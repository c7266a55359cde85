//! The sessions of one VM whose frames share a pipe or a socket.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Frame, Host, Session, Vm};
use crate::term::Term;

/// `K` tells the proxies apart.
pub(crate) struct Board<K> {
    pub(crate) vm: Arc<Vm>,
    sessions: Mutex<HashMap<K, Session>>,
    rung: Arc<(Mutex<VecDeque<K>>, Notify)>,
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static> Board<K> {
    pub(crate) fn new(vm: Arc<Vm>) -> Self {
        Self { vm, sessions: Mutex::default(), rung: Arc::default() }
    }

    /// Takes frames from one proxy. Returns whether they were its first.
    pub(crate) fn deliver(&self, host: &Host, key: &K, frames: impl Iterator<Item = Term>) -> bool {
        let (mut sessions, mut frames) = (self.sessions.lock(), frames);
        if let Some(session) = sessions.get(key) {
            session.deliver(frames.map(Frame::Whole));
            return false;
        }
        let Some(first) = frames.next() else { return false };
        let (rung, own) = (self.rung.clone(), key.clone());
        let bell = move || {
            rung.0.lock().push_back(own.clone());
            rung.1.notify_one();
        };
        let session = host.open(&first, &self.vm, bell);
        session.deliver(frames.map(Frame::Whole));
        sessions.insert(key.clone(), session);
        true
    }

    /// The proxy has died. Returns whether it was the last.
    pub(crate) fn close(&self, key: &K) -> bool {
        let mut sessions = self.sessions.lock();
        sessions.remove(key);
        sessions.is_empty()
    }

    /// Writes batches for ever, one for each proxy in turn, each when `room` has returned. So what
    /// one process floods waits in its own outlet, and another's reply passes it.
    pub(crate) async fn pump<F: Future>(&self, room: impl Fn() -> F, write: impl Fn(&K, &[u8])) {
        let (rung, bell) = &*self.rung;
        loop {
            let next = rung.lock().pop_front();
            let Some(key) = next else {
                bell.notified().await;
                continue;
            };
            room().await;
            let outlet = self.sessions.lock().get(&key).map(|session| session.outlet.clone());
            if outlet.is_some_and(|outlet| outlet.take_encoded(|batch| write(&key, batch))) {
                rung.lock().push_back(key);
            }
            tokio::task::coop::consume_budget().await;
        }
    }
}
