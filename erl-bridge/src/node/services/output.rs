//! The group leader of processes that this node spawns on a BEAM: what they print appears on this
//! program's stdout, and they never wait for input.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;

use crate::process::{Mailbox, Mfa, Process};
use crate::term::put::build;
use crate::term::{Atom, Term};

const FORMAT_TIME: Duration = Duration::from_secs(5);

pub(super) async fn serve(mut mailbox: Mailbox) -> Result<()> {
    loop {
        let Some([from, tag, request]) = mailbox.recv().await?.tagged("io_request") else {
            continue;
        };
        let Some(from) = from.pid() else { continue };
        let requests = request
            .tagged("requests")
            .and_then(|[all]| all.list())
            .unwrap_or_else(|| vec![request]);
        // Each sender waits for its answer, so its output keeps its order.
        let process = Process::clone(&mailbox);
        mailbox.spawn_on(mailbox.cell.kind().executor, async move {
            let mut result = "ok".into();
            for request in requests {
                result = answer(&process, from.node(), &request).await;
            }
            process.send_term(from, build(("io_reply", tag, result)));
            Ok(())
        });
    }
}

async fn answer(process: &Process, node: &Atom, request: &Term) -> Term {
    let verb =
        request.elements().and_then(|parts| parts.first()?.atom()).or_else(|| request.atom());
    match verb.as_ref().map_or("", Atom::as_str) {
        "put_chars" => match text(process, node, request).await {
            Some(text) => {
                // While nobody reads stdout, one thread waits for it, and not one for each sender.
                static STDOUT: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
                let _stdout = STDOUT.lock().await;
                // A closed stdout is no fault of the function that prints.
                let _ = process
                    .blocking(move || {
                        std::io::stdout().write_all(text.as_bytes()).and(std::io::stdout().flush())
                    })
                    .await;
                "ok".into()
            }
            None => build(("error", "put_chars")),
        },
        "get_line" | "get_chars" | "get_until" => "eof".into(),
        "getopts" => build([("binary", "false"), ("encoding", "unicode")]),
        "setopts" => "ok".into(),
        _ => build(("error", "request")),
    }
}

/// `io:format` leaves the formatting to its leader, and only the sender's node can do that.
async fn text(process: &Process, node: &Atom, request: &Term) -> Option<String> {
    let (encoding, characters) = match request.tagged("put_chars") {
        Some([encoding, module, function, arguments]) => {
            let function = Mfa {
                module: module.atom()?,
                function: function.atom()?,
                arguments: Ok(arguments.list()?),
            };
            (encoding, format(process, node, function).await?)
        }
        None => request.tagged("put_chars").map(|[encoding, characters]| (encoding, characters))?,
    };
    utf8(process, node, characters, encoding).await
}

/// Runs a function that formats, on the node that has the code for it.
pub(super) async fn format(process: &Process, node: &Atom, function: Mfa) -> Option<Term> {
    process.erpc(node, function, FORMAT_TIME).await.ok()
}

/// The text of Erlang's `chardata`.
pub(super) async fn utf8(
    process: &Process,
    node: &Atom,
    characters: Term,
    encoding: Term,
) -> Option<String> {
    if let Some(text) = characters.decode().ok().filter(|_| encoding.is_atom("unicode")) {
        return Some(text);
    }
    let convert = Mfa::new("unicode", "characters_to_binary", (characters, encoding));
    format(process, node, convert).await?.decode().ok()
}
