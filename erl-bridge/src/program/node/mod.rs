//! The program as a C-node: it joins the cluster, runs its root, and stops on a signal.

mod stderr;

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use tokio::io::AsyncReadExt;
use tokio::net::UnixStream;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;

use self::stderr::Stderr;
use super::args::NodeOptions;
use super::{Root, crash_flush};
use crate::host::logger;
use crate::library::Library;
use crate::node::Node;
use crate::process::sched::executors::Executors;

pub(super) fn run(library: Library, root: Option<Root>, options: NodeOptions) -> Result<()> {
    let stderr = log_to_stderr()?;
    let executors = Executors::start(library.settings).context("cannot start threads")?;
    crash_flush::arm(&executors.control)?;
    let stop = Stop::listen(&executors.control)?;
    let result = executors.workers.block_on(serve(library, root, options, stop));
    crash_flush::disarm();
    if !stderr.flush() && result.is_err() {
        // Printing the error would block, and a program that has failed must end.
        std::process::exit(1);
    }
    result
}

async fn serve(
    library: Library,
    root: Option<Root>,
    options: NodeOptions,
    stop: Stop,
) -> Result<()> {
    let cookie = options.cookie()?;
    let started = options.builder(cookie.clone())?.library(library).start().await;
    let node = started.map_err(|error| anyhow!(cookie.explain(&error)))?;
    let result = tokio::select! {
        result = run_and_stop(&node, root, &stop) => result,
        () = stop.signals(2) => Err(anyhow!("a second signal cut the shutdown short")),
    };
    node.leave().await;
    result
}

async fn run_and_stop(node: &Node, root: Option<Root>, stop: &Stop) -> Result<()> {
    let result = match root {
        Some(root) => supervise(node, root, stop).await,
        None => {
            tracing::info!(target: "erl_bridge", "{} is ready", node.name());
            stop.signals(1).await;
            Ok(())
        }
    };
    node.stop_placed().await;
    result
}

async fn supervise(node: &Node, root: Root, stop: &Stop) -> Result<()> {
    let me = node.runtime().attach();
    me.trap_exit(true);
    // As in OTP, a signal waits for the start, so that what has been started is stopped in order.
    let pid = me.start_link(root(node)?).await.context("the root process did not start")?;
    tracing::info!(target: "erl_bridge", "{} is ready", node.name());
    let mut down = std::pin::pin!(me.watch(&pid).down());
    tokio::select! {
        reason = &mut down => bail!("the root process exited with {}", reason.for_log()),
        () = stop.signals(1) => {}
    }
    // What has been placed here came later, and may need the root's tree as it terminates.
    node.stop_placed().await;
    me.exit(&pid, "shutdown");
    down.await;
    Ok(())
}

/// Counts SIGTERM and SIGINT.
struct Stop(watch::Sender<u64>);

impl Stop {
    /// Signals are taken on the control thread, so they are heard while every worker is stuck.
    fn listen(control: &Handle) -> Result<Self> {
        let _entered = control.enter();
        let count = watch::Sender::new(0);
        for (name, signal) in [("SIGTERM", libc::SIGTERM), ("SIGINT", libc::SIGINT)] {
            let (mut signals, handler) = UnixStream::pair()?;
            signal_hook::low_level::pipe::register(signal, handler.into_std()?)?;
            let count = count.clone();
            control.spawn(async move {
                while signals.read_u8().await.is_ok() {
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

fn log_to_stderr() -> Result<Arc<Stderr>> {
    let text = std::env::var_os("ERL_BRIDGE_LOG").filter(|text| !text.is_empty());
    let text = text.unwrap_or_else(|| "info".into());
    let level = match text.to_string_lossy().trim().to_lowercase().as_str() {
        "warning" => Ok(LevelFilter::WARN),
        word => word.parse(),
    };
    let Ok(level) = level else {
        bail!("ERL_BRIDGE_LOG is {text:?}: use off, error, warn, info, debug or trace");
    };
    let stderr = Stderr::start().context("cannot start the thread that writes the log")?;
    let layer = tracing_subscriber::fmt::layer().with_writer(stderr.clone());
    logger::install(layer.log_internal_errors(false).with_filter(level));
    Ok(stderr)
}
