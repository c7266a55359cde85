//! The distribution protocol's control messages, to and from signals.

use bytes::{Buf, Bytes};

use super::flags::Flags;
use crate::process::types::signal::{Envelope, Signal, Spawn, Target};
use crate::term::put::{self, Put, build};
use crate::term::{Atom, Pid, Term};

const PASS_THROUGH: u8 = 112;

mod op {
    pub(super) const LINK: u64 = 1;
    pub(super) const SEND: u64 = 2;
    pub(super) const EXIT: u64 = 3;
    pub(super) const NODE_LINK: u64 = 5;
    pub(super) const REG_SEND: u64 = 6;
    pub(super) const GROUP_LEADER: u64 = 7;
    pub(super) const EXIT2: u64 = 8;
    pub(super) const SEND_TT: u64 = 12;
    pub(super) const EXIT_TT: u64 = 13;
    pub(super) const REG_SEND_TT: u64 = 16;
    pub(super) const EXIT2_TT: u64 = 18;
    pub(super) const MONITOR: u64 = 19;
    pub(super) const DEMONITOR: u64 = 20;
    pub(super) const DOWN: u64 = 21;
    pub(super) const SEND_SENDER: u64 = 22;
    pub(super) const SEND_SENDER_TT: u64 = 23;
    pub(super) const PAYLOAD_EXIT: u64 = 24;
    pub(super) const PAYLOAD_EXIT_TT: u64 = 25;
    pub(super) const PAYLOAD_EXIT2: u64 = 26;
    pub(super) const PAYLOAD_EXIT2_TT: u64 = 27;
    pub(super) const PAYLOAD_DOWN: u64 = 28;
    pub(super) const SPAWN: u64 = 29;
    pub(super) const SPAWN_TT: u64 = 30;
    pub(super) const SPAWN_REPLY: u64 = 31;
    pub(super) const SPAWN_REPLY_TT: u64 = 32;
    pub(super) const ALIAS_SEND: u64 = 33;
    pub(super) const ALIAS_SEND_TT: u64 = 34;
    pub(super) const UNLINK_ID: u64 = 35;
    pub(super) const UNLINK_ID_ACK: u64 = 36;
    pub(super) const ALTACT_SIG: u64 = 37;
}

/// Flags of `ALTACT_SIG` and of `SPAWN_REPLY`.
const TO_ALIAS: u64 = 4;
const IS_EXIT: u64 = 16;
const LINKED: u64 = 1;
const MONITORED: u64 = 2;

/// Reads a frame from `peer` that is not a tick. `nobody` is a pid of this node that stands for a
/// sender who is not named. `None` is a signal that means nothing here.
pub(in crate::node) fn read(
    mut frame: Bytes,
    peer: &Atom,
    nobody: &Pid,
) -> Result<Option<Envelope>, String> {
    if frame.first() != Some(&PASS_THROUGH) {
        return Err("a frame has a distribution header, which was not agreed on".into());
    }
    frame.advance(1);
    let mut term = || (!frame.is_empty()).then(|| Term::split_from(&mut frame)).transpose();
    let malformed = |error| format!("a frame is malformed: {error}");
    let control = term().map_err(malformed)?;
    let payload = term().map_err(malformed)?;
    let control =
        control.filter(|_| frame.is_empty()).ok_or("a frame does not hold one or two terms")?;
    let invalid = || format!("the control message {} is not valid", control.brief());
    // No control message has more elements; a longer tuple is not taken apart.
    let parts = control.elements_up_to(7).ok_or_else(invalid)?;
    let (op, parts) = parts.split_first().ok_or_else(invalid)?;
    let op = op.natural().ok_or_else(invalid)?;
    if matches!(op, op::NODE_LINK | op::GROUP_LEADER) {
        return Ok(None);
    }
    Incoming { peer, nobody }.envelope(op, parts, payload).map(Some).ok_or_else(invalid)
}

struct Incoming<'a> {
    peer: &'a Atom,
    nobody: &'a Pid,
}

impl Incoming<'_> {
    /// A trace token is passed over: Rust processes take no part in sequential tracing.
    fn envelope(&self, op: u64, parts: &[Term], payload: Option<Term>) -> Option<Envelope> {
        use op::*;

        let unnamed = || self.nobody.clone();
        let (from, to, signal) = match (op, parts, payload) {
            (SEND | SEND_SENDER | ALIAS_SEND, [_, to], Some(message))
            | (SEND_TT | SEND_SENDER_TT | ALIAS_SEND_TT, [_, to, _], Some(message))
            | (REG_SEND, [_, _, to], Some(message))
            | (REG_SEND_TT, [_, _, to, _], Some(message)) => {
                (unnamed(), to, Signal::Message(message))
            }
            (ALTACT_SIG, [flags, from, to] | [flags, from, to, _], Some(payload)) => {
                match flags.natural()? & IS_EXIT {
                    0 => (unnamed(), to, Signal::Message(payload)),
                    _ => (self.sender(from)?, to, Signal::Exit(payload)),
                }
            }
            (LINK, [from, to], None) => (self.sender(from)?, to, Signal::Link),
            (UNLINK_ID, [id, from, to], None) => {
                (self.sender(from)?, to, Signal::Unlink(unlink_id(id)?))
            }
            (UNLINK_ID_ACK, [id, from, to], None) => {
                (self.sender(from)?, to, Signal::UnlinkAck(unlink_id(id)?))
            }
            (EXIT, [from, to, reason], None) | (EXIT_TT, [from, to, _, reason], None) => {
                (self.sender(from)?, to, Signal::LinkExit(reason.clone()))
            }
            (PAYLOAD_EXIT, [from, to], Some(reason))
            | (PAYLOAD_EXIT_TT, [from, to, _], Some(reason)) => {
                (self.sender(from)?, to, Signal::LinkExit(reason))
            }
            (EXIT2, [from, to, reason], None) | (EXIT2_TT, [from, to, _, reason], None) => {
                (self.sender(from)?, to, Signal::Exit(reason.clone()))
            }
            (PAYLOAD_EXIT2, [from, to], Some(reason))
            | (PAYLOAD_EXIT2_TT, [from, to, _], Some(reason)) => {
                (self.sender(from)?, to, Signal::Exit(reason))
            }
            (MONITOR, [from, to, id], None) => {
                (self.sender(from)?, to, Signal::Monitor(id.reference()?))
            }
            (DEMONITOR, [from, to, id], None) => {
                (self.sender(from)?, to, Signal::Demonitor(id.reference()?))
            }
            (DOWN, [object, to, id, reason], None) => {
                (unnamed(), to, down(object, id, reason.clone())?)
            }
            (PAYLOAD_DOWN, [object, to, id], Some(reason)) => {
                (unnamed(), to, down(object, id, reason)?)
            }
            (SPAWN, [id, from, _leader, mfa, options], Some(arguments))
            | (SPAWN_TT, [id, from, _leader, mfa, options, _], Some(arguments)) => {
                let to = Target::Node(self.nobody.node.clone());
                let signal = spawn(id, mfa, options, &arguments)?;
                return Some(Envelope { from: self.sender(from)?, to, signal });
            }
            (SPAWN_REPLY, [id, to, flags, result], None)
            | (SPAWN_REPLY_TT, [id, to, flags, result, _], None) => {
                let flags = flags.natural()?;
                let signal = Signal::Spawned {
                    id: id.reference()?,
                    link: flags & LINKED != 0,
                    monitor: flags & MONITORED != 0,
                    result: result.clone(),
                };
                (unnamed(), to, signal)
            }
            _ => return None,
        };
        Some(Envelope { from, to: self.target(to, &signal)?, signal })
    }

    /// A peer speaks for its own processes alone.
    fn sender(&self, term: &Term) -> Option<Pid> {
        term.pid().filter(|pid| pid.node == *self.peer)
    }

    fn target(&self, term: &Term, signal: &Signal) -> Option<Target> {
        let node = &self.nobody.node;
        let named = || term.atom().map(|name| Target::Name { name, node: node.clone() });
        let target = term.pid().map(Target::Pid).or_else(|| match signal {
            Signal::Message(_) | Signal::Exit(_) => {
                named().or_else(|| term.reference().map(Target::Alias))
            }
            Signal::Monitor(_) | Signal::Demonitor(_) => named(),
            _ => None,
        });
        target.filter(|target| target.node() == node)
    }
}

fn unlink_id(term: &Term) -> Option<u64> {
    term.decode().ok().filter(|&id| id > 0)
}

fn down(object: &Term, id: &Term, reason: Term) -> Option<Signal> {
    Some(Signal::Down { reference: id.reference()?, name: object.atom(), reason })
}

fn spawn(id: &Term, mfa: &Term, options: &Term, arguments: &Term) -> Option<Signal> {
    let [module, function, _arity] = mfa.tuple()?;
    let options = options.list()?;
    let has = |name| {
        options.iter().any(|option| option.is_atom(name) || option.tagged::<1>(name).is_some())
    };
    Some(Signal::Spawn(Box::new(Spawn {
        id: id.reference()?,
        module: module.atom()?,
        function: function.atom()?,
        arguments: arguments.list()?,
        link: has("link"),
        monitor: has("monitor"),
    })))
}

/// Whether a connection with these flags can carry the signal.
fn is_negotiated(to: &Target, signal: &Signal, flags: Flags) -> bool {
    match signal {
        // A program built on `ei` offers the first flag alone, and fails on any monitor. OTP sends
        // it none either, and such a monitor fires only when the connection is lost.
        Signal::Monitor(_) | Signal::Demonitor(_) => {
            flags.has(Flags::DIST_MONITOR) && flags.has(Flags::DIST_MONITOR_NAME)
        }
        Signal::Down { name: Some(_), .. } => flags.has(Flags::DIST_MONITOR_NAME),
        Signal::Down { name: None, .. } => flags.has(Flags::DIST_MONITOR),
        Signal::Spawn(_) | Signal::Spawned { .. } => flags.has(Flags::SPAWN),
        _ if matches!(to, Target::Alias(_)) => {
            flags.has(Flags::ALIAS) || flags.has(Flags::ALTACT_SIG)
        }
        _ => true,
    }
}

/// A frame to be written. It uses the oldest form of each signal, which every peer accepts.
pub(in crate::node) struct Outgoing {
    control: Term,
    payload: Option<Term>,
}

impl Outgoing {
    /// `leader` takes the output of spawned processes. `None` is a signal that has no frame: one that
    /// the peer has not negotiated, or the withdrawal of a spawn request that has no answer yet.
    pub(in crate::node) fn new(
        Envelope { from, to, signal }: &Envelope,
        leader: &Pid,
        flags: Flags,
    ) -> Option<Self> {
        if !is_negotiated(to, signal, flags) {
            return None;
        }
        let altact = flags.has(Flags::ALTACT_SIG);
        let object: &dyn Put = match to {
            Target::Pid(pid) => pid,
            Target::Name { name, .. } => name,
            Target::Alias(alias) => alias,
            Target::Node(_) if matches!(signal, Signal::Spawn(_)) => &"",
            Target::Node(_) => return None,
        };
        let (control, payload) = match signal {
            Signal::Message(message) => {
                let control = match to {
                    Target::Name { .. } => build((op::REG_SEND, from, "", object)),
                    Target::Alias(_) if altact => build((op::ALTACT_SIG, TO_ALIAS, from, object)),
                    Target::Alias(_) => build((op::ALIAS_SEND, from, object)),
                    _ => build((op::SEND, "", object)),
                };
                (control, Some(message.clone()))
            }
            Signal::Link => (build((op::LINK, from, object)), None),
            Signal::Unlink(id) => (build((op::UNLINK_ID, id, from, object)), None),
            Signal::UnlinkAck(id) => (build((op::UNLINK_ID_ACK, id, from, object)), None),
            Signal::LinkExit(reason) => (build((op::EXIT, from, object, reason)), None),
            Signal::Exit(reason) => (build((op::EXIT2, from, object, reason)), None),
            Signal::Monitor(id) => (build((op::MONITOR, from, object, id)), None),
            Signal::Demonitor(id) => (build((op::DEMONITOR, from, object, id)), None),
            Signal::Down { reference, name, reason } => {
                let watched: &dyn Put = name.as_ref().map_or(from, |name| name);
                (build((op::DOWN, watched, object, reference, reason)), None)
            }
            Signal::Spawn(spawn) => {
                let mut options = Vec::new();
                if spawn.link {
                    options.push("link");
                }
                if spawn.monitor {
                    options.push("monitor");
                }
                let mfa = (&spawn.module, &spawn.function, spawn.arguments.len());
                (
                    build((op::SPAWN, &spawn.id, from, leader, mfa, options)),
                    Some(build(&spawn.arguments)),
                )
            }
            Signal::Spawned { id, link, monitor, result } => {
                let flags = u64::from(*link) * LINKED + u64::from(*monitor) * MONITORED;
                (build((op::SPAWN_REPLY, id, object, flags, result)), None)
            }
        };
        Some(Self { control, payload })
    }

    pub(in crate::node) fn write(&self, out: &mut Vec<u8>) {
        out.push(PASS_THROUGH);
        put::external(out, &self.control);
        if let Some(payload) = &self.payload {
            put::external(out, payload);
        }
    }
}

#[cfg(test)]
mod tests;
