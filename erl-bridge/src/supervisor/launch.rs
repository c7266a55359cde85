//! Starts and stops children, wherever they run.

use std::sync::Arc;
use std::time::Duration;

use super::Child;
use super::policy::{Live, Started};
use super::spec::Shutdown;
use crate::process::call::within;
use crate::process::{CallError, ErpcError, Mfa, Process, Start, StartError, reason};
use crate::term::put::{NIL, Put, build};
use crate::term::{Atom, Pid, Term};

type Make = dyn Fn(&[Term]) -> Start + Send + Sync;

#[derive(Clone)]
pub(super) enum Launch {
    /// `make` is given exactly `arity` arguments.
    Rust {
        label: Atom,
        arity: usize,
        make: Arc<Make>,
    },
    Beam(Mfa),
}

impl Launch {
    /// The `{Module, Function, Arguments}` that stands for it; with `undefined` for no arguments
    /// if `forget`, as OTP has it for a temporary child that was added later.
    pub(super) fn describe(&self, forget: bool) -> Term {
        match self {
            Self::Rust { label, .. } => build((label, "start_link", NIL)),
            Self::Beam(Mfa { module, function, arguments }) => {
                build((module, function, arguments.as_ref().ok().filter(|_| !forget)))
            }
        }
    }
}

/// Starts `child`, with `extra` arguments if it is a template.
pub(super) async fn start(supervisor: &Process, child: &Child, extra: &[Term]) -> Started {
    let Mfa { module, function, arguments } = match &child.launch {
        Launch::Rust { arity, make, .. } if *arity == extra.len() => {
            let mut start = make(extra);
            start.name = child.name.clone();
            return start_rust(supervisor, start).await;
        }
        Launch::Rust { label, .. } => return undefined((label, "start_link", extra, NIL)),
        Launch::Beam(mfa) => mfa,
    };
    let arguments = match arguments {
        Ok(arguments) => [arguments, extra].concat(),
        Err(error) => {
            return failed(
                anyhow::Error::new(error.clone()).context("the arguments cannot be encoded"),
            );
        }
    };
    let mfa = build((module, function, &arguments));
    if let Some(node) = &child.node {
        return start_remote(supervisor, node, mfa, child.spec.shutdown).await;
    }
    if let Some(result) = supervisor.apply(mfa).await {
        return interpret(result, None);
    }
    let exported = match (supervisor.cell.runtime.network(), arguments.as_slice()) {
        (Some(network), [arg]) if *function == "start_link" => network.server(module, arg.clone()),
        _ => None,
    };
    match exported {
        Some(start) => start_rust(supervisor, start).await,
        None => undefined((module, function, arguments, NIL)),
    }
}

async fn start_rust(supervisor: &Process, start: Start) -> Started {
    match supervisor.start_link(start).await {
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
        Ok(result) => interpret(result, Some(keeper)),
        Err(CallError::NodeDown(node)) => Started::Away(node),
        Err(error) => Started::Failed(error.reason()),
    }
}

/// Reads what a start function returned.
fn interpret(result: Term, keeper: Option<Pid>) -> Started {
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

/// Stops children side by side, and returns their exit reasons in the same order.
pub(super) async fn stop(supervisor: &Process, children: &[Live], shutdown: Shutdown) -> Vec<Term> {
    // A keeper applies the shutdown time itself. Killing it would only orphan its child.
    let kept = children.iter().any(|child| child.keeper.is_some());
    let (signal, patience) = match shutdown {
        Shutdown::BrutalKill if !kept => ("kill", None),
        Shutdown::Timeout(time) if !kept => ("shutdown", Some(time)),
        _ => ("shutdown", None),
    };
    let signal_all =
        |signal| children.iter().for_each(|child| supervisor.exit(child.linked(), signal));
    let watches: Vec<_> = children.iter().map(|child| supervisor.watch(child.linked())).collect();
    signal_all(signal);
    let mut all_down = std::pin::pin!(async {
        let mut reasons = Vec::with_capacity(watches.len());
        for watch in watches {
            reasons.push(watch.down().await);
        }
        reasons
    });
    // No unlink follows: each link ends with its child, and an exit of an unknown pid is ignored.
    if let Some(reasons) = within(patience, all_down.as_mut()).await {
        return reasons;
    }
    signal_all("kill");
    all_down.await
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
