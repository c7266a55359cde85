//! Spawn requests from peers, which is also how `erpc` and `rpc:call` arrive.

use std::sync::Arc;

use super::call::{Call, Spawned};
use crate::node::net::{Net, Peer};
use crate::process::types::signal::{Envelope, Signal, Spawn, Target};
use crate::term::{Pid, Term};

pub(in crate::node) fn serve(net: &Arc<Net>, peer: &Peer, from: Pid, request: Spawn) {
    let Spawn { id, module, function, arguments, link, monitor } = request;
    let (call, tag) = unwrap_erpc(Call { module, function, arguments });
    let process = Spawned::new(net, call);
    let pid = process.pid();

    // The peer must hear of the process before it hears from it.
    let signal = Signal::Spawned { id: id.clone(), link, monitor, result: pid.into() };
    peer.send(net, Envelope { from: pid.clone(), to: Target::Pid(from.clone()), signal });
    let deliver = |signal| {
        net.runtime.deliver(Envelope { from: from.clone(), to: Target::Pid(pid.clone()), signal });
    };
    if link {
        deliver(Signal::Link);
    }
    if monitor {
        deliver(Signal::Monitor(id));
    }
    process.run(net, from, tag);
}

/// The call that `erpc` has wrapped, and the tag under which it wants the result.
fn unwrap_erpc(outer: Call) -> (Call, Option<Term>) {
    let (inner, tag) = match (outer.module.as_str(), outer.function.as_str(), &outer.arguments[..])
    {
        ("erpc", "execute_call", [tag, m, f, a]) => (Call::read(m, f, a), Some(tag.clone())),
        ("erpc", "execute_cast", [m, f, a]) => (Call::read(m, f, a), None),
        _ => (None, None),
    };
    match inner {
        Some(inner) => (inner, tag),
        None => (outer, None),
    }
}
