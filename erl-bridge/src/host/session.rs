//! One proxy's process, from its first frame to the proxy's death.

use std::sync::Arc;
use std::time::Duration;

use super::inline::Inline;
use super::kin::Membership;
use super::outlet::{Batch, Outlet};
use super::wire::Inbound;
use crate::process::call::{ReturnAddress, TypedCall};
use crate::process::cell::Cell;
use crate::process::mailbox::{Kept, Message};
use crate::term::Term;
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
    /// and takes a batch. Callbacks aside, the time does not depend on any message's size.
    pub fn exchange<T>(
        &self,
        frames: impl Iterator<Item = Term>,
        take: impl FnOnce(Batch<'_>) -> T,
    ) -> Exchanged<T> {
        self.inline.iter().for_each(|_| self.outlet.attend());
        frames.for_each(|frame| self.deliver(&frame));
        let mut spent = Duration::ZERO;
        if let Some(((cell, _), inline)) = self.process.as_ref().zip(self.inline.as_ref()) {
            while spent < SLICE && self.outlet.take_wake() && cell.is_inline() {
                spent += inline.turn(cell);
            }
        }
        let (batch, again) = self.outlet.take(take);
        Exchanged { batch, again, spent }
    }

    pub(super) fn deliver(&self, frame: &Term) {
        let Some((cell, _)) = &self.process else { return };
        let message = match Inbound::read(frame) {
            Some(Inbound::Call(key, pid, request)) => {
                let from = ReturnAddress::kept(pid, Kept::new(cell, key));
                Message::Request(Box::new(TypedCall { from, request }))
            }
            Some(Inbound::Message(message)) => Message::Term(message),
            Some(Inbound::Kept(key, message)) => Message::Kept(message, Kept::new(cell, key)),
            Some(Inbound::Reply(id, reply)) => return cell.answer(&id, reply),
            Some(Inbound::Down(id, object, reason)) => return cell.down(&id, object, reason),
            Some(Inbound::Length(key)) => return self.outlet.send((key, cell.mailbox_len())),
            None => return cell.exit(build(("host_down", ("bad_frame", Text(&frame.brief()))))),
        };
        drop(cell.push(message));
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
