//! A child spec, built in Rust.

use std::fmt;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::launch::{Launch, Recipe};
use super::spec::{Restart, Shutdown, Spec};
use super::{Backoff, DynamicSupervisor, Supervisor};
use crate::process::cell::Kind;
use crate::process::kernel::scope::DropOnWorker;
use crate::process::sched::executors::Executor;
use crate::process::{Mailbox, Mfa, Name, Start};
use crate::server::{Arg, AsServer, run};
use crate::term::put::build;
use crate::term::{Atom, Term};

/// How a supervisor starts, restarts and stops one child.
///
/// An id can be any term; a string literal is an atom.
///
/// ```
/// # use erl_bridge::{Runtime, Start};
/// use erl_bridge::supervisor::{Client, Restart, Shutdown};
/// use erl_bridge::{Child, DynamicSupervisor, Supervisor};
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let cache = Child::agent("cache", Vec::<u8>::new).named("cache").shutdown(Shutdown::BrutalKill);
/// let till = Child::process("till", |_| std::future::pending()).restart(Restart::Transient);
/// let tree = Supervisor::rest_for_one()
///     .child(cache)
///     .child(Child::supervisor("tills", Supervisor::one_for_all().children(till.copies(4))))
///     .child(Child::dynamic_supervisor("visits", DynamicSupervisor::new()));
///
/// # let me = Runtime::new()?.attach();
/// let supervisor = Client::new(&me, me.start_link(Start::supervisor(tree)).await?);
/// let counts = supervisor.count_children().await?;
/// assert_eq!((counts.workers, counts.supervisors), (1, 2));
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use = "add it to a supervisor"]
pub struct Child {
    pub(super) spec: Spec,
    pub(super) recipe: Recipe,
}

impl Child {
    pub(super) fn new(spec: Spec, launch: Launch) -> Self {
        let spec = Spec { function: Some(launch.function()), ..spec };
        Self { spec, recipe: Recipe { launch, name: None, node: None } }
    }

    /// `make` runs on the supervisor's thread, so it leaves all of the user's code to the child.
    fn rust(
        id: Term,
        label: Atom,
        arity: usize,
        make: impl Fn(&[Term]) -> Start + Send + Sync + 'static,
    ) -> Self {
        let spec = Spec::new(id, false, build([&label]));
        Self::new(
            spec,
            Launch::Rust { label, arity, make: Arc::new(DropOnWorker::new(Box::new(make))) },
        )
    }

    /// Like [`Self::rust`], with no arguments.
    pub(crate) fn from_start(
        id: Term,
        label: Atom,
        make: impl Fn() -> Start + Send + Sync + 'static,
    ) -> Self {
        Self::rust(id, label, 0, move |_| make())
    }

    /// The server `S`. Each start gives its `init` a clone of `arg`.
    pub fn server<S: AsServer>(id: impl Into<Term>, arg: Arg<S>) -> Self
    where
        Arg<S>: Clone + Sync,
    {
        let arg = Arc::new(arg);
        Self::from_start(id.into(), run::label::<S>(), move || {
            let arg = arg.clone();
            run::start::<S::Server>(run::kind::<S::Server>(run::label::<S>()), move || {
                Ok(Arg::<S>::clone(&arg))
            })
        })
    }

    /// The server `S`, for [`Supervisor::simple_one_for_one`]. Its argument comes with each
    /// `supervisor:start_child(Supervisor, [Arg])`.
    pub fn template<S: AsServer>(id: impl Into<Term>) -> Self
    where
        Arg<S>: DeserializeOwned,
    {
        Self::rust(id.into(), run::label::<S>(), 1, |arguments| {
            run::from_term::<S::Server>(run::label::<S>(), arguments[0].clone())
        })
    }

    /// A temporary child that is started once, so its argument need not be `Clone`: a socket, say.
    /// If its supervisor is itself restarted, or is told to restart it, the start is ignored.
    ///
    /// ```
    /// # use erl_bridge::{Child, DynamicSupervisor, Runtime, Start, supervisor::DynamicClient};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let me = Runtime::new()?.attach();
    /// # let pid = me.start_link(Start::dynamic_supervisor(DynamicSupervisor::new())).await?;
    /// # let supervisor = DynamicClient::new(&me, pid);
    /// let (sender, receiver) = tokio::sync::oneshot::channel();
    /// let start = Start::process(async move |_| Ok(sender.send(7).unwrap()));
    /// supervisor.start_child(Child::once("sender", start)).await?;
    /// assert_eq!(receiver.await?, 7);
    /// # Ok(()) }
    /// ```
    pub fn once(id: impl Into<Term>, start: Start) -> Self {
        let label = start.kind.label.clone();
        let name = start.name.clone();
        let start = parking_lot::Mutex::new(Some(start));
        let child = Self::from_start(id.into(), label.clone(), move || {
            start.lock().take().unwrap_or_else(|| {
                Start::new(Kind::new(&label, Executor::Workers), async |process, _| {
                    process.ack("ignore");
                    "normal".into()
                })
            })
        });
        name.into_iter().fold(child.restart(Restart::Temporary), Self::named)
    }

    /// A plain process; see [`Start::process`].
    pub fn process<F>(
        id: impl Into<Term>,
        run: impl Fn(Mailbox) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let run = Arc::new(run);
        Self::from_start(id.into(), "process".into(), move || {
            let run = run.clone();
            Start::process(move |mailbox| run(mailbox))
        })
    }

    /// Another Rust supervisor.
    pub fn supervisor(id: impl Into<Term>, supervisor: Supervisor) -> Self {
        let make = move || Start::supervisor(supervisor.clone());
        Self::from_start(id.into(), "supervisor".into(), make).as_supervisor()
    }

    /// A Rust dynamic supervisor.
    pub fn dynamic_supervisor(id: impl Into<Term>, supervisor: DynamicSupervisor) -> Self {
        let make = move || Start::dynamic_supervisor(supervisor.clone());
        Self::from_start(id.into(), "dynamic_supervisor".into(), make).as_supervisor()
    }

    /// A BEAM process, started by a function such as `start_link`.
    ///
    /// Under a supervisor that was started from the BEAM it runs on that node, with the supervisor
    /// as its parent. Otherwise, say where with [`Self::on`].
    ///
    /// ```
    /// # use erl_bridge::supervisor::{ChildState, Client};
    /// # use erl_bridge::{Child, Mfa, Runtime, Start, Supervisor};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let events = Child::beam("events", Mfa::new("gen_event", "start_link", ()));
    /// let web = Child::beam_supervisor("web", Mfa::new("web_sup", "start_link", ()));
    /// let tree = Supervisor::one_for_one().children([events, web].map(|it| it.on("shop@host")));
    ///
    /// // This runtime cannot reach that node, so both wait for it.
    /// # let me = Runtime::new()?.attach();
    /// let supervisor = Client::new(&me, me.start_link(Start::supervisor(tree)).await?);
    /// let children = supervisor.which_children().await?;
    /// assert_eq!([&children[0].state, &children[1].state], [&ChildState::Restarting; 2]);
    /// # Ok(()) }
    /// ```
    pub fn beam(id: impl Into<Term>, start: Mfa) -> Self {
        Self::new(Spec::new(id.into(), false, build([&start.module])), Launch::Beam(start))
    }

    /// A BEAM supervisor: like [`Self::beam`], with the type `supervisor` and no time limit on its
    /// shutdown.
    pub fn beam_supervisor(id: impl Into<Term>, start: Mfa) -> Self {
        Self::beam(id, start).as_supervisor()
    }

    #[allow(clippy::wrong_self_convention, reason = "it is a builder step")]
    pub(crate) fn as_supervisor(mut self) -> Self {
        self.spec.is_supervisor = true;
        self.spec.shutdown = Shutdown::Infinity;
        self
    }

    /// Runs a BEAM child on this node, which must have the `erl_bridge` application.
    ///
    /// While the node cannot be reached, the child shows as `restarting` and waits, with any that
    /// the strategy starts after it. That does not count toward the intensity.
    pub fn on(mut self, node: impl Into<Atom>) -> Self {
        self.recipe.node = Some(node.into());
        self
    }

    /// The name that a Rust child takes. A BEAM child's start function names it.
    pub fn named(mut self, name: impl Into<Name>) -> Self {
        self.recipe.name = Some(name.into());
        self
    }

    /// When the child is started again. The default is [`Restart::Permanent`].
    pub fn restart(mut self, restart: Restart) -> Self {
        self.spec.restart = restart;
        self
    }

    /// How the child is stopped. The default is five seconds for a worker, and no limit for a
    /// supervisor.
    pub fn shutdown(mut self, shutdown: Shutdown) -> Self {
        self.spec.shutdown = shutdown;
        self
    }

    /// Lets the supervisor end when this child has; see [`AutoShutdown`](super::AutoShutdown). The
    /// child must not be permanent.
    pub fn significant(mut self) -> Self {
        self.spec.significant = true;
        self
    }

    /// Restarts it after a delay, and retries a first start that fails. A temporary child is never
    /// started twice, with or without this.
    ///
    /// Meanwhile it shows as `restarting`, as do any children that the strategy starts after it.
    pub fn backoff(mut self, backoff: Backoff) -> Self {
        self.spec.backoff = Some(backoff);
        self
    }

    /// So many of this child, for [`Supervisor::children`], with the ids `{Id, 1}` to
    /// `{Id, Count}`.
    pub fn copies(self, count: usize) -> impl Iterator<Item = Self> {
        (1..=count).map(move |number| {
            let mut copy = self.clone();
            copy.spec.id = build((&self.spec.id, number));
            copy
        })
    }

    /// Refuses what the builder allows but the child cannot have, in the manner of OTP's checks.
    pub(super) fn check(self, auto_shutdown: super::AutoShutdown) -> Result<Self, Term> {
        self.spec.check_significant(auto_shutdown)?;
        if let Some(backoff) = self.spec.backoff.filter(|backoff| !backoff.is_valid()) {
            return Err(build(("invalid_backoff", backoff)));
        }
        let Recipe { launch, name, node } = &self.recipe;
        let conflict = match (launch, name, node) {
            (Launch::Beam(_), Some(name), _) => [build(("child", "beam")), build(("name", name))],
            (Launch::Rust { .. }, _, Some(node)) => {
                [build(("child", "rust")), build(("node", node))]
            }
            _ => return Ok(self),
        };
        Err(build(("bad_combination", conflict)))
    }
}

impl fmt::Debug for Child {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.spec.fmt(f)
    }
}
