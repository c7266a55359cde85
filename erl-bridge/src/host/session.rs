//! One proxy's process, from its first frame to the proxy's death.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Duration;

use super::inline::Inline;
use super::kin::Membership;
use super::outlet::{Batch, Outlet};
use super::wire::Inbound;
use crate::process::caller::Sender;
use crate::process::cell::Cell;
use crate::process::mailbox::{Kept, Message};
use crate::term::Term;
use crate::term::plain::Plain;
use crate::term::put::{Text, build};

/// No further callback is begun in one exchange after this long.
const SLICE: Duration = Duration::from_micros(200);
/// How often a proxy comes unasked after it has brought a queue of calls.
const VISITS: u8 = 12;

/// One proxy's process. Drop it when the proxy has died.
pub struct Session {
    pub(super) outlet: Arc<Outlet>,
    /// None if the first frame was refused.
    pub(super) process: Option<(Arc<Cell>, Membership)>,
    pub(super) inline: Option<Box<Inline>>,
    /// How many more times the proxy comes unasked. Only it touches this.
    pub(super) visits: AtomicU8,
}

/// What a proxy in the VM brings. The two commonest frames may come in parts.
pub enum Frame {
    /// Any frame.
    Whole(Term),
    /// `{Key, Pid, Request}`.
    Call(u64, Sender, Term),
    /// `{message, Message}`.
    Message(Term),
}

/// What a proxy in the VM is given for its visit.
pub struct Exchanged<T> {
    /// Made of the oldest batch, if one was waiting.
    pub batch: Option<T>,
    /// The proxy must come again, and no bell will ring until it has.
    pub again: bool,
    /// How long callbacks ran on this thread.
    pub spent: Duration,
}

impl Session {
    /// The whole visit of a proxy in the VM: it brings frames, runs its process if that is inline,
    /// and takes plain replies, the newest first, and a batch that follows them. Callbacks aside,
    /// the time does not depend on any message's size.
    pub fn exchange<T>(
        &self,
        frames: impl Iterator<Item = Frame>,
        reply: impl FnMut(u64, &Plain),
        take: impl FnOnce(Batch<'_>) -> T,
    ) -> Exchanged<T> {
        self.inline.iter().for_each(|_| self.outlet.attend());
        let calls = self.deliver(frames);
        let mut spent = Duration::ZERO;
        if let Some(((cell, _), inline)) = self.process.as_ref().zip(self.inline.as_ref()) {
            while spent < SLICE && self.outlet.take_wake() && cell.is_inline() {
                spent += inline.turn(cell);
            }
        }
        let (batch, again) = self.outlet.take(self.stays(calls), reply, take);
        Exchanged { batch, again, spent }
    }

    /// A bell from a worker costs more than several calls do. So a proxy that has brought a queue of
    /// calls comes for the replies unasked, a few times.
    #[inline]
    fn stays(&self, calls: usize) -> bool {
        let is_queue =
            calls > 1 && !self.process.as_ref().is_some_and(|(cell, _)| cell.is_inline());
        let visits = if is_queue { VISITS } else { self.visits.load(Relaxed) };
        if visits > 0 {
            self.visits.store(visits - 1, Relaxed);
            self.outlet.attend();
        }
        visits > 0
    }

    /// Returns how many frames were calls. The process is woken once, at the end, so that it does
    /// not contend for each message.
    #[inline]
    pub(super) fn deliver(&self, frames: impl Iterator<Item = Frame>) -> usize {
        let Some((cell, _)) = &self.process else { return 0 };
        let (mut receiver, mut calls) = (None, 0);
        for frame in frames {
            let message = match frame {
                Frame::Call(key, sender, request) => Message::Request(key, sender, request),
                Frame::Message(message) => Message::Term(message),
                Frame::Whole(frame) => match self.read(cell, &frame) {
                    Some(message) => message,
                    None => continue,
                },
            };
            calls += usize::from(matches!(message, Message::Request(..)));
            if let Ok(Some(waker)) = cell.push_quietly(message) {
                receiver = Some(waker);
            }
        }
        if let Some(receiver) = receiver {
            receiver.wake();
        }
        calls
    }

    /// Acts on a frame, unless it is for the mailbox.
    fn read(&self, cell: &Arc<Cell>, frame: &Term) -> Option<Message> {
        match Inbound::read(frame) {
            Some(Inbound::Call(key, pid, request)) => {
                return Some(Message::Request(key, Sender::Known(Box::new(pid)), request));
            }
            Some(Inbound::Message(message)) => return Some(Message::Term(message)),
            Some(Inbound::Kept(key, message)) => {
                return Some(Message::Kept(message, Kept::new(cell, key)));
            }
            Some(Inbound::Reply(id, reply)) => cell.answer(&id, reply),
            Some(Inbound::Down(id, object, reason)) => cell.down(&id, object, reason),
            Some(Inbound::Length(key)) => self.outlet.send((key, cell.mailbox_len())),
            None => cell.exit(build(("host_down", ("bad_frame", Text(&frame.brief()))))),
        }
        None
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let Some((cell, _)) = &self.process else { return };
        cell.abandon();
        if let Some(untaken) = self.outlet.abandon() {
            cell.runtime.lanes().workers.spawn_blocking(|| drop(untaken));
        }
    }
}
