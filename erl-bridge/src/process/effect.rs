//! Everything that a process can do to the world, and the way out for one that has a proxy.

use tracing::level_filters::LevelFilter;

use super::native::Target;
use super::{Address, Name};
use crate::term::put::{Map, Put, Text, build};
use crate::term::{Atom, Pid, Reference, Term};

/// An effect with a [`Reference`] first is a request: the process keeps that reference, and is
/// given a reply or a down for it.
pub(crate) enum Effect {
    Send(Address, Term),
    /// To the pid and the tag of a `From`.
    Reply(Pid, Term, Term),
    Link(Pid),
    Unlink(Pid),
    Exit(Pid, Term),
    TrapExit(bool),
    Monitor(Reference, Address),
    /// Withdraws a monitor or any other request. A native process knows whom it was with.
    Demonitor(Reference, Option<Target>),
    Call(Reference, Address, Term),
    /// Runs `{Module, Function, Arguments}` in a new process on a node; its exit reason is the result.
    Erpc(Reference, Atom, Term),
    /// Replies with a pid or `undefined`.
    Whereis(Reference, Name),
    /// Replies with the pid that then holds the name, or with `undefined` if none can.
    Register(Reference, Name),
    /// Replies with those of the pids that are known to be dead.
    Dead(Reference, Vec<Pid>),
}

/// What is asked of a proxy alone.
pub(crate) enum Duty {
    /// Replies to the call whose `From` the proxy keeps under this key.
    Answer(u64, Term),
    /// Ends the start with `ok` or `ignore`, and gives the process's label and role.
    Ack(Term, Atom, &'static str),
    Stop(Term),
    /// Replies with `catch apply(Module, Function, Arguments)`, run in the proxy itself.
    Apply(Reference, Term),
    /// Makes a proxy for the process that waits in `parcel`, and replies with its pid.
    /// Its acknowledgement or its exit then answers `ack`.
    Spawn {
        reply: Reference,
        ack: Reference,
        parcel: Reference,
        link: bool,
        name: Option<Name>,
    },
    /// The proxy need no longer keep the message with this key.
    Release(u64),
    /// Something for telemetry.
    Event(&'static str, Term),
}

#[derive(Clone, Copy)]
pub(crate) enum Level {
    Warning,
    Error,
    /// A supervisor's routine report, which Elixir's Logger hides by default as it does OTP's.
    Report,
}

impl Level {
    pub(crate) fn frame(self, text: &str) -> Term {
        let sasl: [(_, &dyn Put); 1] = [("domain", &["otp", "sasl"])];
        let (level, metadata) = match self {
            Self::Warning => ("warning", Map(&[])),
            Self::Error => ("error", Map(&[])),
            Self::Report => ("error", Map(&sasl)),
        };
        build(("log", level, metadata, Text(text)))
    }
}

/// The BEAM process that stands for a Rust process. No method may block or call back.
pub(crate) trait Proxy: Send + Sync {
    fn perform(&self, effect: Effect);

    fn ask(&self, duty: Duty);

    /// Whether the proxy is in this OS process.
    fn is_in_vm(&self) -> bool;

    /// The process runs inline, and wants a turn.
    fn wake(&self);

    /// Hands a log frame to the BEAM's logger: through the proxy if that is `attended`, and else
    /// past it.
    fn log(&self, frame: Term, attended: bool);

    /// The most talkative level that the BEAM's logger takes.
    fn log_level(&self) -> LevelFilter;
}
