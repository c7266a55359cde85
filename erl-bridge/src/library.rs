//! What a crate offers to the BEAM, by name.
//!
//! This layer uses `server`, `supervisor`, `task` and those below them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use anyhow::Result;
use serde::de::DeserializeOwned;

use crate::process::Start;
use crate::server::{Server, run};
use crate::supervisor::{self, Blueprint, BuiltIn, Supervisor};
use crate::task::exported::Exports;
use crate::task::{self, BlockingFn, TaskFn};
use crate::term::put::{Map, build};
use crate::term::{Atom, Term};

/// The servers that every library has. No crate can take their names.
fn built_in() -> impl Iterator<Item = (&'static str, BuiltIn)> {
    let tasks: BuiltIn = task::supervisor::built_in;
    supervisor::BUILT_IN.iter().copied().chain([(task::supervisor::NAME, tasks)])
}

type MakeServer = dyn Fn(Atom, Term) -> Start + Send + Sync;

/// A crate's exports. One list serves the NIF library, the port program and the C-node, and
/// nothing that is not on it can be started from outside.
///
/// Every library also has the servers `supervisor`, whose argument is OTP's `{Flags, ChildSpecs}`,
/// and `dynamic_supervisor` and `task_supervisor`, whose argument is Elixir's option list.
///
/// ```
/// use erl_bridge::{Library, Result};
///
/// async fn add(a: i64, b: i64) -> Result<i64> {
///     Ok(a + b)
/// }
///
/// pub fn library() -> Library {
///     Library::new("shop").task("add", add)
/// }
/// ```
///
/// # Panics
///
/// The methods panic if a name is exported twice, or is that of a built-in server.
#[derive(Clone)]
#[must_use = "pass it to `erl_bridge::main` or `erl_bridge_nif::init!`"]
pub struct Library {
    pub(crate) module: Atom,
    pub(crate) version: Option<&'static str>,
    servers: BTreeMap<Atom, Arc<MakeServer>>,
    pub(crate) tasks: Arc<Exports>,
}

impl Library {
    /// `module` is the name under which `erpc` and remote spawns find the tasks of a C-node.
    pub fn new(module: impl Into<Atom>) -> Self {
        let servers = built_in().map(|(name, make)| (name.into(), Arc::new(make) as _)).collect();
        Self { module: module.into(), version: None, servers, tasks: Arc::default() }
    }

    /// What the program prints for `--version`, usually `env!("CARGO_PKG_VERSION")`.
    pub fn version(mut self, version: &'static str) -> Self {
        self.version = Some(version);
        self
    }

    /// Exports the server `S`.
    pub fn server<S: Server>(self, name: impl Into<Atom>) -> Self
    where
        S::Arg: DeserializeOwned,
    {
        self.export(name.into(), Arc::new(run::from_term::<S>))
    }

    /// Exports a supervisor. `make` is given the start argument, and runs again for each start.
    pub fn supervisor<A: DeserializeOwned>(
        self,
        name: impl Into<Atom>,
        make: impl Fn(A) -> Result<Supervisor> + Send + Sync + 'static,
    ) -> Self {
        let make = Arc::new(make);
        self.export(
            name.into(),
            Arc::new(move |label, arg| {
                let make = make.clone();
                supervisor::start(label, Blueprint::Built(Box::new(move || make(arg.decode()?))))
            }),
        )
    }

    /// Exports an async function, for `erl_bridge_task` and `ErlBridge.Task`. On a C-node,
    /// `erpc:call`, `rpc:call` and `spawn` can run it too. One name can have several arities.
    ///
    /// Each run is a process of its own, which [`Process::current`](crate::Process::current)
    /// gives. When that process is ended, the future is dropped.
    pub fn task<A>(mut self, name: impl Into<Atom>, function: impl TaskFn<A>) -> Self {
        Arc::make_mut(&mut self.tasks).add(name.into(), function);
        self
    }

    /// Like [`Self::task`], for a function that blocks or computes for long. Each run has a thread
    /// of its own; see [`Job::blocking`](task::Job::blocking).
    pub fn blocking_task<A>(mut self, name: impl Into<Atom>, function: impl BlockingFn<A>) -> Self {
        Arc::make_mut(&mut self.tasks).add(name.into(), function);
        self
    }

    fn export(mut self, name: Atom, make: Arc<MakeServer>) -> Self {
        assert!(
            built_in().all(|(taken, _)| name != taken),
            "`{name}` is the name of a built-in server"
        );
        assert!(
            self.servers.insert(name.clone(), make).is_none(),
            "the server `{name}` is exported twice"
        );
        self
    }

    /// The error is an exit reason.
    pub(crate) fn find_server(&self, name: &Atom, arg: Term) -> Result<Start, Term> {
        self.servers.get(name).map(|make| make(name.clone(), arg)).ok_or_else(|| {
            let known: Vec<_> = self.servers.keys().collect();
            build(("unknown_server", Map(&[("name", name), ("known", &known)])))
        })
    }

    /// A task that the BEAM starts. The error is an exit reason.
    pub(crate) fn start_task(&self, name: &Atom, order: Term) -> Result<Start, Term> {
        Ok(self.tasks.clone().start(self.module.clone(), name.clone(), order))
    }
}

impl fmt::Debug for Library {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut library = f.debug_struct("Library");
        library.field("module", &self.module).field("servers", &self.servers.keys());
        library.field("tasks", &self.tasks.names().collect::<Vec<_>>()).finish_non_exhaustive()
    }
}
