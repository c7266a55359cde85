//! The few BEAM functions that operators, their tools and OTP itself call on any node.

use std::sync::Arc;

use super::call::Call;
use crate::node::net::Net;
use crate::process::cell::Cell;
use crate::process::effect::Role;
use crate::process::{Mfa, Name, Process};
use crate::term::put::{Map, NIL, build};
use crate::term::{Atom, Pid, Term};

/// The error is the reason that the function raises.
type Outcome = Result<Term, &'static str>;

/// What `process_info/1` lists, after the registered name.
const ITEMS: [&str; 6] =
    ["label", "message_queue_len", "links", "dictionary", "trap_exit", "group_leader"];

pub(super) enum Builtin {
    Node,
    Nodes(Term),
    Memory(Option<Term>),
    Processes,
    Registered,
    Whereis(Term),
    IsProcessAlive(Term),
    ProcessInfo(Term, Option<Term>),
    SystemInfo(Term),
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
            ("erlang", "processes", []) => Self::Processes,
            ("erlang", "registered", []) => Self::Registered,
            ("erlang", "whereis", [name]) => Self::Whereis(name.clone()),
            ("erlang", "is_process_alive", [pid]) => Self::IsProcessAlive(pid.clone()),
            ("erlang", "process_info", [pid]) => Self::ProcessInfo(pid.clone(), None),
            // The tree view asks for exactly these, and tells a C-node by the `undef`.
            ("erlang", "process_info", [_, items])
                if *items == build(["dictionary", "message_queue_len"]) =>
            {
                return None;
            }
            ("erlang", "process_info", [pid, items]) => {
                Self::ProcessInfo(pid.clone(), Some(items.clone()))
            }
            ("erlang", "system_info", [item]) => Self::SystemInfo(item.clone()),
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
            Self::Processes => {
                let mut pids: Vec<_> =
                    runtime.processes().iter().map(|cell| cell.pid().clone()).collect();
                pids.sort_by_key(|pid| pid.number);
                build(pids)
            }
            Self::Registered => {
                let cells = runtime.processes();
                build(cells.iter().filter_map(|cell| registered_name(cell)).collect::<Vec<_>>())
            }
            Self::Whereis(name) => match process.whereis(name.atom().ok_or("badarg")?).await {
                Some(pid) => build(pid),
                None => "undefined".into(),
            },
            Self::IsProcessAlive(pid) => build(local(net, &pid)?.is_some()),
            Self::ProcessInfo(pid, items) => match local(net, &pid)? {
                Some(cell) => process_info(net, &cell, items)?,
                None => "undefined".into(),
            },
            Self::SystemInfo(item) if item.is_atom("process_count") => {
                build(runtime.processes().len())
            }
            Self::SystemInfo(_) => return Err("badarg"),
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

fn registered_name(cell: &Cell) -> Option<Atom> {
    cell.names().into_iter().find_map(|name| match name {
        Name::Local(name) => Some(name),
        _ => None,
    })
}

fn process_info(net: &Net, cell: &Cell, items: Option<Term>) -> Outcome {
    let name = registered_name(cell);
    let pair = |item: Atom| {
        let value = match item.as_str() {
            "registered_name" => name.as_ref().map_or_else(|| build(NIL), build),
            "label" => build(&cell.kind().label),
            "message_queue_len" => build(cell.mailbox_len()),
            "links" => build(cell.with_links(|links| links.linked())),
            "dictionary" => build(NIL),
            "trap_exit" => build(cell.with_links(|links| links.trap_exit)),
            "group_leader" => build(net.group_leader.pid()),
            _ => return Err("badarg"),
        };
        Ok(build((item, value)))
    };
    let mut pairs = Vec::new();
    let Some(items) = items else {
        if name.is_some() {
            pairs.push(pair("registered_name".into())?);
        }
        for item in ITEMS {
            pairs.push(pair(item.into())?);
        }
        return Ok(build(pairs));
    };
    // OTP has this one exception to its pairs.
    if items.is_atom("registered_name") && name.is_none() {
        return Ok(build(NIL));
    }
    if let Some(item) = items.atom() {
        return pair(item);
    }
    for item in items.list().ok_or("badarg")? {
        pairs.push(pair(item.atom().ok_or("badarg")?)?);
    }
    Ok(build(pairs))
}

fn describe(cell: &Cell) -> Term {
    let queue = cell.mailbox_len();
    let supervisor = cell.kind().role() == Role::Supervisor;
    build(Map(&[("name", &cell.kind().label), ("queue", &queue), ("supervisor", &supervisor)]))
}
