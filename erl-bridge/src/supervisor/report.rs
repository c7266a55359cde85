//! What a supervisor tells the log and telemetry.
//!
//! It makes the reports that OTP's supervisor makes, on the same occasions. Elixir hides those by
//! default, so what calls for a fix is also said in a sentence that it shows.

use std::time::Duration;

use foldhash::HashMap;

use super::driver::{Driver, Entry, Family};
use super::launch::Launch;
use super::policy::{Key, Limit, Occasion, Status};
use super::spec::{Flags, Spec};
use super::stop::Complaint;
use crate::process::Process;
use crate::process::types::log::{Level, Report};
use crate::term::put::{Map, NIL, Put, build};
use crate::term::{Atom, Pid, Term};

fn about(level: Level) -> Report {
    Report::about(level, "supervisor")
}

/// Goes on with the child's id. A dynamic child has none to be known by.
fn name(report: Report, spec: &Spec) -> Report {
    if spec.id.is_atom("undefined") {
        report.text("a child of ").term(&spec.modules)
    } else {
        report.text("child ").term(&spec.id)
    }
}

fn about_child(level: Level, spec: &Spec) -> Report {
    name(about(level).text(": "), spec)
}

/// OTP's report of an error in this context.
fn error(spec: &Spec, context: &'static str, what: &str, reason: &Term, child: Term) -> Report {
    let fields = [("context", context.into()), ("reason", reason.clone()), ("child", child)];
    let report = about_child(Level::Sasl, spec).text(format!(" {what}\nReason: "));
    report.reason(reason).structured("supervisor", fields)
}

impl Driver {
    pub(super) fn report_exit(&self, key: Key, pid: &Pid, reason: &Term, cx: &Process) {
        let Some(entry) = self.policy.table().get(key) else { return };
        let child = self.child_fields(("pid", pid), &entry.spec, self.start_of(entry));
        let what = format!("({pid}) exited");
        cx.cell.report(error(&entry.spec, "child_terminated", &what, reason, child));
    }

    /// A start that somebody asked for is reported to that caller alone.
    pub(super) fn report_failed_start(
        &self,
        entry: &Entry,
        occasion: Occasion,
        reason: &Term,
        cx: &Process,
    ) {
        if matches!(occasion, Occasion::Added | Occasion::Requested) {
            return;
        }
        let pid = match (&self.family, entry.status.last_pid()) {
            (Family::Dynamic(_), Some(last)) => build(("restarting", &*last)),
            _ => pid_field(&entry.status),
        };
        let child = self.child_fields(("pid", pid), &entry.spec, self.start_of(entry));
        let report = error(&entry.spec, "start_error", "failed to start", reason, child);

        // A start function has logged its own failure, and a backoff will.
        let launch = entry.means.as_ref().map(|means| &means.recipe.launch);
        let is_untold = matches!(launch, Some(Launch::Rust { .. })) && entry.spec.backoff.is_none();
        // With no BEAM both would be sentences, and the same.
        if cx.cell.has_proxy() || !is_untold {
            cx.cell.report(report);
        }
        if is_untold {
            let told = about_child(Level::Error, &entry.spec).text(" failed to start\nReason: ");
            cx.cell.report(told.reason(reason));
        }
    }

    /// As in OTP, children with no ids come and go unreported.
    pub(super) fn report_start(&self, entry: &Entry, occasion: Occasion, pid: &Pid, cx: &Process) {
        if !matches!(self.family, Family::Listed) {
            return;
        }
        let child = self.child_fields(("pid", pid), &entry.spec, self.start_of(entry));
        let requested = matches!(occasion, Occasion::Added | Occasion::Requested);
        let report = about_child(Level::Progress, &entry.spec).text(" started");
        let fields = [("child", child), ("requested", build(requested))];
        cx.cell.report(report.structured("progress", fields));
    }

    pub(super) fn report_giving_up(&self, key: Key, limit: Limit, cx: &Process) {
        let Some(entry) = self.policy.table().get(key) else { return };
        let Flags { intensity, period, .. } = self.policy.flags();
        let told = about(Level::Error).text(" shuts down: ");
        let (told, reason) = match limit {
            Limit::Intensity => (
                name(told.text("restarting "), &entry.spec).text(format!(
                    " would exceed {intensity} restarts in {period} s. Fix the cause, raise the \
                     limit, or give the child a backoff."
                )),
                "reached_max_restart_intensity".into(),
            ),
            Limit::Attempts(attempts) => (
                name(told, &entry.spec).text(format!(
                    " has used up the {attempts} attempts of its backoff. Fix the cause, or allow \
                     more attempts."
                )),
                build(("reached_max_restart_attempts", attempts)),
            ),
        };
        if cx.cell.has_proxy() {
            let pid = ("pid", pid_field(&entry.status));
            let child = self.child_fields(pid, &entry.spec, self.start_of(entry));
            cx.cell.report(error(&entry.spec, "shutdown", "caused a shutdown", &reason, child));
        }
        cx.cell.report(told.text("\nLast reason: ").reason(&last_failure(entry)));
    }

    /// Reports the children that did not stop as asked. When a template's children stop `together`,
    /// OTP has one report for each reason.
    pub(super) fn report_stops(&self, complaints: Vec<Complaint>, together: bool, cx: &Process) {
        let report = |spec: &Spec, reason: &Term, child| {
            let what = "did not shut down as asked";
            cx.cell.report(error(spec, "shutdown_error", what, reason, child));
        };
        let mut counts = HashMap::<Term, usize>::default();
        for Complaint { key, pid, reason } in complaints {
            let Some(entry) = self.policy.table().get(key) else { continue };
            let start = match &self.family {
                Family::Template(..) if together => {
                    *counts.entry(reason).or_default() += 1;
                    continue;
                }
                Family::Template(_, recipe) => recipe.launch.describe(&[], &[]),
                _ => self.start_of(entry),
            };
            report(&entry.spec, &reason, self.child_fields(("pid", pid), &entry.spec, start));
        }
        if let Family::Template(spec, recipe) = &self.family {
            for (reason, count) in counts {
                let start = recipe.launch.describe(&[], &[]);
                report(spec, &reason, self.child_fields(("nb_children", count), spec, start));
            }
        }
    }

    /// A child as OTP's reports describe it. Elixir's translator depends on the order.
    fn child_fields(&self, first: impl Put, spec: &Spec, start: Term) -> Term {
        let mut fields = vec![
            build(first),
            build(("id", &spec.id)),
            build(("mfargs", start)),
            build(("restart_type", spec.restart)),
        ];
        if !matches!(self.family, Family::Dynamic(_)) {
            fields.push(build(("significant", spec.significant)));
        }
        fields.push(build(("shutdown", spec.shutdown)));
        fields.push(build(("child_type", spec.kind())));
        build(fields)
    }

    /// The call that starts the child. One whose arguments have been let go has `undefined` for them.
    pub(super) fn start_of(&self, entry: &Entry) -> Term {
        match (&entry.means, &self.family, &entry.spec.function) {
            (Some(means), Family::Dynamic(dynamic), _) => {
                means.recipe.launch.describe(&dynamic.extra_arguments, &[])
            }
            (Some(means), ..) => means.recipe.launch.describe(&[], &means.extra),
            (None, _, Some((module, function))) => build((module, function, "undefined")),
            (None, _, None) => build(NIL),
        }
    }
}

/// What OTP's supervisor has for the pid of a child in this state.
fn pid_field(status: &Status) -> Term {
    match status {
        Status::Running(live) => live.pid.clone().into(),
        Status::Down | Status::Queued => "undefined".into(),
        waiting => build(("restarting", waiting.last_pid().as_deref())),
    }
}

fn last_failure(entry: &Entry) -> Term {
    let cause = entry.means.as_ref().and_then(|means| means.cause.as_ref());
    cause.map_or_else(|| "undefined".into(), |cause| cause.latest.clone())
}

pub(super) fn delays(supervisor: &Process, entry: &Entry, attempt: u64, delay: Duration) {
    let what = format!(" is tried again in {} ms (attempt {attempt})\nReason: ", delay.as_millis());
    let report = about_child(Level::Warning, &entry.spec).text(what);
    supervisor.cell.report(report.reason(&last_failure(entry)));
}

/// A child with no `exit` of its own was shut down for a sibling's sake.
pub(super) fn restarted(supervisor: &Process, spec: &Spec, pid: &Pid, exit: Option<&Term>) {
    let reason = exit.cloned().unwrap_or_else(|| "shutdown".into());
    let metadata = build(Map(&[("id", &spec.id), ("child", pid), ("reason", &reason)]));
    supervisor.cell.emit("restart", metadata);
}

pub(super) fn unexpected(supervisor: &Process, message: &Term) {
    let report = about(Level::Warning).text(" dropped an unexpected message: ").term(message);
    supervisor.cell.report(report.structured("unexpected", [("message", message.clone())]));
}

pub(super) fn waits_for(supervisor: &Process, node: &Atom) {
    let report = about(Level::Warning).text(format!(" waits for {node} to start children there"));
    supervisor.cell.report(report);
}

pub(super) fn wrong_arity(supervisor: &Process, spec: &Spec, arity: usize, given: &[Term]) {
    let what = format!(" takes a list of {arity} arguments from start_child, and was given ");
    supervisor.cell.report(about_child(Level::Error, spec).text(what).term(&build(given)));
}

pub(super) fn no_beam(supervisor: &Process, spec: &Spec, mfa: &Term) {
    let report = about_child(Level::Error, spec).text(" starts with ").term(mfa).text(
        ", but this supervisor is not on a BEAM. Name a BEAM node with `Child::on`, or a server \
         that a C-node exports as {Server, start_link, [Arg]}",
    );
    supervisor.cell.report(report);
}

/// Says why the supervisor refuses something. The sentences are `erl_bridge:format_error/1`'s
/// wherever that can be reached.
pub(super) async fn refusal(supervisor: &Process, reason: &Term) {
    if supervisor.apply(build(("erl_bridge_errors", "log", [reason]))).await.is_some() {
        return;
    }
    let twice = reason.tagged("start_spec").and_then(|[why]| why.tagged("duplicate_child_name"));
    let report = about(Level::Error);
    supervisor.cell.report(match twice {
        Some([id]) => {
            report.text(": two children have the id ").term(&id).text(". Give each its own")
        }
        None => report.text(" refuses what it was given: ").term(reason),
    });
}
