//! The frames between a proxy and its host. `docs/wire.md` is their specification.

use tracing::level_filters::LevelFilter;

use super::outbox::Outbox;
use crate::process::Name;
use crate::process::effect::{Command, Effect, Proxy, Role};
use crate::process::types::log::{Author, Event, Report};
use crate::term::put::{Map, Text, build};
use crate::term::{Atom, Pid, Reference, Term};

/// The newest version that this host speaks. It speaks every earlier one too.
pub(crate) const VERSION: u64 = 2;
/// The key of the reply that acknowledges a server's start in the VM. No call has it.
const STARTED: u64 = 0;

pub(super) enum Subject {
    Server(Atom, Term),
    Task(Atom, Term),
    /// A server that goes on from what another has handed over.
    Moved(Atom, Term),
    /// A process that another in this host is starting.
    Pending(Reference),
}

pub(super) struct Open {
    pub(super) pid: Pid,
    pub(super) starter: Pid,
    pub(super) link: bool,
    pub(super) name: Option<Name>,
    pub(super) inline: bool,
    /// Logger's primary level.
    pub(super) level: Option<Term>,
    /// What the VM's writer knows this host by.
    pub(super) log: Option<Term>,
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
        let subject = if let Some([name, arg]) = subject.tagged("server") {
            Subject::Server(name.atom()?, arg)
        } else if let Some([name, arg]) = subject.tagged("task") {
            Subject::Task(name.atom()?, arg)
        } else if let Some([name, arg]) = subject.tagged("moved") {
            Subject::Moved(name.atom()?, arg)
        } else {
            Subject::Pending(subject.tagged::<1>("parcel")?[0].reference()?)
        };
        let [pid, starter, link, name, inline, level, log] =
            options.get_all(["pid", "starter", "link", "name", "inline", "level", "log"])?;
        Some(Self {
            pid: pid?.pid()?,
            starter: starter?.pid()?,
            link: link?.is_atom("true"),
            name: name.and_then(|name| Name::from_term(&name)),
            inline: inline.is_some_and(|inline| inline.is_atom("true")),
            level,
            log,
            subject,
        })
    }
}

pub(super) enum Inbound {
    /// A call whose `From` the proxy keeps under this key.
    Call(u64, Pid, Term),
    Length(u64),
    Message(Term),
    Retained(u64, Term),
    Reply(Reference, Term),
    Down(Reference, Term, Term),
    Freeze(u64),
    Thaw,
    Resume,
    Moved,
}

impl Inbound {
    pub(super) fn read(frame: &Term) -> Option<Self> {
        if let Some((key, pid, request)) = frame.numbered_from() {
            return Some(Self::Call(key, pid, request));
        }
        if let Some([message]) = frame.tagged("message") {
            return Some(Self::Message(message));
        }
        if let Some([id, reply]) = frame.tagged("reply") {
            return Some(Self::Reply(id.reference()?, reply));
        }
        if let Some([id, object, reason]) = frame.tagged("down") {
            return Some(Self::Down(id.reference()?, object, reason));
        }
        if let Some([key]) = frame.tagged("length") {
            return key.natural().map(Self::Length);
        }
        if let Some([key]) = frame.tagged("freeze") {
            return key.natural().map(Self::Freeze);
        }
        if let Some([]) = frame.tagged("thaw") {
            return Some(Self::Thaw);
        }
        if let Some([]) = frame.tagged("resume") {
            return Some(Self::Resume);
        }
        if let Some([]) = frame.tagged("moved") {
            return Some(Self::Moved);
        }
        let [key, message] = frame.tagged("kept")?;
        Some(Self::Retained(key.natural()?, message))
    }
}

impl Proxy for Outbox {
    fn perform(&self, effect: Effect) {
        self.after_logged();
        match effect {
            Effect::Send(to, message) => self.send(("send", to, message)),
            Effect::Reply(pid, tag, reply) => self.send(("reply", (pid, tag), reply)),
            Effect::Link(pid) => self.send(("link", pid)),
            Effect::Unlink(pid) => self.send(("unlink", pid)),
            Effect::Exit(pid, reason) => self.send(("exit", pid, reason)),
            Effect::TrapExit(trap) => self.send(("trap_exit", trap)),
            Effect::Monitor(id, to) => self.send(("monitor", id, to)),
            Effect::Demonitor(id, _) => self.send(("demonitor", id)),
            Effect::Call(id, to, request) => self.send(("call", id, to, request)),
            Effect::Erpc(id, node, mfa) => self.send(("erpc", id, node, mfa)),
            Effect::Whereis(id, name) => self.send(("whereis", id, name)),
            Effect::Register(id, name) => self.send(("register", id, name)),
            Effect::Dead(id, pids) => self.send(("dead", id, pids)),
        }
    }

    fn command(&self, command: Command) {
        self.after_logged();
        match command {
            Command::Ack(result, name, Role::Server)
                if self.acks_by_reply && result.is_atom("ok") =>
            {
                self.open_call();
                self.reply(STARTED, name.into());
            }
            Command::Ack(result, name, role) => {
                let role = match role {
                    Role::Server => "server",
                    Role::Supervisor => "supervisor",
                    Role::Process => "process",
                };
                self.send(("ack", result, Map(&[("name", &name), ("role", &role)])));
            }
            Command::Stop(reason) => self.send(("stop", reason)),
            Command::Apply(id, mfa) => self.send(("apply", id, mfa)),
            Command::Spawn { reply, ack, ticket, link, name } => {
                self.send(("spawn", reply, ack, ticket, Map(&[("link", &link), ("name", &name)])));
            }
            Command::Release(key) => {
                self.close_call();
                self.send(("release", key));
            }
            Command::Event(event, metadata) => self.send(("event", event, metadata)),
        }
    }

    fn answer(&self, key: u64, reply: Term) {
        self.after_logged();
        self.reply(key, reply);
    }

    fn try_leave(&self) -> bool {
        !self.logged.is_new() && self.leave_if_empty()
    }

    fn wake(&self) {
        Outbox::wake(self);
    }

    fn is_alive(&self) -> Option<bool> {
        self.transport.is_alive()
    }

    fn log(&self, author: &Author<'_>, level: tracing::Level, read: &dyn Fn() -> Event) {
        self.log_event(author, level, read);
    }

    fn report(&self, author: &Author<'_>, report: Report) {
        self.log_report(author, report);
    }

    fn log_level(&self) -> LevelFilter {
        self.vm.level()
    }
}
