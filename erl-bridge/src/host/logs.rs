//! Chooses the way to Logger for what a process with a proxy logs.
//!
//! | What | Way |
//! |---|---|
//! | an event, or a warning of the library's | to the writer, and dropped if there is no room |
//! | a crash report, or anything of a supervisor's | through the proxy, which writes it as OTP's process would |
//! | those, when the proxy is gone | to the writer, whether there is room or not |
//!
//! If the VM has no writer that confirms, all go through the proxy while that lives.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::outbox::Outbox;
use crate::process::effect::Role;
use crate::process::types::log::{Author, Event, Level, Part, Report, Value};
use crate::term::put::{Map, Put, Text, build};
use crate::term::{Pid, Term};

/// Notes that a process has sent the writer something since its last frame to its proxy.
#[derive(Default)]
pub(super) struct Logged {
    is_new: AtomicBool,
    /// Boxed, since most processes never log.
    proxy: OnceLock<Box<Pid>>,
}

impl Logged {
    #[inline]
    pub(super) fn is_new(&self) -> bool {
        self.is_new.load(Relaxed)
    }
}

impl Outbox {
    pub(super) fn log_event(
        &self,
        author: &Author<'_>,
        level: tracing::Level,
        read: &dyn Fn() -> Event,
    ) {
        if author.is_alive && !self.vm.has_writer() {
            return self.send(self.vm.event_frame(Some(author.pid), level, read()));
        }
        self.vm.log_event(Some(author.pid), level, read);
        self.note_logged(author);
    }

    pub(super) fn log_report(&self, author: &Author<'_>, report: Report) {
        let is_routine = report.level == Level::Warning && author.role != Role::Supervisor;
        if author.is_alive && !(is_routine && self.vm.has_writer()) {
            if let Some(frame) = self.report_frame(author, report) {
                self.after_logged();
                self.send(frame);
            }
            return;
        }
        if is_routine && !self.vm.admit(tracing::Level::WARN) {
            return;
        }
        // Only a proxy has all that a structured report needs.
        if let Some(frame) = self.report_frame(author, Report { structured: None, ..report }) {
            self.vm.send(&frame);
            self.note_logged(author);
        }
    }

    /// Call this before a frame goes to the proxy, so that it does not overtake what was logged.
    #[inline]
    pub(super) fn after_logged(&self) {
        if self.logged.is_new() {
            self.await_log();
        }
    }

    #[cold]
    fn await_log(&self) {
        self.logged.is_new.store(false, Relaxed);
        if let Some(ticket) = self.logged.proxy.get().and_then(|proxy| self.vm.notify(proxy)) {
            self.send(("await_log", ticket));
        }
    }

    fn note_logged(&self, author: &Author<'_>) {
        // A late word from the writer would be a stray message to a start function.
        if author.role != Role::Supervisor {
            self.logged.proxy.get_or_init(|| Box::new(author.pid.clone()));
            self.logged.is_new.store(true, Relaxed);
        }
    }

    fn report_frame(&self, author: &Author<'_>, report: Report) -> Option<Term> {
        let is_plain = matches!(report.level, Level::Warning | Level::Error);
        let (kind, mut fields) = match report.structured {
            Some(structured) if self.vm.takes_reports() => structured,
            None if self.vm.takes_reports() && is_plain => {
                let level = if report.level == Level::Warning { "warning" } else { "error" };
                let parts: Vec<_> = report.parts.iter().map(|part| self.part(part)).collect();
                ("text", vec![("level", level.into()), ("parts", build(parts))])
            }
            _ => return self.text_frame(author, &report),
        };
        fields.push(("pid", author.pid.into()));
        fields.push(("label", author.label.into()));
        fields.push(("name", build(&report.name)));
        let pairs: Vec<_> = fields.iter().map(|(key, value)| (*key, value as &dyn Put)).collect();
        Some(build(("report", kind, Map(&pairs))))
    }

    fn part(&self, part: &Part) -> Term {
        match part {
            Part::Text(text) => build(Text(&self.vm.with_local_pids(text))),
            Part::Process => "process".into(),
            Part::Term(term) => build(("term", term)),
            Part::Reason(reason) => build(("reason", reason)),
        }
    }

    /// The report as a `log` frame, which every release of the BEAM side takes.
    fn text_frame(&self, author: &Author<'_>, report: &Report) -> Option<Term> {
        let (level, metadata) = match report.level {
            Level::Warning => (tracing::Level::WARN, Vec::new()),
            Level::Error => (tracing::Level::ERROR, Vec::new()),
            Level::Sasl => {
                (tracing::Level::ERROR, vec![("domain", Value::Term(build(["otp", "sasl"])))])
            }
            Level::Progress => return None,
        };
        let event = Event { text: report.to_text(author), metadata };
        Some(self.vm.event_frame(Some(author.pid), level, event))
    }
}
