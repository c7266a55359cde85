//! One proxy's process, from its first frame to the proxy's death.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::Mutex;

use super::kin::Membership;
use super::outlet::{Batch, Outlet};
use super::wire::Inbound;
use crate::process::call::{ReturnAddress, TypedCall};
use crate::process::cell::Cell;
use crate::process::effect::Level;
use crate::process::mailbox::{Kept, Message};
use crate::term::Term;
use crate::term::put::{Text, build};

/// What the VM asks of a NIF call.
const OVERRUN: Duration = Duration::from_millis(1);
/// No further callback is begun in one exchange after this long.
const SLICE: Duration = Duration::from_micros(200);
const STRIKES: u32 = 3;
/// A scheduler that the OS has put aside looks like an overrun too. So each turn that is in time
/// makes up for this much of one, and when all is made up the strikes are forgotten.
const AMENDS: Duration = Duration::from_micros(10);

/// One proxy's process. Drop it when the proxy has died.
pub struct Session {
    pub(super) outlet: Arc<Outlet>,
    /// None if the first frame was refused.
    pub(super) process: Option<(Arc<Cell>, Membership)>,
    pub(super) inline: Option<Box<Inline>>,
}

pub(super) struct Inline {
    waker: Waker,
    /// The strikes, and how much of their time has not been made up.
    record: Mutex<(u32, Duration)>,
}

impl Inline {
    pub(super) fn new(cell: &Arc<Cell>) -> Box<Self> {
        cell.run_inline();
        Box::new(Self { waker: cell.clone().into(), record: Mutex::default() })
    }

    fn turn(&self, cell: &Arc<Cell>) -> Duration {
        let took = cell.inline_turn(&self.waker);
        let (strikes, debt) = &mut *self.record.lock();
        (*strikes, *debt) = match debt.checked_sub(AMENDS) {
            _ if took > OVERRUN => (*strikes + 1, *debt + took),
            Some(left) => (*strikes, left),
            None => (0, Duration::ZERO),
        };
        if *strikes == STRIKES && cell.is_alive() {
            cell.log(Level::Warning, format!(
                "Rust process {} has held a scheduler for over {OVERRUN:?} {STRIKES} times, last for \
                 {took:.1?}, and now runs on the worker threads. Give it the placement `nif`.",
                cell.describe()
            ));
            cell.leave_inline();
        }
        took
    }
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
