//! Supervisors: OTP's `supervisor` and Elixir's `DynamicSupervisor`, over Rust and BEAM children alike.
//!
//! `spec` and `otp` say what is to be supervised, `policy` decides what to do and does nothing, and
//! `driver` does it. This layer uses `term`, `process` and `server`.

mod backoff;
mod blueprint;
mod callback;
mod child;
mod client;
mod driver;
mod dynamic;
mod launch;
mod otp;
mod policy;
mod report;
mod requests;
mod spec;
mod stop;

use std::time::Duration;

pub use backoff::Backoff;
pub(crate) use blueprint::Blueprint;
pub use child::Child;
pub use client::{ChildInfo, ChildState, Client, ClientError, Counts, DynamicClient};
pub(crate) use driver::start;
pub use dynamic::DynamicSupervisor;
pub use spec::{AutoShutdown, Restart, Shutdown};

use self::callback::Callback;
use self::spec::{Flags, Strategy};
use crate::process::Start;

/// A supervisor and its children, to be started.
///
/// Children start in the order given and stop in the reverse. The defaults are OTP's: at most one
/// restart in five seconds, and permanent children with five seconds to shut down.
///
/// ```
/// # use erl_bridge::{Context, Result, Runtime, Server, Start};
/// use erl_bridge::{Child, Supervisor};
/// use std::time::Duration;
/// # struct Counter(i64);
/// # impl Server for Counter {
/// #     type Arg = i64; type Call = (); type Reply = i64;
/// #     async fn init(n: i64, _: &mut Context<Self>) -> Result<Self> { Ok(Self(n)) }
/// #     async fn handle_call(&mut self, _: (), _: &mut Context<Self>) -> Result<i64> { Ok(self.0) }
/// # }
///
/// # #[tokio::main] async fn main() -> Result<()> {
/// let tree = Supervisor::rest_for_one()
///     .intensity(3, Duration::from_secs(5))
///     .child(Child::server::<Counter>("counter", 7).named("counter"));
///
/// let me = Runtime::new()?.attach();
/// me.start_link(Start::supervisor(tree)).await?;
/// assert_eq!(me.call::<i64>("counter", ()).await?, 7);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
#[must_use = "pass it to `Start::supervisor` or `Child::supervisor`"]
pub struct Supervisor {
    flags: Flags,
    children: Vec<Child>,
}

impl Supervisor {
    /// A supervisor that restarts only the child that has ended.
    pub fn one_for_one() -> Self {
        Self::with(Strategy::OneForOne)
    }

    /// A supervisor that restarts all its children when it restarts one.
    pub fn one_for_all() -> Self {
        Self::with(Strategy::OneForAll)
    }

    /// A supervisor that restarts a child together with those that were started after it.
    pub fn rest_for_one() -> Self {
        Self::with(Strategy::RestForOne)
    }

    /// A supervisor that has no child at first. Each [`Client::start_instance`] starts a copy of
    /// `template` with more arguments; see [`Child::template`].
    ///
    /// ```
    /// # use erl_bridge::{Child, Runtime, Start, Supervisor, supervisor::Client};
    /// struct Till(u32);
    ///
    /// #[erl_bridge::server]
    /// impl Till {
    ///     fn init(number: u32) -> Self { Self(number) }
    ///
    ///     pub fn number(&self) -> u32 { self.0 }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let tree = Supervisor::simple_one_for_one(Child::template::<Till>("till"));
    /// # let me = Runtime::new()?.attach();
    /// let supervisor = Client::new(&me, me.start_link(Start::supervisor(tree)).await?);
    /// let till = supervisor.start_instance((7,)).await?.unwrap();
    /// assert_eq!(TillClient::new(&me, till).number().await?, 7);
    /// # Ok(()) }
    /// ```
    pub fn simple_one_for_one(template: Child) -> Self {
        Self::with(Strategy::SimpleOneForOne).child(template)
    }

    fn with(strategy: Strategy) -> Self {
        Self { flags: Flags { strategy, ..Flags::default() }, children: Vec::new() }
    }

    /// After more than `restarts` restarts within `period`, the supervisor stops its children and
    /// exits with `shutdown`. As in OTP, time is counted in whole seconds; `period` is rounded up.
    pub fn intensity(mut self, restarts: u32, period: Duration) -> Self {
        self.flags.limit(restarts, period);
        self
    }

    /// Whether the supervisor ends when its [significant](Child::significant) children have.
    pub fn auto_shutdown(mut self, when: AutoShutdown) -> Self {
        self.flags.auto_shutdown = when;
        self
    }

    /// Adds a child.
    pub fn child(mut self, child: Child) -> Self {
        self.children.push(child);
        self
    }

    /// Adds several children.
    pub fn children(mut self, children: impl IntoIterator<Item = Child>) -> Self {
        self.children.extend(children);
        self
    }
}

impl Start {
    /// A supervisor, which has started when all its children have.
    pub fn supervisor(supervisor: Supervisor) -> Self {
        start("supervisor".into(), Blueprint::Typed(supervisor))
    }
}

/// Makes a built-in server from its name and its start argument.
pub(crate) type BuiltIn = fn(crate::Atom, crate::Term) -> crate::Start;

/// The supervisors that every library exports.
pub(crate) const BUILT_IN: &[(&str, BuiltIn)] = &[
    ("supervisor", |label, arg| match Callback::from_term(&arg) {
        // The label is what `sys:get_status` gives the release handler as the callback module.
        Some(callback) => start(callback.module.clone(), Blueprint::Callback(callback)),
        None => start(label, Blueprint::Otp(arg)),
    }),
    ("dynamic_supervisor", |label, arg| start(label, Blueprint::Elixir(arg))),
];
