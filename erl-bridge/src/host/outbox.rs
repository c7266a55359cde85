//! The frames that wait for one proxy.
//!
//! The first of a run notifies the transport, and the rest join it until that comes for them. So
//! frames leave in batches exactly when a queue has built up, and one that is alone waits for none.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use bytes::Bytes;

use super::Vm;
use super::logs::Logged;
use super::transport::{Batch, Taken, Transport};
use crate::backlog;
use crate::sync::atomic::AtomicU8;
use crate::sync::{Mutex, MutexGuard};
use crate::term::env::plain::Plain;
use crate::term::put::{self, Put};
use crate::term::{Term, vm};

/// A batch is closed once it has this many bytes, so that a flood takes turns with others.
const BATCH: usize = 32 * 1024;
/// How many replies may wait as they are. The scheduler that takes them makes their terms.
const PLAIN_REPLIES: usize = 64;
/// How much room an idle process keeps.
const KEPT_ROOM: usize = 256;

/// `term_to_binary` of a list, up to its first element. The length is filled in as frames come.
const HEADER: [u8; 6] = [131, 108, 0, 0, 0, 1];
const END: u8 = 106;

/// The transport is coming, or is here.
const NOTIFIED: u8 = 1;
/// The process runs inline and wants to be polled.
const WOKEN: u8 = 2;

/// The frames that wait for one proxy.
pub struct Outbox {
    pub(super) vm: Arc<Vm>,
    queue: Mutex<Queue>,
    /// `NOTIFIED` and `WOKEN`.
    flags: AtomicU8,
    pub(super) transport: Box<dyn Transport>,
    /// How many calls have not been answered or released. Those of an inline process do not count.
    open_calls: AtomicU32,
    /// A server acknowledges its start as it would answer a call, which is the quickest way to its proxy.
    pub(super) acks_by_reply: bool,
    pub(super) logged: Logged,
}

#[derive(Default)]
struct Queue {
    /// For a proxy in the VM. They are older than any batch.
    replies: Vec<(u64, Plain)>,
    /// The key of the last reply that was sent as a message, until the proxy is told of it.
    sent: Option<u64>,
    closed: VecDeque<Batch<'static>>,
    /// The last batch, without its end.
    open: Vec<u8>,
    count: u32,
    /// While the outbox is frozen, how many of the closed batches may still be taken.
    allowed: Option<u32>,
}

thread_local! {
    static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

impl Queue {
    #[inline]
    fn has_batch(&self) -> bool {
        self.count > 0 || !self.closed.is_empty()
    }

    fn finish_open(&mut self) {
        self.open[2..HEADER.len()].copy_from_slice(&std::mem::take(&mut self.count).to_be_bytes());
        self.open.push(END);
    }

    fn close_open(&mut self, vm: &Vm) {
        if self.count > 0 {
            self.finish_open();
            vm.backlog.fetch_add(self.open.len(), Relaxed);
            self.closed.push_back(Batch::Owned(std::mem::take(&mut self.open), Vec::new()));
        }
    }
}

impl Outbox {
    pub(super) fn new(vm: &Arc<Vm>, transport: impl Transport) -> Self {
        Self {
            vm: vm.clone(),
            queue: Mutex::default(),
            flags: AtomicU8::new(0),
            transport: Box::new(transport),
            open_calls: AtomicU32::new(0),
            acks_by_reply: false,
            logged: Logged::default(),
        }
    }

    pub(super) fn send(&self, frame: impl Put) {
        self.push(frame, false);
    }

    /// Sends a frame, and holds back all that follow it until [`Self::thaw`].
    pub(super) fn freeze(&self, last: impl Put) {
        let mut list = HEADER[..HEADER.len() - 1].to_vec();
        let binaries = self.write(&mut list, last);
        list.push(END);
        let mut queue = self.queue.lock();
        queue.close_open(&self.vm);
        self.vm.backlog.fetch_add(list.len(), Relaxed);
        queue.closed.push_back(Batch::Owned(list, binaries));
        queue.allowed = Some(queue.closed.len() as u32);
        self.announce(queue, false);
    }

    pub(super) fn thaw(&self) {
        let mut queue = self.queue.lock();
        queue.allowed = None;
        self.announce(queue, false);
    }

    /// Adds a frame to all but the last byte of the header.
    #[inline]
    fn write(&self, list: &mut Vec<u8>, frame: impl Put) -> Vec<Bytes> {
        // The frame's version byte lands on the last of the header, and is then overwritten.
        let binaries = if self.vm.shares_memory {
            vm::detached(list, frame)
        } else {
            put::external(list, frame);
            Vec::new()
        };
        list[..HEADER.len()].copy_from_slice(&HEADER);
        binaries
    }

    /// The frame is written before the lock is taken, which a scheduler may be waiting for.
    #[inline(never)]
    fn push(&self, frame: impl Put, is_last_reply: bool) {
        if backlog::has_crashed() {
            return;
        }
        let mut list = SCRATCH.try_with(Cell::take).unwrap_or_default();
        list.extend_from_slice(&HEADER[..HEADER.len() - 1]);
        let binaries = self.write(&mut list, frame);

        let alone = list.len() >= BATCH || !binaries.is_empty();
        if alone {
            list.push(END);
        }
        let mut queue = self.queue.lock();
        if alone {
            queue.close_open(&self.vm);
            self.vm.backlog.fetch_add(list.len(), Relaxed);
            queue.closed.push_back(Batch::Owned(std::mem::take(&mut list), binaries));
        } else {
            let from = if queue.count == 0 { 0 } else { HEADER.len() };
            queue.open.extend_from_slice(&list[from..]);
            queue.count += 1;
            if queue.open.len() >= BATCH {
                queue.close_open(&self.vm);
            }
        }
        self.announce(queue, is_last_reply && !alone);
        list.clear();
        let _ = SCRATCH.try_with(|scratch| scratch.set(list));
    }

    pub(super) fn open_call(&self) {
        self.open_calls.fetch_add(1, Relaxed);
    }

    /// Returns whether none is open now. The count is only a hint.
    #[inline]
    pub(super) fn close_call(&self) -> bool {
        self.open_calls.fetch_update(Relaxed, Relaxed, |open| open.checked_sub(1)) == Ok(1)
    }

    /// Sends `{Key, Reply}`.
    pub(super) fn reply(&self, key: u64, reply: Term) {
        let is_last = self.close_call();
        if !self.vm.shares_memory {
            return self.push((key, reply), is_last);
        }
        let reply = match Plain::new(reply) {
            Ok(reply) => reply,
            Err(reply) => return self.send((key, reply)),
        };
        let mut queue = self.queue.lock();
        let is_behind = queue.has_batch() || queue.allowed.is_some();
        let is_alone = is_last && self.flags.load(Relaxed) & NOTIFIED == 0;
        let is_large = reply.is_large();
        if (is_alone || is_large)
            && !is_behind
            && queue.replies.is_empty()
            && let Some(sender) = self.transport.sender()
        {
            // The proxy may come before it has read this. So the next frames that it takes come with
            // the key, and it reads the reply first. Replies pass the gate, so only one is on its way.
            queue.sent = Some(key);
            drop(queue);
            return sender.send(key, reply);
        }
        if is_behind || is_large || queue.replies.len() == PLAIN_REPLIES {
            drop(queue);
            return self.reply_behind(key, reply);
        }
        if queue.replies.capacity() == 0 {
            // Most processes never have two waiting.
            queue.replies = Vec::with_capacity(1);
        }
        queue.replies.push((key, reply));
        self.announce(queue, false);
    }

    #[inline(never)]
    fn reply_behind(&self, key: u64, reply: Plain) {
        match reply.into_encoded() {
            Ok(reply) => self.send((key, reply)),
            Err(reply) => {
                let mut queue = self.queue.lock();
                queue.close_open(&self.vm);
                queue.closed.push_back(Batch::Reply(key, reply));
                self.announce(queue, false);
            }
        }
    }

    #[inline]
    fn announce(&self, queue: MutexGuard<'_, Queue>, is_last_reply: bool) {
        // It is only lowered under the lock, when nothing waits.
        let is_notified = self.flags.load(Relaxed) & NOTIFIED != 0;
        drop(queue);
        if !is_notified {
            self.raise(NOTIFIED, is_last_reply);
        }
    }

    #[inline]
    fn raise(&self, flags: u8, is_last_reply: bool) {
        if self.flags.fetch_or(flags, AcqRel) & NOTIFIED == 0 {
            self.transport.notify(is_last_reply.then_some(self));
        }
    }

    pub(super) fn wake(&self) {
        self.raise(NOTIFIED | WOKEN, false);
    }

    /// The transport is here and will [take](Self::take) before it leaves, so it need not be notified.
    #[inline]
    pub(super) fn attend(&self) {
        self.flags.fetch_or(NOTIFIED, AcqRel);
    }

    #[inline]
    pub(super) fn take_wake(&self) -> bool {
        self.flags.load(Relaxed) & WOKEN != 0 && self.flags.fetch_and(!WOKEN, AcqRel) & WOKEN != 0
    }

    /// [`Self::take`] for a proxy that is not in the VM, and so gets only batches.
    pub(super) fn take_encoded(&self, take: impl FnOnce(&[u8])) -> bool {
        self.take(false, |_, _| (), |batch| take(batch.bytes())).again
    }

    /// Hands over the plain replies, the newest first, and the oldest batch. The transport must come
    /// again if it wants to `stay`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn take<T>(
        &self,
        stay: bool,
        mut reply: impl FnMut(u64, &Plain),
        take: impl FnOnce(Batch<'_>) -> T,
    ) -> Taken<T> {
        let mut queue = self.queue.lock();
        let has_batch = queue.has_batch() && queue.allowed != Some(0);
        let has_frames = has_batch || !queue.replies.is_empty();
        let after = queue.sent.take_if(|_| has_frames);
        // Their terms are made once the lock is free. The room for a single one stays.
        let newest = queue.replies.pop();
        let older = (!queue.replies.is_empty()).then(|| std::mem::take(&mut queue.replies));
        let taken = if has_batch {
            let (batch, again) = self.take_batch(queue, stay, take);
            Taken { after, batch: Some(batch), again }
        } else {
            let again = self.leave(stay);
            drop(queue);
            Taken { after, batch: None, again }
        };
        for (key, plain) in newest.iter().chain(older.as_deref().unwrap_or_default().iter().rev()) {
            reply(*key, plain);
        }
        taken
    }

    /// Does what [`Self::take`] does if nothing waits, is held back or is on its way, and says whether
    /// the transport may leave.
    #[inline]
    pub(super) fn leave_if_empty(&self) -> bool {
        let queue = self.queue.lock();
        let is_behind = queue.has_batch() || queue.allowed.is_some() || queue.sent.is_some();
        !is_behind && queue.replies.is_empty() && !self.leave(false)
    }

    /// Call this under the lock, when nothing waits. Says whether the transport must come again.
    #[inline]
    fn leave(&self, stay: bool) -> bool {
        stay || self
            .flags
            .compare_exchange(NOTIFIED, 0, AcqRel, Relaxed)
            .is_err_and(|flags| flags != 0)
    }

    #[inline(never)]
    fn take_batch<T>(
        &self,
        mut queue: MutexGuard<'_, Queue>,
        stay: bool,
        take: impl FnOnce(Batch<'_>) -> T,
    ) -> (T, bool) {
        let Some(batch) = queue.closed.pop_front() else {
            queue.finish_open();
            let taken = take(Batch::Borrowed(&queue.open));
            queue.open.clear();
            queue.open.shrink_to(KEPT_ROOM);
            return (taken, self.leave(stay));
        };
        if let Some(allowed) = &mut queue.allowed {
            *allowed -= 1;
        }
        let again = queue.has_batch() || self.leave(stay);
        drop(queue);
        self.vm.backlog.fetch_sub(batch.bytes().len(), Relaxed);
        (take(batch), again)
    }

    /// What was never taken, if it is enough to be worth dropping elsewhere.
    pub(super) fn take_backlog(&self) -> Option<impl Send + 'static> {
        let closed = std::mem::take(&mut self.queue.lock().closed);
        let vm = self.vm.clone();
        (!closed.is_empty()).then(|| Backlog(vm, closed))
    }
}

struct Backlog(Arc<Vm>, VecDeque<Batch<'static>>);

impl Drop for Backlog {
    fn drop(&mut self) {
        self.0.backlog.fetch_sub(self.1.iter().map(|batch| batch.bytes().len()).sum(), Relaxed);
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        drop(self.take_backlog());
    }
}

#[cfg(all(test, erl_bridge_loom))]
mod loom_tests;
#[cfg(all(test, not(erl_bridge_loom)))]
mod tests;
