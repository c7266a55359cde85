//! The frames between a proxy and its host. `docs/wire.md` is their specification.

use super::Carrier;
use crate::process::Name;
use crate::process::call::Payload;
use crate::process::effect::{Duty, Effect, Level, Proxy};
use crate::term::put::{self, Map, Put, Text, build};
use crate::term::{Atom, Pid, Reference, Term};

/// The newest version that this host speaks. It speaks every earlier one too.
const VERSION: u64 = 1;

pub(super) enum Subject {
    Server(Atom, Term),
    Task(Atom, Term),
    /// A process that another in this host is starting.
    Parcel(Reference),
}

pub(super) struct Open {
    pub(super) pid: Pid,
    pub(super) starter: Pid,
    pub(super) link: bool,
    pub(super) name: Option<Name>,
    pub(super) subject: Subject,
}

impl Open {
    /// Reads `{open, Version, Options, Subject}`. The error is the `Why` of `{host_down, Why}`.
    pub(super) fn read(frame: &Term) -> Result<Self, Term> {
        let malformed = || build(("bad_frame", Text(&frame.brief())));
        let [version, options, subject] = frame.tagged("open").ok_or_else(malformed)?;
        if !version.natural().is_some_and(|version| (1..=VERSION).contains(&version)) {
            return Err(build(("wire_version", Map(&[("beam", &version), ("host", &VERSION)]))));
        }
        Self::from_parts(&options, &subject).ok_or_else(malformed)
    }

    fn from_parts(options: &Term, subject: &Term) -> Option<Self> {
        let subject = match subject.tuple() {
            Some([kind, name, arg]) if kind.is_atom("server") => Subject::Server(name.atom()?, arg),
            Some([kind, name, arg]) if kind.is_atom("task") => Subject::Task(name.atom()?, arg),
            _ => Subject::Parcel(subject.tagged::<1>("parcel")?[0].reference()?),
        };
        Some(Self {
            pid: options.get("pid")?.pid()?,
            starter: options.get("starter")?.pid()?,
            link: options.get("link")?.is_atom("true"),
            name: options.get("name").and_then(|name| Name::from_term(&name)),
            subject,
        })
    }
}

pub(super) enum Inbound {
    Message(Term),
    Kept(u64, Term),
    Reply(Reference, Term),
    Down(Reference, Term, Term),
}

impl Inbound {
    pub(super) fn read(frame: &Term) -> Option<Self> {
        if let Some([message]) = frame.tagged("message") {
            return Some(Self::Message(message));
        }
        if let Some([id, reply]) = frame.tagged("reply") {
            return Some(Self::Reply(id.reference()?, reply));
        }
        if let Some([id, object, reason]) = frame.tagged("down") {
            return Some(Self::Down(id.reference()?, object, reason));
        }
        let [key, message] = frame.tagged("kept")?;
        Some(Self::Kept(key.natural()?, message))
    }
}

pub(super) struct WireProxy<C>(pub(super) C);

fn frame(content: impl Put) -> Vec<u8> {
    let mut out = Vec::with_capacity(128);
    put::external(&mut out, content);
    out
}

fn log_frame(level: Level, text: &str) -> Vec<u8> {
    let sasl: [(_, &dyn Put); 1] = [("domain", &["otp", "sasl"])];
    let (level, metadata) = match level {
        Level::Warning => ("warning", Map(&[])),
        Level::Error => ("error", Map(&[])),
        Level::Report => ("error", Map(&sasl)),
    };
    frame(("log", level, metadata, Text(text)))
}

impl<C: Carrier> Proxy for WireProxy<C> {
    fn perform(&self, effect: Effect) {
        self.0.send(match effect {
            Effect::Send(to, message) => frame(("send", to, message)),
            Effect::Reply(to, Payload::Term(reply)) => frame(("reply", to, reply)),
            Effect::Link(pid) => frame(("link", pid)),
            Effect::Unlink(pid) => frame(("unlink", pid)),
            Effect::Exit(pid, reason) => frame(("exit", pid, reason)),
            Effect::TrapExit(trap) => frame(("trap_exit", trap)),
            Effect::Monitor(id, to) => frame(("monitor", id, to)),
            Effect::Demonitor(id, _) => frame(("demonitor", id)),
            Effect::Call(id, to, Payload::Term(request)) => frame(("call", id, to, request)),
            Effect::Erpc(id, node, mfa) => frame(("erpc", id, node, mfa)),
            Effect::Whereis(id, name) => frame(("whereis", id, name)),
            Effect::Register(id, name) => frame(("register", id, name)),
            Effect::Dead(id, pids) => frame(("dead", id, pids)),
            // A process that has a proxy encodes everything.
            Effect::Reply(_, Payload::Typed(..)) | Effect::Call(_, _, Payload::Typed(..)) => return,
        });
    }

    fn ask(&self, duty: Duty) {
        self.0.send(match duty {
            Duty::Ack(result) => frame(("ack", result)),
            Duty::Stop(reason) => frame(("stop", reason)),
            Duty::Apply(id, mfa) => frame(("apply", id, mfa)),
            Duty::Spawn { reply, ack, parcel, link, name } => {
                frame(("spawn", reply, ack, parcel, Map(&[("link", &link), ("name", &name)])))
            }
            Duty::Release(key) => frame(("release", key)),
            Duty::Log(level, text) => log_frame(level, &text),
        });
    }

    fn log_unattended(&self, level: Level, text: String) {
        self.0.log(log_frame(level, &text));
    }
}
