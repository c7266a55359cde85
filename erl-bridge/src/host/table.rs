//! The sessions of one VM whose frames share a pipe or a socket.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Host, Placed, Session, Vm};
use crate::term::Term;

/// `K` tells the proxies apart.
pub(crate) struct SessionTable<K> {
    pub(crate) vm: Arc<Vm>,
    sessions: Mutex<HashMap<K, Session>>,
    /// The proxies that have frames waiting.
    ready: Arc<(Mutex<VecDeque<K>>, Notify)>,
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static> SessionTable<K> {
    pub(crate) fn new(vm: Arc<Vm>) -> Self {
        Self { vm, sessions: Mutex::default(), ready: Arc::default() }
    }

    /// Takes frames from one proxy. Returns whether they were its first.
    pub(crate) fn deliver(
        &self,
        host: &Host,
        key: &K,
        mut frames: impl Iterator<Item = Term>,
    ) -> bool {
        let mut sessions = self.sessions.lock();
        if let Some(session) = sessions.get(key) {
            session.deliver_whole(frames);
            return false;
        }
        let Some(first) = frames.next() else { return false };
        let ready = self.ready.clone();
        let own = key.clone();
        let notify = move || {
            ready.0.lock().push_back(own.clone());
            ready.1.notify_one();
        };
        let session = host.open(&first, &self.vm, notify);
        session.deliver_whole(frames);
        sessions.insert(key.clone(), session);
        true
    }

    /// The proxy has died. Returns whether it was the last.
    pub(crate) fn close(&self, key: &K) -> bool {
        let mut sessions = self.sessions.lock();
        sessions.remove(key);
        sessions.is_empty()
    }

    pub(crate) fn placed(&self) -> Vec<Placed> {
        self.sessions.lock().values().filter_map(Session::placed).collect()
    }

    /// Writes batches for ever, one for each proxy in turn, each when `room` has returned. So what
    /// one process floods waits in its own outbox, and another's reply passes it.
    pub(crate) async fn pump<F: Future>(&self, room: impl Fn() -> F, write: impl Fn(&K, &[u8])) {
        let (ready, notify) = &*self.ready;
        loop {
            let next = ready.lock().pop_front();
            let Some(key) = next else {
                notify.notified().await;
                continue;
            };
            room().await;
            let outbox = self.sessions.lock().get(&key).map(|session| session.outbox.clone());
            if outbox.is_some_and(|outbox| outbox.take_encoded(|batch| write(&key, batch))) {
                ready.lock().push_back(key);
            }
            tokio::task::coop::consume_budget().await;
        }
    }
}
