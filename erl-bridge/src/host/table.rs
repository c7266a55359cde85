//! The sessions of one VM whose frames share a pipe or a socket.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Host, Outbox, Placed, Session, Vm};
use crate::process::cell::Cell;
use crate::term::Term;

type Write<K> = dyn Fn(&K, &[u8]) + Send + Sync;

/// `K` tells the proxies apart.
pub(crate) struct SessionTable<K> {
    pub(crate) vm: Arc<Vm>,
    sessions: Mutex<HashMap<K, Session>>,
    writer: Arc<Writer<K>>,
}

struct Writer<K> {
    /// The proxies that have frames waiting.
    ready: Mutex<VecDeque<K>>,
    has_ready: Notify,
    /// Held from the taking of a batch to its writing, so that no later one overtakes it.
    writing: Mutex<()>,
    write_at_once: Option<Box<Write<K>>>,
}

impl<K: Clone> Writer<K> {
    fn notify(&self, key: &K, last_reply: Option<&Outbox>) {
        // Waking the control thread would take as long as the rest of the reply's way.
        if let (Some(outbox), Some(write)) = (last_reply, &self.write_at_once)
            && self.ready.lock().is_empty()
            && let Some(_writing) = self.writing.try_lock()
            && !outbox.take_encoded(|batch| write(key, batch))
        {
            return;
        }
        self.ready.lock().push_back(key.clone());
        self.has_ready.notify_one();
    }
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static> SessionTable<K> {
    /// `write_at_once` is given a reply that is alone, on the thread that made it. It must not block.
    pub(crate) fn new(vm: Arc<Vm>, write_at_once: Option<Box<Write<K>>>) -> Self {
        let writer = Writer {
            ready: Mutex::default(),
            has_ready: Notify::new(),
            writing: Mutex::new(()),
            write_at_once,
        };
        Self { vm, sessions: Mutex::default(), writer: Arc::new(writer) }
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
        let writer = self.writer.clone();
        let own = key.clone();
        let session = host.open(&first, &self.vm, move |last_reply: Option<&Outbox>| {
            writer.notify(&own, last_reply)
        });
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

    pub(crate) fn process(&self, key: &K) -> Option<Arc<Cell>> {
        Some(self.sessions.lock().get(key)?.placed()?.cell)
    }

    pub(crate) fn placed(&self) -> Vec<Placed> {
        self.sessions.lock().values().filter_map(Session::placed).collect()
    }

    /// Writes batches for ever, one for each proxy in turn, each when `room` has returned. So what
    /// one process floods waits in its own outbox, and another's reply passes it.
    pub(crate) async fn pump<F: Future>(&self, room: impl Fn() -> F, write: impl Fn(&K, &[u8])) {
        let Writer { ready, has_ready, writing, .. } = &*self.writer;
        loop {
            let next = ready.lock().pop_front();
            let Some(key) = next else {
                has_ready.notified().await;
                continue;
            };
            room().await;
            let outbox = self.sessions.lock().get(&key).map(|session| session.outbox.clone());
            let has_more = outbox.is_some_and(|outbox| {
                let _writing = writing.lock();
                outbox.take_encoded(|batch| write(&key, batch))
            });
            if has_more {
                ready.lock().push_back(key);
            }
            tokio::task::coop::consume_budget().await;
        }
    }
}
