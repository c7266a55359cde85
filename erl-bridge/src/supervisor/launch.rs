//! Starts children, wherever they run.

use std::sync::Arc;
use std::time::Duration;

use super::policy::{Live, Started};
use super::report;
use super::spec::{Shutdown, Spec};
use crate::process::kernel::scope::DropOnWorker;
use crate::process::{CallError, ErpcError, Mfa, Name, Process, Start, StartError, reason};
use crate::term::put::{NIL, Put, build};
use crate::term::{Atom, Pid, Term};

type Make = dyn Fn(&[Term]) -> Start + Send + Sync;

#[derive(Clone)]
pub(super) enum Launch {
    /// `make` is given exactly `arity` arguments.
    Rust {
        label: Atom,
        arity: usize,
        make: Arc<DropOnWorker<Box<Make>>>,
    },
    Beam(Mfa),
}

impl Launch {
    /// The module and the function that stand for it.
    pub(super) fn function(&self) -> (Atom, Atom) {
        match self {
            Self::Rust { label, .. } => (label.clone(), "start_link".into()),
            Self::Beam(Mfa { module, function, .. }) => (module.clone(), function.clone()),
        }
    }

    /// The `{Module, Function, Arguments}` that stands for it, with what the supervisor adds.
    pub(super) fn describe(&self, before: &[Term], after: &[Term]) -> Term {
        let arguments = match self {
            Self::Rust { .. } => Some(after.to_vec()),
            Self::Beam(mfa) => mfa.arguments.as_ref().ok().map(|own| [before, own, after].concat()),
        };
        let (module, function) = self.function();
        build((module, function, arguments))
    }
}

/// How a child is started, and where.
#[derive(Clone)]
pub(super) struct Recipe {
    pub(super) launch: Launch,
    pub(super) name: Option<Name>,
    pub(super) node: Option<Atom>,
}

/// What the supervisor adds to a child's own arguments.
pub(super) enum Extra<'a> {
    /// OTP appends those of `start_child` to a template's.
    After(&'a [Term]),
    /// Elixir puts its `extra_arguments` first. They are for start functions alone.
    Before(&'a [Term]),
}

impl Recipe {
    /// The process to start, for a typed Rust child that takes these arguments.
    pub(super) fn typed(&self, arguments: &[Term]) -> Option<Start> {
        let Launch::Rust { arity, make, .. } = &self.launch else { return None };
        let mut start = (*arity == arguments.len()).then(|| make(arguments))?;
        start.name = self.name.clone();
        Some(start)
    }
}

pub(super) async fn start(
    supervisor: &Process,
    spec: &Spec,
    recipe: &Recipe,
    extra: Extra<'_>,
) -> Started {
    let (manner, before, after) = match extra {
        Extra::After(after) => ("otp", &[][..], after),
        Extra::Before(before) => ("elixir", before, &[][..]),
    };
    let Mfa { module, function, arguments } = match (&recipe.launch, recipe.typed(after)) {
        (_, Some(start)) => return outcome(supervisor.start_link(start).await),
        (Launch::Rust { label, arity, .. }, None) => {
            report::wrong_arity(supervisor, spec, *arity, after);
            return undefined((label, "start_link", after, NIL));
        }
        (Launch::Beam(mfa), None) => mfa,
    };
    let arguments = match arguments {
        Ok(arguments) => [before, arguments, after].concat(),
        Err(error) => {
            return failed(
                anyhow::Error::new(error.clone()).context("the arguments cannot be encoded"),
            );
        }
    };
    let own = (module, function, &arguments);
    let mfa = build(("erl_bridge_keeper", "start", [&manner as &dyn Put, &spec.id, &own]));
    if let Some(node) = &recipe.node {
        return start_remote(supervisor, node, mfa, spec.shutdown).await;
    }
    if let Some(result) = supervisor.apply(mfa).await {
        return interpret(result, None);
    }
    let exported = match (supervisor.cell.runtime().network(), arguments.as_slice()) {
        (Some(network), [arg]) if *function == "start_link" => network.server(module, arg.clone()),
        _ => None,
    };
    let Some(start) = exported else {
        report::no_beam(supervisor, spec, &build(own));
        return undefined((module, function, arguments, NIL));
    };
    outcome(supervisor.start_link(start).await)
}

pub(super) fn outcome(result: Result<Pid, StartError>) -> Started {
    match result {
        Ok(pid) => Started::Running(Live { pid, keeper: None }, None),
        Err(StartError::Ignore) => Started::Ignored,
        Err(error) => Started::Failed(error.reason()),
    }
}

/// A child's parent must be the process that ran its start function, and on another node the
/// supervisor cannot be that. So a *keeper* there starts the child, stops it when asked or when
/// the connection is lost, and exits with its reason.
async fn start_remote(supervisor: &Process, node: &Atom, mfa: Term, shutdown: Shutdown) -> Started {
    let spawn = Mfa::new("erl_bridge_keeper", "spawn", (supervisor.pid(), build(shutdown)));
    let keeper = match supervisor.erpc::<Pid>(node, spawn, None).await {
        Ok(keeper) => keeper,
        Err(ErpcError::NodeDown(node)) => return Started::Away(node),
        Err(ErpcError::Error { reason, .. }) if reason.is_atom("undef") => {
            return failed(anyhow::anyhow!(
                "{node} does not have the erl_bridge application, which a child there needs: \
                 add it to that node's dependencies"
            ));
        }
        Err(error) => return failed(error.into()),
    };
    supervisor.link(&keeper);
    match supervisor.call_timeout(&keeper, build(("start", mfa)), None).await {
        Ok(result) => interpret(result, Some(Box::new(keeper))),
        // A keeper that is gone this early has lost the connection that it was spawned over.
        Err(CallError::NodeDown(_) | CallError::NoProc) => Started::Away(node.clone()),
        Err(error) => Started::Failed(error.reason()),
    }
}

/// Reads what a start function returned.
fn interpret(result: Term, keeper: Option<Box<Pid>>) -> Started {
    let plain = result.tagged("ok").map(|[pid]| (pid, None));
    let ok = plain.or_else(|| result.tagged("ok").map(|[pid, info]| (pid, Some(info))));
    match ok.and_then(|(pid, info)| Some((pid.pid()?, info))) {
        Some((pid, info)) => Started::Running(Live { pid, keeper }, info),
        None if result.is_atom("ignore") => Started::Ignored,
        None => Started::Failed(result.tagged("error").map_or(result, |[reason]| reason)),
    }
}

fn undefined(frame: impl Put) -> Started {
    Started::Failed(build(("EXIT", ("undef", [frame]))))
}

fn failed(error: anyhow::Error) -> Started {
    Started::Failed(reason::from_error(&error))
}

/// Returns when `node` answers, trying less and less often.
pub(super) async fn reachable(process: &Process, node: &Atom) {
    let mut delay = Duration::from_millis(50);
    loop {
        tokio::time::sleep(delay).await;
        let answer = process.erpc::<Term>(node, Mfa::new("erlang", "node", ()), None).await;
        if !matches!(answer, Err(ErpcError::NodeDown(_))) {
            return;
        }
        delay = (delay * 2).min(Duration::from_secs(2));
    }
}
