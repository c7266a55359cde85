//! Elixir's `DynamicSupervisor`: children come one by one, each with its own spec and no id.

mod serve;

use std::time::Duration;

use serde::Serialize;

pub(super) use self::serve::Dynamic;
use super::otp::Options;
use super::spec::{Flags, Strategy, one_of};
use super::{Backoff, Blueprint, Child};
use crate::process::{Mfa, Process, Start};
use crate::term::put::{Map, build};
use crate::term::{Atom, EncodeError, Term};

/// A supervisor that starts with no children, and takes any number of any kind later.
///
/// Each is restarted alone, and all stop side by side. Rust children also start side by side, so
/// one that hangs in `init` holds up nobody but its own caller. The defaults are Elixir's: at most
/// three restarts in five seconds, and no limit on the children.
///
/// ```
/// use erl_bridge::supervisor::{Backoff, DynamicClient, DynamicSupervisor};
/// use erl_bridge::{Child, Runtime, Start};
/// use std::time::Duration;
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let supervisor = DynamicSupervisor::new()
///     .max_children(1)
///     .intensity(10, Duration::from_secs(60))
///     .backoff(Backoff::new(Duration::from_secs(1), Duration::from_secs(30)))
///     .extra_arguments(("for each BEAM child",));
/// let me = Runtime::new()?.attach();
/// let pid = me.start_link(Start::dynamic_supervisor(supervisor)).await?;
///
/// let sessions = DynamicClient::new(&me, pid);
/// let session = Child::process("session", |_| std::future::pending());
/// assert!(sessions.start_child(session.clone()).await.is_ok());
/// assert!(sessions.start_child(session).await.is_err());
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
#[must_use = "pass it to `Start::dynamic_supervisor` or `Child::dynamic_supervisor`"]
pub struct DynamicSupervisor {
    flags: Flags,
    max_children: usize,
    extra_arguments: Result<Vec<Term>, EncodeError>,
    backoff: Option<Backoff>,
}

/// Sees each call first, and may turn it into a child to start or into a reply (`Err`).
pub(crate) type Extension =
    Box<dyn FnMut(&Term, &Process) -> Option<Result<Child, Term>> + Send + Sync>;

impl DynamicSupervisor {
    /// A dynamic supervisor with the defaults.
    pub fn new() -> Self {
        let flags = Flags { strategy: Strategy::SimpleOneForOne, intensity: 3, ..Flags::default() };
        Self { flags, max_children: usize::MAX, extra_arguments: Ok(Vec::new()), backoff: None }
    }

    /// Limits the restarts, as [`Supervisor::intensity`](super::Supervisor::intensity) does.
    pub fn intensity(mut self, restarts: u32, period: Duration) -> Self {
        self.flags.limit(restarts, period);
        self
    }

    /// Beyond so many children, a start is refused with `max_children`. Those that are starting
    /// or restarting count.
    pub fn max_children(mut self, limit: usize) -> Self {
        self.max_children = limit;
        self
    }

    /// Arguments that go before those of each BEAM child's start function: a tuple, as for [`Mfa`].
    pub fn extra_arguments(mut self, arguments: impl Serialize) -> Self {
        self.extra_arguments = Mfa::arguments(arguments);
        self
    }

    /// The [backoff](Child::backoff) of every child that has none of its own.
    pub fn backoff(mut self, backoff: Backoff) -> Self {
        self.backoff = Some(backoff);
        self
    }

    /// Reads Elixir's option list, in which the keys `others` are left to the caller.
    /// The error is an exit reason.
    pub(crate) fn from_options(
        list: &Term,
        others: &[&'static str],
    ) -> Result<(Self, Options), Term> {
        let read = |options: Options| Ok((Self::read(&options)?, options));
        options(list, others).and_then(read).map_err(refused)
    }

    fn read(options: &Options) -> Result<Self, Term> {
        let mut this = Self::new();
        options.read("strategy", "invalid_strategy", &mut (), one_of(&[("one_for_one", ())]))?;
        options.read_limit(["max_restarts", "max_seconds"], &mut this.flags)?;
        options.read("max_children", "invalid_max_children", &mut this.max_children, |limit| {
            let number = limit.natural().map(|limit| limit.try_into().unwrap_or(usize::MAX));
            number.or(limit.is_atom("infinity").then_some(usize::MAX))
        })?;
        let extra = &mut this.extra_arguments;
        options
            .read("extra_arguments", "invalid_extra_arguments", extra, |it| it.list().map(Ok))?;
        options.read_backoff(&mut this.backoff)?;
        Ok(this)
    }

    pub(crate) fn extended(self, extension: Extension) -> Blueprint {
        Blueprint::Dynamic(self, Some(extension))
    }
}

impl Default for DynamicSupervisor {
    fn default() -> Self {
        Self::new()
    }
}

impl Start {
    /// A dynamic supervisor.
    pub fn dynamic_supervisor(supervisor: DynamicSupervisor) -> Self {
        super::start("dynamic_supervisor".into(), Blueprint::Dynamic(supervisor, None))
    }
}

fn refused(why: Term) -> Term {
    build(("supervisor_data", why))
}

fn options(list: &Term, others: &[&'static str]) -> Result<Options, Term> {
    let own =
        ["strategy", "max_restarts", "max_seconds", "max_children", "extra_arguments", "backoff"];
    let known = [&own, others].concat();
    let pair = |option: &Term| -> Result<(Atom, Term), Term> {
        let pair = option.tuple().and_then(|[key, value]| Some((key.atom()?, value)));
        let (key, value) = pair.ok_or_else(|| build(("invalid_options", list)))?;
        if !known.contains(&key.as_str()) {
            return Err(build(("unknown_option", Map(&[("name", &key), ("known", &known)]))));
        }
        Ok((key, value))
    };
    // `nil` is what `ErlBridge.Server` gives a server when nothing is said.
    let options = list.list().or_else(|| list.is_atom("nil").then(Vec::new));
    let options = options.ok_or_else(|| build(("invalid_options", list)))?;
    options.iter().map(pair).collect::<Result<_, _>>().map(Options::List)
}
