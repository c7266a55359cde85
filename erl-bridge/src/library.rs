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
use crate::supervisor::{self, Blueprint, Supervisor};
use crate::task::{Running, TaskFn};
use crate::term::put::{Map, build};
use crate::term::{Atom, Term};

/// Names of built-in servers, present and planned. No crate can take them.
const RESERVED: [&str; 3] = ["supervisor", "dynamic_supervisor", "task_supervisor"];

type MakeServer = dyn Fn(Atom, Term) -> Start + Send + Sync;
pub(crate) type MakeTask = dyn Fn(&Term) -> Result<Running> + Send + Sync;

/// A crate's exports. One list serves the NIF library, the port program and the C-node, and
/// nothing that is not on it can be started from outside.
///
/// Every library also has the server `supervisor`, whose argument is OTP's `{Flags, ChildSpecs}`.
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
    tasks: BTreeMap<(Atom, usize), Arc<MakeTask>>,
}

impl Library {
    /// `module` is the name under which `erpc` and remote spawns find the tasks of a C-node.
    pub fn new(module: impl Into<Atom>) -> Self {
        let built_in = supervisor::BUILT_IN.iter();
        let servers = built_in.map(|&(name, make)| (name.into(), Arc::new(make) as _)).collect();
        Self { module: module.into(), version: None, servers, tasks: BTreeMap::new() }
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

    /// Exports an async function. On a C-node, `erpc:call`, `rpc:call` and `spawn` can run it,
    /// each time as a process of its own; [`Process::current`](crate::Process::current) is that
    /// process.
    pub fn task<A, F: TaskFn<A>>(mut self, name: impl Into<Atom>, function: F) -> Self {
        let name = name.into();
        let earlier =
            self.tasks.insert((name.clone(), F::ARITY), Arc::new(move |list| function.start(list)));
        assert!(earlier.is_none(), "the task {name}/{} is exported twice", F::ARITY);
        self
    }

    fn export(mut self, name: Atom, make: Arc<MakeServer>) -> Self {
        assert!(!RESERVED.contains(&name.as_str()), "`{name}` is the name of a built-in server");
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
    pub(crate) fn start_task(&self, name: &Atom, _arg: Term) -> Result<Start, Term> {
        Err(build(("unknown_task", Map(&[("name", name)]))))
    }

    pub(crate) fn find_task(&self, name: &Atom, arity: usize) -> Option<Arc<MakeTask>> {
        self.tasks.get(&(name.clone(), arity)).cloned()
    }
}

impl fmt::Debug for Library {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut library = f.debug_struct("Library");
        library.field("module", &self.module).field("servers", &self.servers.keys());
        library.field("tasks", &self.tasks.keys()).finish_non_exhaustive()
    }
}
