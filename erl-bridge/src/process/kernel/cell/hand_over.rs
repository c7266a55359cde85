//! What a cell hands over when its server moves to another host, and takes over there.
//!
//! Handing over only copies. So if the move fails, the cell goes on as it was.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::sync::Notify;

use super::Cell;
use crate::process::kernel::queue::{Message, Overflow, whole_cast};
use crate::process::kernel::reply_to::{CallerPid, ProxyCall, ReplyTo, Retained};
use crate::process::kernel::timers::{Carried, Timers};
use crate::term::put::{Map, build};
use crate::term::{Pid, Reference, Term};

/// The parts of a cell that few processes use.
#[derive(Debug, Default)]
pub(crate) struct Extras {
    pub(crate) timers: Timers,
    /// Wakes a server that has paused for a move.
    pub(crate) resume: Notify,
    calls: Calls,
}

/// While a handed-over state is decoded, the calls that it names, by their keys. A state may name a
/// call twice, or be decoded twice, and the proxy must still hear of its end once.
#[derive(Default)]
struct Calls(Mutex<Option<HashMap<u64, Arc<ProxyCall>>>>);

impl std::fmt::Debug for Calls {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Calls")
    }
}

/// What [`Cell::freeze`] has copied. `docs/wire.md` describes the fields.
#[derive(Deserialize)]
pub(crate) struct Frozen {
    unread: Vec<Term>,
    monitors: Vec<Reference>,
    pub(crate) send_timers: Vec<Carried>,
    trap_exit: bool,
    bound: Option<(usize, Term)>,
}

const POLICIES: [(Overflow, &str); 3] = [
    (Overflow::DropNewest, "drop_newest"),
    (Overflow::DropOldest, "drop_oldest"),
    (Overflow::Exit, "exit"),
];

/// A waiting message, in a form that can leave the cell's lock.
enum Unread {
    Term(Term),
    Retained(u64, Term),
    Call(ReplyTo, Term),
}

impl Cell {
    pub(crate) fn extras(&self) -> Arc<Extras> {
        self.state.lock().extras.get_or_insert_default().clone()
    }

    /// Gives `send` a copy of the mailbox, the monitors and the timers. No timer fires until it has
    /// returned. The copy is the atom `stopping` if the process is about to end.
    pub(crate) fn freeze(&self, send: impl FnOnce(Term)) {
        self.extras().timers.with_terms(|timers| {
            let state = self.state.lock();
            if state.exit.is_some() || state.host_is_stopping {
                drop(state);
                return send("stopping".into());
            }
            let unread: Vec<_> = state.mailbox.iter().filter_map(Unread::copy).collect();
            let monitors = state.requests.monitors();
            let trap_exit = state.links.trap_exit;
            let bound = state.mailbox.limit().and_then(|(limit, policy)| {
                POLICIES.iter().find(|(its, _)| *its == policy).map(|(_, name)| (limit, *name))
            });
            drop(state);
            let unread: Vec<_> = unread.into_iter().filter_map(|it| it.frame(self)).collect();
            send(build(Map(&[
                ("unread", &unread),
                ("monitors", &monitors),
                ("send_timers", &timers),
                ("trap_exit", &trap_exit),
                ("bound", &bound),
            ])));
        });
    }

    /// Takes over all but the timers, before any code of the user's has run.
    pub(crate) fn take_over(self: &Arc<Self>, frozen: &mut Frozen) {
        let unread = std::mem::take(&mut frozen.unread);
        let unread: Vec<_> = unread.iter().filter_map(|frame| self.message_of(frame)).collect();
        let mut state = self.state.lock();
        for message in unread {
            // Nobody has waited for a message yet.
            drop(state.mailbox.push(message));
        }
        for monitor in frozen.monitors.drain(..) {
            state.requests.add_monitor(monitor);
        }
        state.links.trap_exit = frozen.trap_exit;
        if let Some((limit, name)) = &frozen.bound
            && let Some((policy, _)) = POLICIES.iter().find(|(_, its)| name.is_atom(its))
        {
            state.mailbox.bound(*limit, *policy);
        }
    }

    fn message_of(self: &Arc<Self>, frame: &Term) -> Option<Message> {
        if let Some((key, pid, request)) = frame.numbered_from() {
            return Some(Message::Call(self.proxy_call(key, pid), request));
        }
        if let Some([key, message]) = frame.tagged("kept") {
            return Some(Message::Retained(message, Retained::new(self, key.natural()?)));
        }
        frame.tagged("message").map(|[message]| Message::Term(message))
    }

    fn proxy_call(self: &Arc<Self>, key: u64, caller: Pid) -> Arc<ProxyCall> {
        ProxyCall::new(self, key, None, CallerPid::Known(caller))
    }

    /// The frame that brings this call to the server's next host.
    pub(crate) fn call_frame(&self, reply_to: &ReplyTo, request: &Term) -> Option<Term> {
        match reply_to {
            ReplyTo::Proxy(call) => Some(build((call.from.key()?, reply_to.caller(self), request))),
            ReplyTo::From(pid, tag) => Some(build(("message", ("$gen_call", (pid, tag), request)))),
            ReplyTo::Direct(..) => None,
        }
    }

    /// From now on, a `Caller` can be decoded in this process.
    pub(crate) fn begin_decoding_calls(&self) {
        *self.extras().calls.0.lock() = Some(HashMap::default());
    }

    /// `None` unless a handed-over state is being decoded.
    pub(crate) fn decode_call(self: &Arc<Self>, key: u64, caller: Pid) -> Option<Arc<ProxyCall>> {
        let extras = self.extras();
        let mut calls = extras.calls.0.lock();
        Some(calls.as_mut()?.entry(key).or_insert_with(|| self.proxy_call(key, caller)).clone())
    }

    /// With `are_copies`, the decoded calls neither answer nor release those that they stand for.
    pub(crate) fn end_decoding_calls(&self, are_copies: bool) {
        let calls = self.extras().calls.0.lock().take();
        for call in calls.into_iter().flat_map(HashMap::into_values).filter(|_| are_copies) {
            call.from.disarm();
        }
    }

    /// The server lives on in another cell, so no next incarnation waits for this one.
    pub(crate) fn mark_moved(&self) {
        self.state.lock().has_moved = true;
    }
}

impl Unread {
    fn copy(message: &Message) -> Option<Self> {
        match message {
            Message::Term(term) => Some(Self::Term(term.clone())),
            Message::Cast(cast) => Some(Self::Term(whole_cast(cast))),
            Message::Retained(term, kept) => Some(Self::Retained(kept.key()?, term.clone())),
            Message::Call(call, request) => {
                Some(Self::Call(ReplyTo::Proxy(call.clone()), request.clone()))
            }
            // Only a process with no proxy is sent these.
            Message::Direct(_) => None,
        }
    }

    fn frame(self, cell: &Cell) -> Option<Term> {
        match self {
            Self::Term(term) => Some(build(("message", term))),
            Self::Retained(key, term) => Some(build(("kept", key, term))),
            Self::Call(reply_to, request) => cell.call_frame(&reply_to, &request),
        }
    }
}
