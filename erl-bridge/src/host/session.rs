//! One proxy's process, from its first frame to the proxy's death.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::inline::Inline;
use super::outbox::Outbox;
use super::stop::Placed;
use super::transport::{Batch, Taken};
use super::wire::Inbound;
use crate::process::cell::Cell;
use crate::process::kernel::incarnation::Membership;
use crate::process::kernel::inline_call::InlineCall;
use crate::process::kernel::queue::{Message, Receiver};
use crate::process::kernel::reply_to::{CallerPid, LocalPid, ProxyCall, Retained};
use crate::term::env::plain::Plain;
use crate::term::put::{Text, build};
use crate::term::{Pid, Term};

/// No further callback is begun in one exchange after this long.
const SLICE: Duration = Duration::from_micros(200);
/// How often a proxy comes unasked after it has brought a queue of calls.
const VISITS: u8 = 12;

/// One proxy's process. Drop it when the proxy has died.
pub struct Session {
    pub(super) outbox: Arc<Outbox>,
    /// None if the first frame was refused.
    pub(super) process: Option<Membership>,
    pub(super) inline: Option<Box<Inline>>,
    /// How many sessions the host had opened before.
    pub(super) order: u64,
    pub(super) is_linked: bool,
    /// How many more times the proxy comes unasked. Only it touches this.
    pub(super) visits: AtomicU8,
}

/// What a proxy in the VM brings. The commonest frames may come in parts.
pub enum Frame {
    /// Any frame.
    Whole(Term),
    /// `{Key, Pid, Request}` from a process of the VM.
    Call(u64, LocalPid, Term),
    /// The same from a process on another node.
    RemoteCall(u64, Pid, Term),
    /// `{message, Message}`.
    Message(Term),
    /// The same for `{'$gen_cast', Cast}`.
    Cast(Term),
}

impl Session {
    /// Begins the visit of a proxy that brings only this call. An [exchange](Self::exchange) must follow
    /// unless the call has been answered. Returns how long callbacks ran here.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn call(&self, call: &mut InlineCall<'_>) -> Duration {
        let (Some(cell), Some(inline)) = (self.cell(), &self.inline) else { return Duration::ZERO };
        self.outbox.attend();
        inline.call(cell, call)
    }

    /// The whole visit of a proxy in the VM: it brings frames, runs its process if that is inline,
    /// and takes plain replies, the newest first, and a batch that follows them. Callbacks aside,
    /// the time does not depend on any message's size. Also returns how long callbacks have run in this
    /// visit, which had `spent` so long before.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn exchange<T>(
        &self,
        frames: impl Iterator<Item = Frame>,
        spent: Duration,
        reply: impl FnMut(u64, &Plain),
        take: impl FnOnce(Batch<'_>) -> T,
    ) -> (Taken<T>, Duration) {
        let (calls, spent) = match self.cell() {
            Some(cell) => self.deliver_and_poll(cell, frames, spent),
            None => (0, spent),
        };
        (self.outbox.take(self.stays(calls), reply, take), spent)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deliver_and_poll(
        &self,
        cell: &Arc<Cell>,
        frames: impl Iterator<Item = Frame>,
        mut spent: Duration,
    ) -> (usize, Duration) {
        if self.inline.is_some() {
            self.outbox.attend();
        }
        let (calls, receiver) = self.deliver(cell, frames);
        let mut is_woken = cell.wake_receiver_inline(receiver);
        while let Some(inline) = &self.inline
            && spent < SLICE
            && (std::mem::take(&mut is_woken) || self.outbox.take_wake())
            && cell.is_inline()
        {
            spent += inline.poll(cell, SLICE - spent);
        }
        (calls, spent)
    }

    /// Whether its proxy runs the process's callbacks.
    #[inline]
    pub fn is_inline(&self) -> bool {
        self.cell().is_some_and(|cell| cell.is_inline())
    }

    /// Whether the proxy must come for an [exchange](Self::exchange) now, without being notified.
    pub fn starts_inline(&self) -> bool {
        self.inline.is_some()
    }

    /// The process, for [`Host::shut_down`](super::Host::shut_down).
    pub fn placed(&self) -> Option<Placed> {
        let cell = self.cell()?.clone();
        let parent = cell.origin().cloned().filter(|_| self.is_linked);
        Some(Placed { cell, parent, order: self.order })
    }

    /// Ends the process, whose proxy has died. Dropping the session does this too.
    pub fn close(&self) {
        let Some(cell) = self.cell() else { return };
        cell.proxy_down();
        if let Some(untaken) = self.outbox.take_backlog() {
            cell.runtime().executors().workers.spawn(async { drop(untaken) });
        }
    }

    /// Says that the server lives on in another session, before this one is closed.
    pub fn mark_moved(&self) {
        if let Some(cell) = self.cell() {
            cell.mark_moved();
        }
    }

    fn cell(&self) -> Option<&Arc<Cell>> {
        self.process.as_ref().map(|membership| &membership.cell)
    }

    /// A notification from a worker costs more than several calls do. So a proxy that has brought a queue of
    /// calls comes for the replies unasked, a few times.
    #[inline]
    fn stays(&self, calls: usize) -> bool {
        let is_queue = calls > 1 && !self.is_inline();
        let visits = if is_queue { VISITS } else { self.visits.load(Relaxed) };
        if visits > 0 {
            self.visits.store(visits - 1, Relaxed);
            self.outbox.attend();
        }
        visits > 0
    }

    pub(super) fn deliver_whole(&self, frames: impl Iterator<Item = Term>) {
        let Some(cell) = self.cell() else { return };
        let (_, receiver) = self.deliver(cell, frames.map(Frame::Whole));
        cell.wake_receiver(receiver);
    }

    /// Returns how many frames were calls, and whom to wake. The process is woken only then, so that
    /// it does not contend for each message.
    #[inline]
    fn deliver(
        &self,
        cell: &Arc<Cell>,
        frames: impl Iterator<Item = Frame>,
    ) -> (usize, Option<Receiver>) {
        let mut receiver = None;
        let mut calls = 0;
        for frame in frames {
            let message = match frame {
                Frame::Call(key, pid, request) => call(cell, key, request, CallerPid::Local(pid)),
                Frame::RemoteCall(key, pid, request) => {
                    call(cell, key, request, CallerPid::Known(pid))
                }
                Frame::Message(message) => Message::Term(message),
                Frame::Cast(cast) => Message::Cast(cast),
                Frame::Whole(frame) => match self.read(cell, &frame) {
                    Some(message) => message,
                    None => continue,
                },
            };
            if let Message::Call(..) = message {
                calls += 1;
                if !cell.is_inline() {
                    self.outbox.open_call();
                }
            }
            if let Ok(Some(waiting)) = cell.push_without_wake(message) {
                receiver = Some(waiting);
            }
        }
        (calls, receiver)
    }

    /// Acts on a frame, unless it is for the mailbox.
    #[inline(never)]
    fn read(&self, cell: &Arc<Cell>, frame: &Term) -> Option<Message> {
        match Inbound::read(frame) {
            Some(Inbound::Call(key, pid, request)) => {
                return Some(call(cell, key, request, CallerPid::Known(pid)));
            }
            Some(Inbound::Message(message)) => return Some(Message::Term(message)),
            Some(Inbound::Retained(key, message)) => {
                return Some(Message::Retained(message, Retained::new(cell, key)));
            }
            Some(Inbound::Reply(id, reply)) => cell.answer(&id, reply),
            Some(Inbound::Down(id, object, reason)) => cell.down(&id, Some(object), reason),
            Some(Inbound::Length(key)) => self.outbox.send((key, cell.mailbox_len())),
            Some(Inbound::Freeze(key)) => {
                cell.freeze(|copy| self.outbox.freeze(("frozen", key, copy)))
            }
            Some(Inbound::Thaw) => self.outbox.thaw(),
            Some(Inbound::Resume) => {
                self.outbox.thaw();
                cell.extras().resume.notify_one();
            }
            Some(Inbound::Moved) => cell.mark_moved(),
            None => cell.exit(build(("host_down", ("bad_frame", Text(&frame.brief()))))),
        }
        None
    }
}

#[inline]
fn call(cell: &Arc<Cell>, key: u64, request: Term, caller: CallerPid) -> Message {
    // Inline, reading the clock would cost more than knowing the time saves.
    let came = (!cell.is_inline()).then(Instant::now);
    Message::Call(ProxyCall::new(cell, key, came, caller), request)
}

impl Drop for Session {
    fn drop(&mut self) {
        self.close();
    }
}
