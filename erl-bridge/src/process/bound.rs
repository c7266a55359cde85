//! A limit on the length of a mailbox, and what happens at it.

use std::sync::Arc;

use super::call::Payload;
use super::caller::{Asker, ReturnAddress};
use super::cell::{Cell, State};
use super::effect::Level;
use super::mailbox::Message;
use super::{Process, scope};
use crate::term::put::build;

/// What happens when a message comes to a full mailbox. See [`Process::bound_mailbox`].
///
/// A call that is dropped is answered with `{error, overloaded}`, so that its caller need not
/// wait for its timeout.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Overflow {
    /// Drops the message that comes.
    DropNewest,
    /// Drops the message that has waited longest.
    DropOldest,
    /// Ends the process at once, with `{mailbox_overflow, Limit}`.
    Exit,
}

pub(super) struct Bound {
    limit: usize,
    policy: Overflow,
    /// It has overflowed since the mailbox was last empty, and that has been acted on.
    pub(super) overflowed: bool,
}

impl Process {
    /// Limits the mailbox, which is unbounded by default, as in OTP.
    ///
    /// `'EXIT'` and `'DOWN'` messages and those of `sys` always get in, and so do replies to this
    /// process's own calls. The first drop is logged, and the next after the mailbox has been
    /// empty. What is already waiting stays.
    pub fn bound_mailbox(&self, limit: usize, policy: Overflow) {
        self.cell.state.lock().bound = Some(Box::new(Bound { limit, policy, overflowed: false }));
    }

    /// How many messages are waiting.
    pub fn mailbox_len(&self) -> usize {
        self.cell.mailbox_len()
    }
}

/// What an overflow leaves to be done once the locks are released.
pub(super) struct Spill {
    dropped: Message,
    first: Option<(usize, Overflow)>,
}

impl Message {
    fn always_gets_in(&self) -> bool {
        let Self::Term(term) = self else { return false };
        term.tagged::<2>("EXIT").is_some()
            || term.tagged::<4>("DOWN").is_some()
            || term.tagged::<2>("system").is_some()
    }
}

impl State {
    /// Adds a message to the mailbox, within its bound.
    pub(super) fn admit(&mut self, message: Message) -> Option<Spill> {
        let full = self.bound.as_mut().filter(|bound| self.mailbox.len() >= bound.limit);
        let Some(bound) = full.filter(|_| !message.always_gets_in()) else {
            self.mailbox.push_back(message);
            return None;
        };
        let first = !std::mem::replace(&mut bound.overflowed, true);
        let oldest = (bound.policy == Overflow::DropOldest)
            .then(|| self.mailbox.iter().position(|waiting| !waiting.always_gets_in()));
        let dropped = match oldest.flatten().and_then(|index| self.mailbox.remove(index)) {
            Some(oldest) => {
                self.mailbox.push_back(message);
                oldest
            }
            None => message,
        };
        Some(Spill { dropped, first: first.then_some((bound.limit, bound.policy)) })
    }
}

impl Spill {
    /// The sender may hold its own gate, so whatever acts for the receiver runs as a task.
    pub(super) fn settle(self, cell: &Arc<Cell>) {
        let addressed = |from| Some(Asker::Addressed(from));
        let (asker, request) = match self.dropped {
            Message::Call(key, request) => {
                (addressed(ReturnAddress::direct(cell.pid.clone(), key, None)), Some(request))
            }
            Message::Request(key, sender, _) => (Some(Asker::keyed(key, sender)), None),
            Message::Term(ref term) | Message::Kept(ref term, _) => {
                let call = term.tagged("$gen_call");
                (call.and_then(|[from, _]| addressed(ReturnAddress::from_term(&from)?)), None)
            }
        };
        if asker.is_none() && self.first.is_none() {
            return;
        }
        let (process, first) = (Process { cell: cell.clone() }, self.first);
        cell.runtime.lanes().control.spawn(async move {
            let cell = &process.cell;
            match first {
                Some((limit, Overflow::Exit)) => {
                    let reason = build(("mailbox_overflow", limit));
                    scope::report(cell, "terminating", &reason);
                    cell.exit(reason);
                }
                Some((limit, _)) => {
                    let name = cell.describe();
                    let text = format!("Rust process {name} drops messages: {limit} are waiting");
                    cell.log(Level::Warning, text);
                }
                None => {}
            }
            if let Some(asker) = asker {
                asker.close(cell, Some(Payload::Term(build(("error", "overloaded")))));
            }
            if let Some(request) = request {
                let cell = cell.clone();
                process
                    .cell
                    .runtime
                    .lanes()
                    .workers
                    .spawn(async move { scope::discard(&cell, request) });
            }
        });
    }
}
