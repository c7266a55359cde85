//! What a supervisor tells the log and telemetry.
//!
//! Routine reports have OTP's SASL domain, which Elixir hides. What calls for a fix is an error.

use std::time::Duration;

use foldhash::HashSet;

use super::policy::Limit;
use super::spec::{Flags, Restart, Shutdown, Spec};
use crate::process::effect::Level;
use crate::process::{Process, reason};
use crate::term::put::{Map, build};
use crate::term::{Atom, Pid, Term};

fn log(supervisor: &Process, level: Level, text: impl std::fmt::Display) {
    supervisor.cell.log(level, format!("Rust supervisor {}{text}", supervisor.cell.describe()));
}

/// A dynamic child has no id to be known by.
fn name(spec: &Spec) -> String {
    match spec.id.is_atom("undefined") {
        true => format!("a child of {}", spec.modules.brief()),
        false => format!("child {}", spec.id.brief()),
    }
}

pub(super) fn child(supervisor: &Process, level: Level, spec: &Spec, what: &str, reason: &Term) {
    log(supervisor, level, format_args!(": {} {what}\nReason: {}", name(spec), reason.for_log()));
}

pub(super) fn gives_up(
    supervisor: &Process,
    spec: &Spec,
    limit: Limit,
    flags: &Flags,
    last: &Term,
) {
    let (child, Flags { intensity, period, .. }) = (name(spec), flags);
    let (cause, remedy) = match limit {
        Limit::Intensity => (
            format!("restarting {child} would exceed {intensity} restarts in {period} s"),
            "raise the limit, or give the child a backoff",
        ),
        Limit::Attempts(attempts) => (
            format!("{child} has used up the {attempts} attempts of its backoff"),
            "or allow more attempts",
        ),
    };
    let last = last.for_log();
    let text = format_args!(" shuts down: {cause}. Fix the cause, {remedy}.\nLast reason: {last}");
    log(supervisor, Level::Error, text);
}

pub(super) fn delays(
    supervisor: &Process,
    spec: &Spec,
    attempt: u64,
    delay: Duration,
    last: &Term,
) {
    let what = format!("is tried again in {} ms (attempt {attempt})", delay.as_millis());
    child(supervisor, Level::Warning, spec, &what, last);
}

/// A child with no `cause` of its own was shut down for a sibling's sake.
pub(super) fn restarted(supervisor: &Process, spec: &Spec, pid: &Pid, cause: Option<&Term>) {
    let reason = cause.cloned().unwrap_or_else(|| "shutdown".into());
    let metadata = build(Map(&[("id", &spec.id), ("child", pid), ("reason", &reason)]));
    supervisor.cell.emit("restart", metadata);
}

pub(super) fn waits_for(supervisor: &Process, node: &Atom) {
    log(supervisor, Level::Warning, format_args!(" waits for {node} to start children there"));
}

pub(super) fn wrong_arity(supervisor: &Process, spec: &Spec, arity: usize, given: &[Term]) {
    let (child, given) = (name(spec), build(given).brief());
    let text = format_args!(
        ": {child} takes a list of {arity} arguments from start_child, and was given {given}"
    );
    log(supervisor, Level::Error, text);
}

pub(super) fn no_beam(supervisor: &Process, spec: &Spec, mfa: &Term) {
    let (child, mfa) = (name(spec), mfa.brief());
    let text = format_args!(
        ": {child} starts with {mfa}, but this supervisor is not on a BEAM. Name a BEAM node with \
         `Child::on`, or a server that a C-node exports as {{Server, start_link, [Arg]}}"
    );
    log(supervisor, Level::Error, text);
}

/// Says why the supervisor refuses something. The sentences are `erl_bridge:format_error/1`'s
/// wherever that can be reached.
pub(super) async fn refusal(supervisor: &Process, reason: &Term) {
    if supervisor.apply(build(("erl_bridge_errors", "log", [reason]))).await.is_some() {
        return;
    }
    let twice = reason.tagged("start_spec").and_then(|[why]| why.tagged("duplicate_child_name"));
    let text = match twice {
        Some([id]) => format!(": two children have the id {}. Give each its own", id.brief()),
        None => format!(" refuses what it was given: {}", reason.for_log()),
    };
    log(supervisor, Level::Error, text);
}

/// Reports children that did not stop as asked, once for each reason.
#[derive(Default)]
pub(super) struct Stops(HashSet<Term>);

impl Stops {
    pub(super) fn note(&mut self, supervisor: &Process, spec: &Spec, reason: Term) {
        let intended = if spec.shutdown == Shutdown::BrutalKill { "killed" } else { "shutdown" };
        // With `noproc`, it had ended by itself, and has been logged as far as that was due.
        let expected = reason.is_atom(intended)
            || reason.is_atom("noproc")
            || spec.restart != Restart::Permanent && reason::is_clean(&reason);
        if !expected && self.0.insert(reason.clone()) {
            child(supervisor, Level::Report, spec, "did not shut down as asked", &reason);
        }
    }
}
