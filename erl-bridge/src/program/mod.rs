//! The `main` of a crate's program, which runs as a port or as a C-node.
//!
//! This layer uses every other.

mod args;
mod last_words;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;

use self::args::{Command, NodeOptions};
use crate::host::logger;
use crate::library::Library;
use crate::node::Node;
use crate::port::Pipes;
use crate::process::{Runtime, Start};

/// Runs the program for `library`: as a port when the BEAM starts it, and as a C-node with
/// `PROGRAM node --name NAME`. `PROGRAM --help` lists the options.
///
/// ```no_run
/// # fn library() -> erl_bridge::Library { erl_bridge::Library::new("shop") }
/// fn main() -> std::process::ExitCode {
///     erl_bridge::main(library())
/// }
/// ```
pub fn main(library: Library) -> ExitCode {
    Program::new(library).run()
}

type Root = Box<dyn FnOnce(&Node) -> Result<Start>>;

/// [`main`], for a C-node that runs a tree of its own.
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

    /// Reads the command line and runs to the end. It brings its own tokio runtime, so call it
    /// from a plain `fn main`, and before opening any file.
    ///
    /// Unless you have set a subscriber, events of `tracing` and `log` go to the Logger of the BEAM
    /// that started their process. On a C-node all others go to stderr, and `ERL_BRIDGE_LOG` is the
    /// least level that is shown: `off`, `error`, `warn`, `info` (the default), `debug` or `trace`.
    ///
    /// The exit code is 0 after a signal, 1 after a failure and 2 for a wrong command line.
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
            Command::Node(options) => {
                log_to_stderr()?;
                let lanes = Runtime::new()?.lanes().clone();
                last_words::arm(&lanes.control)?;
                lanes.workers.block_on(self.serve_node(*options))
            }
        }
    }

    fn serve_port(self) -> Result<()> {
        let pipes = Pipes::take()
            .context("`port` is only for the BEAM to run, with pipes on descriptors 3 and 4")?;
        let runtime = Runtime::new()?;
        let control = runtime.lanes().control.clone();
        last_words::arm(&control)?;
        let served = control.block_on(control.spawn(pipes.serve(runtime, self.library)));
        match served? {
            // A pipe breaks when the VM ends during a write, which is an end like any other.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            // Whatever the rest of `main` would wait for may be stuck.
            _ => std::process::exit(0),
        }
    }

    async fn serve_node(self, options: NodeOptions) -> Result<()> {
        let stop = Stop::listen()?;
        let node = options.builder()?.library(self.library).start().await?;
        let result = match self.root {
            Some(root) => supervise(&node, root, &stop).await,
            None => {
                tracing::info!(target: "erl_bridge", "{} is ready", node.name());
                stop.signals(1).await;
                Ok(())
            }
        };
        node.shutdown().await;
        result
    }
}

async fn supervise(node: &Node, root: Root, stop: &Stop) -> Result<()> {
    let me = node.runtime().attach();
    me.trap_exit(true);
    // As in OTP, a signal waits for the start, so that what has been started is stopped in order.
    let life = async {
        let pid = me.start_link(root(node)?).await.context("the root process did not start")?;
        tracing::info!(target: "erl_bridge", "{} is ready", node.name());
        let mut down = std::pin::pin!(me.watch(&pid).down());
        tokio::select! {
            reason = &mut down => bail!("the root process exited with {}", reason.for_log()),
            () = stop.signals(1) => me.exit(&pid, "shutdown"),
        }
        down.await;
        Ok(())
    };
    tokio::select! {
        ended = life => ended,
        () = stop.signals(2) => bail!("a second signal cut the shutdown short"),
    }
}

/// Counts SIGTERM and SIGINT.
struct Stop(watch::Sender<u64>);

impl Stop {
    fn listen() -> Result<Self> {
        // Signals are taken on the control lane, so they are heard while every worker is stuck.
        let control = Runtime::new()?.lanes().control.clone();
        let (_entered, count) = (control.enter(), watch::Sender::new(0));
        for (name, kind) in
            [("SIGTERM", SignalKind::terminate()), ("SIGINT", SignalKind::interrupt())]
        {
            let (mut signals, count) = (signal(kind)?, count.clone());
            control.spawn(async move {
                while signals.recv().await.is_some() {
                    tracing::info!(target: "erl_bridge", "shutting down on {name}");
                    count.send_modify(|count| *count += 1);
                }
            });
        }
        Ok(Self(count))
    }

    /// Returns once there have been this many.
    async fn signals(&self, wanted: u64) {
        let _ = self.0.subscribe().wait_for(|count| *count >= wanted).await;
    }
}

fn log_to_stderr() -> Result<()> {
    let text = std::env::var_os("ERL_BRIDGE_LOG").filter(|text| !text.is_empty());
    let text = text.unwrap_or_else(|| "info".into());
    let level = match text.to_string_lossy().trim().to_lowercase().as_str() {
        "warning" => Ok(LevelFilter::WARN),
        word => word.parse(),
    };
    let Ok(level) = level else {
        bail!("ERL_BRIDGE_LOG is {text:?}: use off, error, warn, info, debug or trace");
    };
    let stderr =
        tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    logger::install(stderr.with_filter(level));
    Ok(())
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Program").field("library", &self.library).finish_non_exhaustive()
    }
}
