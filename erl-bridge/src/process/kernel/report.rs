//! What a process tells the log and telemetry.

use super::cell::Cell;
use crate::process::types::effect::Command;
use crate::process::types::log::{Author, Level, Report};
use crate::process::types::{panic, reason};
use crate::term::Term;

impl Cell {
    /// Writes to the BEAM's logger if the process was started from there, and else to `tracing`.
    pub(crate) fn report(&self, mut report: Report) {
        report.name = self.names().into_iter().next();
        let author = self.author();
        match (self.proxy(), report.level) {
            (Some(proxy), _) => proxy.report(&author, report),
            (None, Level::Progress) => {}
            (None, Level::Error) => {
                tracing::error!(target: "erl_bridge", "{}", report.to_text(&author))
            }
            (None, _) => tracing::warn!(target: "erl_bridge", "{}", report.to_text(&author)),
        }
    }

    /// Logs a warning, in which `predicate` follows the process's name.
    pub(crate) fn warn(&self, predicate: String) {
        self.report(Report::about(Level::Warning, "process").text(" ").text(predicate));
    }

    pub(crate) fn author(&self) -> Author<'_> {
        let kind = self.kind();
        Author { pid: self.pid(), label: &kind.label, role: kind.role(), is_alive: self.is_alive() }
    }

    /// Tells telemetry on the BEAM of something that this process did, if it has a proxy.
    pub(crate) fn emit(&self, event: &'static str, metadata: Term) {
        self.ask_proxy(Command::Event(event, metadata));
    }
}

/// Logs an exit, unless it was intended.
pub(crate) fn report(cell: &Cell, what: &str, reason: &Term) {
    if !reason::is_clean(reason) {
        let report = Report::about(Level::Error, "process").text(format!(" {what}\nReason: "));
        cell.report(report.reason(reason));
    }
}

/// Drops users' values where a panic can no longer change the exit reason, and so is only logged.
pub(crate) fn discard<T>(cell: &Cell, value: T) {
    if let Err(panic) = panic::catch(|| drop(value)) {
        report(
            cell,
            "panicked while it was dropped",
            &panic.reason(&cell.kind().label, ("drop", 1)),
        );
    }
}
