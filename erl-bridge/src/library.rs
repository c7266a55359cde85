//! What a crate offers to the BEAM, by name.
//!
//! This layer uses `methods`, `server`, `supervisor`, `task` and those below them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::de::DeserializeOwned;

use crate::interface::{Describe, Interface};
use crate::methods::expansion::FunctionsType;
use crate::methods::functions::{self, Block, Hosted};
use crate::process::Start;
use crate::process::sched::executors::Settings;
use crate::server::{Arg, AsServer, Server, hand_over, run};
use crate::supervisor::{self, Blueprint, BuiltIn, Supervisor};
use crate::task::exported::Exports;
use crate::task::{self, BlockingFn, TaskFn};
use crate::term::put::{Map, Put, build};
use crate::term::{Atom, Term};

/// The servers that every library has. No crate can take their names.
fn built_in() -> impl Iterator<Item = (&'static str, BuiltIn)> {
    let tasks: BuiltIn = task::supervisor::built_in;
    supervisor::BUILT_IN.iter().copied().chain([(task::supervisor::NAME, tasks)])
}

/// The build tools start this to learn what the library has. It fails, as any unknown name does.
const NO_SERVER: &str = "$erl_bridge_no_server";

type Resume = fn(Atom, Term) -> Start;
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
    pub(crate) settings: Settings,
    servers: BTreeMap<Atom, Arc<MakeServer>>,
    /// The name and the type of each server that hands over.
    resumable: Vec<(Atom, &'static str, Resume)>,
    pub(crate) tasks: Arc<Exports>,
    pub(crate) functions: Vec<Block>,
    /// The kind, the name and the description of each export that a macro has made.
    described: Vec<(&'static str, Atom, Describe)>,
}

impl Library {
    /// `module` is the name under which `erpc` and remote spawns find the tasks of a C-node.
    pub fn new(module: impl Into<Atom>) -> Self {
        let servers = built_in().map(|(name, make)| (name.into(), Arc::new(make) as _)).collect();
        Self {
            module: module.into(),
            version: None,
            settings: Settings::default(),
            servers,
            resumable: Vec::new(),
            tasks: Arc::default(),
            functions: Vec::new(),
            described: Vec::new(),
        }
    }

    /// What the program prints for `--version`, usually `env!("CARGO_PKG_VERSION")`.
    pub fn version(mut self, version: &'static str) -> Self {
        self.version = Some(version);
        self
    }

    /// How many threads run callbacks. The default is one for each core, and at least two.
    ///
    /// This and [`Self::thread_stack_size`] hold in the VM and for [`main`](crate::main). A
    /// [`Node`](crate::node::Node) that you start yourself runs on your tokio runtime.
    ///
    /// ```
    /// # use erl_bridge::Library;
    /// # use std::time::Duration;
    /// let library = Library::new("shop").worker_threads(2).spin(Duration::ZERO);
    /// let library = library.thread_stack_size(16 << 20).version("1.2.0");
    /// ```
    ///
    /// # Panics
    ///
    /// If `count` is 0.
    pub fn worker_threads(mut self, count: usize) -> Self {
        assert!(count > 0, "a library needs at least one worker thread");
        self.settings.workers = count;
        self
    }

    /// The stack of each worker and of each thread for blocking jobs, in bytes. The default is
    /// 8 MiB, or `RUST_MIN_STACK` if that is more. Less than 256 KiB counts as that much.
    pub fn thread_stack_size(mut self, bytes: usize) -> Self {
        self.settings.stack_size = bytes.max(256 << 10);
        self
    }

    /// How long a worker that has started a server or handled a message may spin for the next message
    /// before it parks, and a blocking thread for the next job. The default is 100 µs, and zero turns
    /// the spin off.
    ///
    /// The spin shortens a run of calls from one caller, and costs processor time. A thread stops
    /// spinning by itself while most of its spins are in vain.
    pub fn spin(mut self, limit: Duration) -> Self {
        self.settings.spin = limit;
        self
    }

    /// Exports the server `S`.
    pub fn server<S: AsServer>(mut self, name: impl Into<Atom>) -> Self
    where
        Arg<S>: DeserializeOwned,
    {
        let name = name.into();
        self.described.extend(S::DESCRIBE.map(|describe| ("server", name.clone(), describe)));
        self.export_server::<S::Server>(name)
    }

    /// Exports the [plain functions](crate::functions) of `T`. Their name is that of a server too,
    /// which runs them in a port program or on a C-node.
    pub fn functions<T: FunctionsType>(mut self, name: impl Into<Atom>) -> Self {
        let name = name.into();
        self.described.push(("functions", name.clone(), T::describe));
        self.functions.push(Block::of::<T>(name.clone()));
        self.export_server::<Hosted<T>>(name)
    }

    /// Exports a supervisor. `make` is given the start argument, and runs again for each start.
    ///
    /// ```
    /// # use erl_bridge::{Child, Library, Supervisor};
    /// let library = Library::new("shop").supervisor("tills", |count: usize| {
    ///     Ok(Supervisor::one_for_one().children(Child::agent("till", || 0).copies(count)))
    /// });
    /// ```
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
    ///
    /// ```
    /// # use erl_bridge::Library;
    /// let library = Library::new("shop").task("add", async |a: i64, b: i64| Ok(a + b));
    /// ```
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

    fn export_server<S: Server<Arg: DeserializeOwned>>(mut self, name: Atom) -> Self {
        // The condition is a constant, so no other server pays for this code.
        if const { S::STATE_VERSION.is_some() } {
            self.resumable.push((name.clone(), std::any::type_name::<S>(), hand_over::resume::<S>));
        }
        self.export(name, Arc::new(run::from_term::<S>))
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
            let interface = (*name == NO_SERVER).then(|| self.interface());
            let facts: [(_, &dyn Put); 3] =
                [("name", name), ("known", &known), ("interface", &interface)];
            build(("unknown_server", Map(&facts[..if interface.is_some() { 3 } else { 2 }])))
        })
    }

    /// The server that goes on from what another has handed over. One that Rust has started has no
    /// exported name, and is found by its type. The error is an exit reason.
    pub(crate) fn resume_server(&self, name: &Atom, handed: Term) -> Result<Start, Term> {
        let its_type = handed.get("type").and_then(|text| text.binary()).unwrap_or_default();
        let is_exported = self.servers.contains_key(name);
        let found = self.resumable.iter().find(|(exported, type_name, _)| {
            if is_exported { exported == name } else { type_name.as_bytes() == its_type }
        });
        match found {
            Some((_, _, resume)) => Ok(resume(name.clone(), handed)),
            None => Err(self.find_server(name, handed).err().unwrap_or("no_hand_over".into())),
        }
    }

    /// Runs a plain function in the caller. Any module of them can run a handle's method.
    pub(crate) fn apply(&self, module: &Term, request: Term) -> Term {
        let fits = |name: &Atom| module.is_atom(name.as_str()) || module.is_atom("nil");
        match self.functions.iter().find(|block| fits(&block.name)) {
            Some(block) => (block.encoded)(request),
            None => functions::unknown(module),
        }
    }

    fn interface(&self) -> Term {
        let mut interface = Interface::default();
        for (kind, name, describe) in &self.described {
            interface.add(kind, name, *describe);
        }
        interface.finish()
    }

    /// A task that the BEAM starts.
    pub(crate) fn start_task(&self, name: &Atom, order: Term) -> Start {
        self.tasks.clone().start(self.module.clone(), name.clone(), order)
    }
}

impl fmt::Debug for Library {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut library = f.debug_struct("Library");
        library.field("module", &self.module).field("servers", &self.servers.keys());
        library.field("tasks", &self.tasks.names().collect::<Vec<_>>()).finish_non_exhaustive()
    }
}
