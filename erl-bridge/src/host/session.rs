//! One proxy's process, from its first frame to the proxy's death.

use std::sync::Arc;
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

/// One proxy's process. Drop it when the proxy has died.
pub struct Session {
    pub(super) outlet: Arc<Outlet>,
    /// None if the first frame was refused.
    pub(super) process: Option<(Arc<Cell>, Membership)>,
    pub(super) inline: Option<Box<Inline>>,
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
    /// There is more to do, and no bell will ring for it.
    pub again: bool,
    /// How long callbacks ran on this thread.
    pub spent: Duration,
}

impl Session {
    /// The whole visit of a proxy in the VM: it brings frames, runs its process if that is inline,
    /// and takes plain replies, the newest first, and a batch that follows them. Callbacks aside, the time does not depend
    /// on any message's size.
    pub fn exchange<T>(
        &self,
        frames: impl Iterator<Item = Frame>,
        reply: impl FnMut(u64, &Plain),
        take: impl FnOnce(Batch<'_>) -> T,
    ) -> Exchanged<T> {
        self.inline.iter().for_each(|_| self.outlet.attend());
        frames.for_each(|frame| match frame {
            Frame::Whole(frame) => self.deliver(&frame),
            Frame::Call(key, sender, request) => self.push(Message::Request(key, sender, request)),
            Frame::Message(message) => self.push(Message::Term(message)),
        });
        let mut spent = Duration::ZERO;
        if let Some(((cell, _), inline)) = self.process.as_ref().zip(self.inline.as_ref()) {
            while spent < SLICE && self.outlet.take_wake() && cell.is_inline() {
                spent += inline.turn(cell);
            }
        }
        let (batch, again) = self.outlet.take(reply, take);
        Exchanged { batch, again, spent }
    }

    pub(super) fn deliver(&self, frame: &Term) {
        let Some((cell, _)) = &self.process else { return };
        let message = match Inbound::read(frame) {
            Some(Inbound::Call(key, pid, request)) => {
                Message::Request(key, Sender::Known(Box::new(pid)), request)
            }
            Some(Inbound::Message(message)) => Message::Term(message),
            Some(Inbound::Kept(key, message)) => Message::Kept(message, Kept::new(cell, key)),
            Some(Inbound::Reply(id, reply)) => return cell.answer(&id, reply),
            Some(Inbound::Down(id, object, reason)) => return cell.down(&id, object, reason),
            Some(Inbound::Length(key)) => return self.outlet.send((key, cell.mailbox_len())),
            None => return cell.exit(build(("host_down", ("bad_frame", Text(&frame.brief()))))),
        };
        self.push(message);
    }

    #[inline]
    fn push(&self, message: Message) {
        if let Some((cell, _)) = &self.process {
            drop(cell.push(message));
        }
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
