//! A server's crash report.

use super::Server;
use crate::process::cell::Cell;
use crate::process::panic;
use crate::process::types::log::{Level, Report};
use crate::term::put::{Map, build};
use crate::term::{Pid, Term};

/// What a server was handling when it ended.
pub(super) struct Last {
    pub(super) message: Option<Term>,
    pub(super) caller: Option<Pid>,
}

/// Logs an exit that was not intended, as `gen_server` does.
pub(super) fn crash<S: Server>(cell: &Cell, server: &S, state: Term, last: Last, reason: &Term) {
    // If the server cannot say what to show of a message, nothing is shown.
    let show = |message: &Term| {
        panic::catch(|| server.last_message(message.clone())).unwrap_or_else(|_| "hidden".into())
    };
    let shown = last.message.as_ref().map(show);
    let is_redacted = shown != last.message;
    let reason = if is_redacted { without_quotes(reason) } else { reason.clone() };

    let mut report =
        Report::about(Level::Error, "server").text(" terminating\nReason: ").reason(&reason);
    if let Some(shown) = &shown {
        report = report.text("\nLast message: ").term(shown);
    }
    report = report.text("\nState: ").term(&state);
    let fields = [
        ("reason", reason),
        ("last_message", build(shown)),
        ("state", state),
        ("client", build(last.caller)),
        ("is_redacted", build(is_redacted)),
    ];
    cell.report(report.structured("server", fields));
}

/// Both parts of a `bad_message` may quote the message.
fn without_quotes(reason: &Term) -> Term {
    match reason.tagged::<1>("bad_message") {
        Some(_) => build(("bad_message", Map(&[("got", &"hidden"), ("expected", &"hidden")]))),
        None => reason.clone(),
    }
}
