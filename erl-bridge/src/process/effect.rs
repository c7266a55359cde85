//! Everything that a process can do to the world, and the way out for one that has a proxy.

use super::call::{Payload, ReturnAddress};
use super::native::Target;
use super::{Address, Name};
use crate::term::{Atom, Pid, Reference, Term};

/// An effect with a [`Reference`] first is a request: the process keeps that reference, and is
/// given a reply or a down for it.
pub(crate) enum Effect {
    Send(Address, Term),
    Reply(ReturnAddress, Payload),
    Link(Pid),
    Unlink(Pid),
    Exit(Pid, Term),
    TrapExit(bool),
    Monitor(Reference, Address),
    /// Withdraws a monitor or any other request. A native process knows whom it was with.
    Demonitor(Reference, Option<Target>),
    Call(Reference, Address, Payload),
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
    /// Ends the start with `ok` or `ignore`.
    Ack(Term),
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
    Log(Level, String),
}

#[derive(Clone, Copy)]
pub(crate) enum Level {
    Warning,
    Error,
    /// A supervisor's routine report, which Elixir's Logger hides by default as it does OTP's.
    Report,
}

/// The BEAM process that stands for a Rust process. No method may block or call back.
pub(crate) trait Proxy: Send + Sync {
    fn perform(&self, effect: Effect);

    fn ask(&self, duty: Duty);

    /// Reaches the BEAM's logger when the proxy is gone.
    fn log_unattended(&self, level: Level, text: String);
}
