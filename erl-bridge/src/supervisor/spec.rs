//! Flags and child specs that have been checked.

use std::time::Duration;

use super::Backoff;
use crate::term::put::{Put, build};
use crate::term::{Atom, Term};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Strategy {
    OneForOne,
    OneForAll,
    RestForOne,
    SimpleOneForOne,
}

/// When a child that has ended is started again.
///
/// ```
/// # use erl_bridge::{Child, Runtime, Start, Supervisor, supervisor::{Client, Restart}};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let tree = Supervisor::one_for_one().child(Child::agent("a", || 0).restart(Restart::Temporary));
/// # let me = Runtime::new()?.attach();
/// let supervisor = Client::new(&me, me.start_link(Start::supervisor(tree)).await?);
///
/// // The spec of a temporary child goes with it.
/// supervisor.terminate_child("a").await?;
/// assert_eq!(supervisor.count_children().await?.specs, 0);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Restart {
    /// Always.
    Permanent,
    /// Unless it ended with `normal`, `shutdown` or `{shutdown, _}`.
    Transient,
    /// Never.
    Temporary,
}

/// How a supervisor stops a child.
///
/// ```
/// # use erl_bridge::supervisor::{Client, Shutdown};
/// # use erl_bridge::{Child, Runtime, Start, Supervisor, term::Down};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let cache = Child::agent("cache", || 0).named("cache").shutdown(Shutdown::BrutalKill);
/// let tree = Supervisor::one_for_one().child(cache);
/// # let mut me = Runtime::new()?.attach();
/// let supervisor = Client::new(&me, me.start_link(Start::supervisor(tree)).await?);
///
/// me.monitor("cache");
/// supervisor.terminate_child("cache").await?;
/// assert!(me.recv().await?.decode::<Down>()?.reason.is_atom("killed"));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shutdown {
    /// With `kill`.
    BrutalKill,
    /// With `shutdown`, and with `kill` if it has not ended after this long.
    Timeout(Duration),
    /// With `shutdown`, however long that takes.
    Infinity,
}

/// Whether a supervisor ends when its significant children have ended of their own accord.
///
/// ```
/// # use erl_bridge::supervisor::{AutoShutdown, Restart};
/// # use erl_bridge::{Child, Runtime, Start, Supervisor, term::Exited};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let job = Child::process("job", async |_| Ok(())).restart(Restart::Transient).significant();
/// let tree = Supervisor::one_for_one().auto_shutdown(AutoShutdown::AnySignificant).child(job);
///
/// let mut me = Runtime::new()?.attach();
/// me.trap_exit(true);
/// me.start_link(Start::supervisor(tree)).await?;
/// assert!(me.recv().await?.decode::<Exited>()?.reason.is_atom("shutdown"));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AutoShutdown {
    /// It has no significant children.
    Never,
    /// It ends when one of them has.
    AnySignificant,
    /// It ends when the last of them has.
    AllSignificant,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Flags {
    pub(super) strategy: Strategy,
    pub(super) intensity: u64,
    /// In seconds.
    pub(super) period: u64,
    pub(super) auto_shutdown: AutoShutdown,
}

impl Default for Flags {
    fn default() -> Self {
        Self {
            strategy: Strategy::OneForOne,
            intensity: 1,
            period: 5,
            auto_shutdown: AutoShutdown::Never,
        }
    }
}

impl Flags {
    pub(super) fn limit(&mut self, restarts: u32, period: Duration) {
        self.intensity = restarts.into();
        self.period = period.as_secs().saturating_add((period.subsec_nanos() > 0).into()).max(1);
    }
}

/// A child spec, less what the child is started with.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Spec {
    pub(super) id: Term,
    /// The start function's module and name, which reports show after its arguments are let go.
    pub(super) function: Option<(Atom, Atom)>,
    pub(super) restart: Restart,
    pub(super) significant: bool,
    pub(super) shutdown: Shutdown,
    pub(super) is_supervisor: bool,
    pub(super) modules: Term,
    pub(super) backoff: Option<Backoff>,
}

impl Spec {
    pub(super) fn new(id: Term, is_supervisor: bool, modules: Term) -> Self {
        let shutdown = if is_supervisor {
            Shutdown::Infinity
        } else {
            Shutdown::Timeout(Duration::from_secs(5))
        };
        Self {
            id,
            function: None,
            restart: Restart::Permanent,
            significant: false,
            shutdown,
            is_supervisor,
            modules,
            backoff: None,
        }
    }

    pub(super) fn check_significant(&self, auto_shutdown: AutoShutdown) -> Result<(), Term> {
        let conflict = match (self.significant, auto_shutdown, self.restart) {
            (true, AutoShutdown::Never, _) => ("auto_shutdown", "never"),
            (true, _, Restart::Permanent) => ("restart", "permanent"),
            _ => return Ok(()),
        };
        Err(build(("bad_combination", [conflict, ("significant", "true")])))
    }

    pub(super) fn kind(&self) -> &'static str {
        if self.is_supervisor { "supervisor" } else { "worker" }
    }
}

impl Restart {
    pub(crate) fn from_term(term: &Term) -> Option<Self> {
        let names = [
            ("permanent", Self::Permanent),
            ("transient", Self::Transient),
            ("temporary", Self::Temporary),
        ];
        one_of(&names)(term)
    }
}

impl Shutdown {
    pub(crate) fn from_term(term: &Term) -> Option<Self> {
        let named =
            one_of(&[("brutal_kill", Self::BrutalKill), ("infinity", Self::Infinity)])(term);
        named.or_else(|| Some(Self::Timeout(Duration::from_millis(term.natural()?))))
    }
}

/// Reads an atom that stands for one of these values.
pub(super) fn one_of<T: Copy>(choices: &[(&str, T)]) -> impl Fn(&Term) -> Option<T> {
    |term| choices.iter().find(|(name, _)| term.is_atom(name)).map(|(_, value)| *value)
}

pub(super) fn milliseconds(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

impl Put for Restart {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Permanent => "permanent".put(out),
            Self::Transient => "transient".put(out),
            Self::Temporary => "temporary".put(out),
        }
    }
}

impl Put for Shutdown {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::BrutalKill => "brutal_kill".put(out),
            Self::Timeout(time) => milliseconds(*time).put(out),
            Self::Infinity => "infinity".put(out),
        }
    }
}
