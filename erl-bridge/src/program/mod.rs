//! The `main` of a crate's program, which runs as a port or as a C-node.
//!
//! This layer uses every other.

mod args;
mod crash_flush;
mod node;
mod output;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};

use self::args::Command;
use crate::host::{Host, signals};
use crate::library::Library;
use crate::node::Node;
use crate::port::Pipes;
use crate::process::Start;

/// Runs the program for `library`: as a port when the BEAM starts it, and as a C-node with
/// `PROGRAM node --name NAME`. `PROGRAM --help` lists the options.
///
/// ```no_run
/// # fn library() -> erl_bridge::Library { erl_bridge::Library::new("shop") }
/// fn main() -> std::process::ExitCode {
///     erl_bridge::main(library())
/// }
/// ```
///
/// # Panics
///
/// As [`Program::run`] does.
pub fn main(library: Library) -> ExitCode {
    Program::new(library).run()
}

type Root = Box<dyn FnOnce(&Node) -> Result<Start>>;

/// [`main`], for a C-node that runs a tree of its own.
///
/// ```
/// # use erl_bridge::{Child, Library, Program, Start, Supervisor};
/// fn run() -> std::process::ExitCode {
///     let tree = Supervisor::one_for_one().child(Child::agent("count", || 0));
///     Program::new(Library::new("shop")).root(|_node| Ok(Start::supervisor(tree))).run()
/// }
/// ```
#[must_use = "call `run`"]
pub struct Program {
    library: Library,
    root: Option<Root>,
}

impl Program {
    /// A program that does what [`main`] does.
    pub fn new(library: Library) -> Self {
        Self { library, root: None }
    }

    /// As a C-node, starts this process, usually a supervisor. SIGTERM and SIGINT shut it down
    /// before the node leaves the cluster. If it ends by itself, the program fails.
    pub fn root(mut self, root: impl FnOnce(&Node) -> Result<Start> + 'static) -> Self {
        self.root = Some(Box::new(root));
        self
    }

    /// Reads the command line and runs to the end. Call it from a plain `fn main`, before opening
    /// any file.
    ///
    /// Unless you have set a subscriber, events of `tracing` and `log` go to the Logger of the BEAM
    /// that started their process. On a C-node all others go to stderr, and `ERL_BRIDGE_LOG` is the
    /// least level that is shown: `off`, `error`, `warn`, `info` (the default), `debug` or `trace`.
    ///
    /// The exit code is 0 after a signal, 1 after a failure and 2 for a wrong command line.
    ///
    /// # Panics
    ///
    /// If it is called in an async function, such as one with `#[tokio::main]`. It brings its own
    /// tokio runtime.
    pub fn run(self) -> ExitCode {
        let program = args::program_name();
        let (result, code) = match args::parse(std::env::args_os().skip(1)) {
            Ok(command) => (self.execute(command, &program), ExitCode::FAILURE),
            Err(error) => {
                (Err(anyhow::anyhow!("{error}; see `{program} --help`")), ExitCode::from(2))
            }
        };
        let Err(error) = result else { return ExitCode::SUCCESS };
        let _ = writeln!(io::stderr(), "{program}: {error:#}");
        code
    }

    fn execute(self, command: Command, program: &str) -> Result<()> {
        signals::keep_child_statuses();
        match command {
            Command::Help => Ok(io::stdout().write_all(args::help(program).as_bytes())?),
            Command::Version => {
                let own =
                    self.library.version.map(|version| format!(" {version}")).unwrap_or_default();
                Ok(writeln!(
                    io::stdout(),
                    "{program}{own} (erl-bridge {})",
                    env!("CARGO_PKG_VERSION")
                )?)
            }
            Command::Port => self.serve_port(),
            Command::Node(options) => node::run(self.library, self.root, *options),
        }
    }

    fn serve_port(self) -> Result<()> {
        let pipes = Pipes::take()
            .context("`port` is only for the BEAM to run, with pipes on descriptors 3 and 4")?;
        signals::sit_through_stop_signals();
        let started = Host::start(self.library).and_then(|host| {
            crash_flush::arm(&host.runtime.executors().control)?;
            Ok(host)
        });
        let host = match started {
            Ok(host) => host,
            Err(error) => {
                pipes.refuse(&format!("cannot start threads: {error}"))?;
                return Err(error).context("cannot start threads");
            }
        };
        output::protect();
        let control = host.runtime.executors().control.clone();
        let served = control.block_on(control.spawn(pipes.serve(host)));
        match served? {
            // A pipe breaks when the VM ends during a write, which is an end like any other.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            // Whatever the rest of `main` would wait for may be stuck.
            _ => std::process::exit(0),
        }
    }
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Program").field("library", &self.library).finish_non_exhaustive()
    }
}
