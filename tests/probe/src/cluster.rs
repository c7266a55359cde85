//! What drives the probe's program and its C-node.

mod ledger;
mod system;

use std::sync::OnceLock;
use std::time::Duration;

use erl_bridge::anyhow::Context;
use erl_bridge::node::Node;
use erl_bridge::{Atom, Library, Pid, Process, Result, Start};

use crate::trees::{self, Tree};

/// The program's node, when it runs as one.
pub static NODE: OnceLock<Node> = OnceLock::new();

pub(crate) fn export(library: Library) -> Library {
    library
        .server::<system::System>("system")
        .server::<ledger::Ledger>("ledger")
        .task("shut_down", shut_down)
        .task("nodes", async || Ok(node()?.nodes()))
        .task("connect", connect)
        .task("disconnect", disconnect)
        .task("watch_nodes", watch_nodes)
        .task("start_tree", start_tree)
        .task("hold_worker", hold_worker)
        .task("fill_log", fill_log)
}

fn node() -> Result<&'static Node> {
    NODE.get().context("this is not a node")
}

async fn connect(other: Atom) -> Result<Result<(), String>> {
    Ok(node()?.connect(other).await.map_err(|error| error.to_string()))
}

async fn shut_down() -> Result<()> {
    node()?.shutdown().await;
    Ok(())
}

async fn disconnect(other: Atom) -> Result<()> {
    node()?.disconnect(other).await;
    Ok(())
}

/// Tells `observer` that it has a worker thread, and keeps that from everyone else.
async fn hold_worker(observer: Pid, ms: u64) -> Result<()> {
    Process::current().context("a task is a process")?.send(observer, Atom::from("holding"))?;
    std::thread::sleep(Duration::from_millis(ms));
    Ok(())
}

async fn fill_log(lines: usize, width: usize) -> Result<()> {
    let line = "x".repeat(width);
    for _ in 0..lines {
        tracing::info!("{line}");
    }
    Ok(())
}

/// Starts a process that passes `nodeup` and `nodedown` on to `observer`.
async fn watch_nodes(observer: Pid) -> Result<Pid> {
    let relay = Start::process(async move |mut mailbox| {
        node()?.monitor_nodes(&mailbox);
        loop {
            let event = mailbox.recv().await?;
            mailbox.send(&observer, event)?;
        }
    });
    Ok(Process::current().context("a task is a process")?.start(relay).await?)
}

/// Starts a supervisor that belongs to the node, as one started in `main` does.
async fn start_tree(name: Atom, tree: Tree) -> Result<Result<Pid, String>> {
    let start = Start::supervisor(trees::tree(tree)?).named(name);
    Ok(Process::current()
        .context("a task is a process")?
        .start(start)
        .await
        .map_err(|error| error.to_string()))
}
