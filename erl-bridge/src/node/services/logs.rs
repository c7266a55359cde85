//! What the processes that this node spawns on a BEAM log, crash reports included.
//!
//! OTP sends a process's log events to `logger_proxy` on the node of its group leader, and its own
//! node's handlers drop them. Here they become events of `tracing`, with the target `beam`.

use anyhow::Result;
use foldhash::HashMap;
use tokio::sync::mpsc;

use super::output;
use crate::process::sched::executors::Executor;
use crate::process::{Mailbox, Mfa, Process};
use crate::term::put::{Map, build};
use crate::term::{Atom, Term};

/// For each node. Like OTP's own proxy, this one drops events when it cannot keep up.
const BACKLOG: usize = 1000;

pub(super) async fn serve(mut mailbox: Mailbox) -> Result<()> {
    // An event is formatted on its own node, so each has a queue, and a silent one delays no other.
    let mut queues = HashMap::<Atom, mpsc::Sender<Term>>::default();
    loop {
        let event = mailbox.recv().await?;
        let Some(node) = origin(&event) else { continue };
        if !queues.contains_key(&node) {
            // Nodes come and go, so the queues that are empty are closed.
            queues.retain(|_, queue| queue.capacity() < BACKLOG);
        }
        let queue = queues.entry(node.clone()).or_insert_with(|| open(&mailbox, node));
        let _ = queue.try_send(event);
    }
}

fn origin(event: &Term) -> Option<Atom> {
    let meta = event.elements()?.pop()?;
    Some(meta.get("pid")?.pid()?.node().clone())
}

fn open(process: &Process, node: Atom) -> mpsc::Sender<Term> {
    let (queue, mut events) = mpsc::channel(BACKLOG);
    let own = process.clone();
    process.spawn_on(Executor::Control, async move {
        while let Some(event) = events.recv().await {
            write(&own, &node, event).await;
        }
        Ok(())
    });
    queue
}

async fn write(process: &Process, node: &Atom, event: Term) -> Option<()> {
    let (level, message, meta) = match event.tagged("log") {
        Some([level, format, arguments, meta]) => (level, build((format, arguments)), meta),
        None => {
            let [level, message, meta] = event.tagged("log")?;
            let is_pairs = |items: Vec<Term>| items.first().and_then(Term::tuple::<2>).is_some();
            let is_report = message.is_map() || message.list().is_some_and(is_pairs);
            (level, build((if is_report { "report" } else { "string" }, message)), meta)
        }
    };
    let event = build(Map(&[("level", &level), ("msg", &message), ("meta", &meta)]));
    let format =
        Mfa::new("logger_formatter", "format", (event, build(Map(&[("template", &["msg"])]))));
    let text = match output::format(process, node, format).await {
        Some(characters) => output::utf8(process, node, characters, "unicode".into()).await,
        None => None,
    };
    let text = text.unwrap_or_else(|| message.brief());
    match level.atom().as_ref().map_or("", Atom::as_str) {
        "debug" => tracing::debug!(target: "beam", "{node}: {text}"),
        "info" | "notice" => tracing::info!(target: "beam", "{node}: {text}"),
        "warning" => tracing::warn!(target: "beam", "{node}: {text}"),
        _ => tracing::error!(target: "beam", "{node}: {text}"),
    }
    Some(())
}
