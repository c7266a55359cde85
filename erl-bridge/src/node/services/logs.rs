//! What the processes that this node spawns on a BEAM log, crash reports included.
//!
//! OTP sends a process's log events to `logger_proxy` on the node of its group leader, and its own
//! node's handlers drop them. Here they become events of `tracing`, with the target `beam`.

use anyhow::Result;
use tokio::sync::mpsc;

use super::output;
use crate::process::{Mailbox, Mfa, Process};
use crate::term::put::{Map, build};
use crate::term::{Atom, Term};

/// Like OTP's own proxy, this one drops events when it cannot keep up.
const BACKLOG: usize = 1000;

pub(super) async fn serve(mut mailbox: Mailbox) -> Result<()> {
    let (process, (backlog, mut events)) = (Process::clone(&mailbox), mpsc::channel(BACKLOG));
    mailbox.spawn_on(mailbox.cell.kind.lane, async move {
        while let Some(event) = events.recv().await {
            write(&process, event).await;
        }
        Ok(())
    });
    loop {
        let _ = backlog.try_send(mailbox.recv().await?);
    }
}

async fn write(process: &Process, event: Term) -> Option<()> {
    let (level, message, meta) = match event.tagged("log") {
        Some([level, format, arguments, meta]) => (level, build((format, arguments)), meta),
        None => {
            let [level, message, meta] = event.tagged("log")?;
            let is_pairs = |items: Vec<Term>| items.first().and_then(Term::tuple::<2>).is_some();
            let is_report = message.is_map() || message.list().is_some_and(is_pairs);
            (level, build((if is_report { "report" } else { "string" }, message)), meta)
        }
    };
    let node = meta.get("pid")?.pid()?.node().clone();
    let event = build(Map(&[("level", &level), ("msg", &message), ("meta", &meta)]));
    let format =
        Mfa::new("logger_formatter", "format", (event, build(Map(&[("template", &["msg"])]))));
    let text = match output::format(process, &node, format).await {
        Some(characters) => output::utf8(process, &node, characters, "unicode".into()).await,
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
