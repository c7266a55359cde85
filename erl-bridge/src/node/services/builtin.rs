//! The few BEAM functions that operators, their tools and OTP itself call on any node.

use std::sync::Arc;

use super::call::Call;
use crate::node::net::Net;
use crate::process::cell::Cell;
use crate::process::{Mfa, Process};
use crate::term::put::{Map, build};
use crate::term::{Pid, Term};

/// The error is the reason that the function raises.
type Outcome = Result<Term, &'static str>;

pub(super) enum Builtin {
    Node,
    Nodes(Term),
    Memory(Option<Term>),
    Whereis(Term),
    IsProcessAlive(Term),
    /// When two clusters meet and both have a holder for a name, `global` runs its resolve
    /// function on the node of one holder.
    ResolveConflict(Mfa),
    /// What the printed tree shows of a process.
    Describe(Term),
}

impl Builtin {
    pub(super) fn find(call: &Call) -> Option<Self> {
        Some(match (call.module.as_str(), call.function.as_str(), call.arguments.as_slice()) {
            ("erlang", "node", []) => Self::Node,
            ("erlang", "nodes", []) => Self::Nodes("visible".into()),
            ("erlang", "nodes", [kinds]) => Self::Nodes(kinds.clone()),
            ("erlang", "memory", []) => Self::Memory(None),
            ("erlang", "memory", [kinds]) => Self::Memory(Some(kinds.clone())),
            ("erlang", "whereis", [name]) => Self::Whereis(name.clone()),
            ("erlang", "is_process_alive", [pid]) => Self::IsProcessAlive(pid.clone()),
            ("global", "resolve_it", [method, name, first, second]) => Self::ResolveConflict(
                Mfa::new("global", "resolve_it", (method, name, first, second)),
            ),
            ("erl_bridge_tree", "native", [pid]) => Self::Describe(pid.clone()),
            _ => return None,
        })
    }

    pub(super) async fn run(self, net: &Net, process: &Process, caller: &Pid) -> Outcome {
        let runtime = &net.runtime;
        Ok(match self {
            Self::Node => build(runtime.node()),
            Self::Nodes(kinds) => nodes(net, &kinds)?,
            Self::Memory(kinds) => memory(kinds)?,
            Self::Whereis(name) => match process.whereis(name.atom().ok_or("badarg")?).await {
                Some(pid) => build(pid),
                None => "undefined".into(),
            },
            Self::IsProcessAlive(pid) => build(local(net, &pid)?.is_some()),
            // The resolve function is a fun, which only a BEAM can run.
            Self::ResolveConflict(function) if caller.node() != runtime.node() => {
                process.erpc(caller.node(), function, None).await.map_err(|_| "noconnection")?
            }
            Self::ResolveConflict(_) => return Err("badarg"),
            Self::Describe(pid) => {
                build(local(net, &pid).ok().flatten().map(|cell| describe(&cell)))
            }
        })
    }
}

/// The living process with this pid, which must be of this node.
fn local(net: &Net, pid: &Term) -> Result<Option<Arc<Cell>>, &'static str> {
    match pid.pid() {
        Some(pid) if pid.node() == net.runtime.node() => Ok(net.runtime.living(&pid)),
        _ => Err("badarg"),
    }
}

/// All the connections of a hidden node are hidden.
fn nodes(net: &Net, kinds: &Term) -> Outcome {
    let mut nodes = Vec::new();
    for kind in kinds.list().unwrap_or_else(|| vec![kinds.clone()]) {
        let kind = kind.atom().ok_or("badarg")?;
        if !["visible", "hidden", "connected", "this", "known"].contains(&kind.as_str()) {
            return Err("badarg");
        }
        if matches!(kind.as_str(), "hidden" | "connected" | "known") {
            nodes.extend(net.nodes());
        }
        if matches!(kind.as_str(), "this" | "known") {
            nodes.push(net.runtime.node().clone());
        }
    }
    nodes.sort();
    nodes.dedup();
    Ok(build(nodes))
}

/// Rust's allocator keeps no account by kind, so there is only `total`.
fn memory(kinds: Option<Term>) -> Outcome {
    let total = resident_bytes().ok_or("notsup")?;
    match kinds {
        None => Ok(build([("total", total)])),
        Some(kind) if kind.is_atom("total") => Ok(build(total)),
        Some(kinds) if kinds == build(["total"]) => Ok(build([("total", total)])),
        Some(_) => Err("notsup"),
    }
}

fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let (_, rest) = status.split_once("VmRSS:")?;
    Some(rest.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

fn describe(cell: &Cell) -> Term {
    let queue = cell.mailbox_len();
    let supervisor = cell.kind.role() == "supervisor";
    build(Map(&[("name", &cell.kind.label), ("queue", &queue), ("supervisor", &supervisor)]))
}
