//! Everything that a process can do to the world, and the way out for one that has a proxy.

use tracing::level_filters::LevelFilter;

use super::address::{Address, Name};
use super::log::{Author, Event, Report};
use super::signal::Target;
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
    /// Withdraws a monitor or any other request. A process with no proxy knows whom it was with.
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
pub(crate) enum Command {
    /// Ends the start with `ok` or `ignore`, and gives the process's label and role.
    Ack(Term, Atom, Role),
    Stop(Term),
    /// Replies with `catch apply(Module, Function, Arguments)`, run in the proxy itself.
    Apply(Reference, Term),
    /// Makes a proxy for the pending start that has this `ticket`, and replies with its pid.
    /// Its acknowledgement or its exit then answers `ack`.
    Spawn {
        reply: Reference,
        ack: Reference,
        ticket: Reference,
        link: bool,
        name: Option<Name>,
    },
    /// The proxy need no longer keep the message with this key.
    Release(u64),
    /// Something for telemetry.
    Event(&'static str, Term),
}

/// What a proxy must know of its process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Server,
    Supervisor,
    Process,
}

/// The BEAM process that stands for a Rust process. No method may block or call back.
pub(crate) trait Proxy: Send + Sync {
    fn perform(&self, effect: Effect);

    fn command(&self, command: Command);

    /// Replies to the call whose `From` the proxy keeps under this key.
    fn answer(&self, key: u64, reply: Term);

    /// Ends the proxy's visit on this thread, if nothing waits for it.
    fn try_leave(&self) -> bool;

    /// The process runs inline, and wants to be polled.
    fn wake(&self);

    /// Whether it lives, if that is known without an [`Effect::Dead`].
    fn is_alive(&self) -> Option<bool>;

    /// Takes an event to the BEAM's logger. `read` is not called for one that is dropped.
    fn log(&self, author: &Author<'_>, level: tracing::Level, read: &dyn Fn() -> Event);

    fn report(&self, author: &Author<'_>, report: Report);

    /// The most verbose level that the BEAM's logger takes.
    fn log_level(&self) -> LevelFilter;
}
