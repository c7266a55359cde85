//! Spawn requests from peers, which is also how `erpc` and `rpc` arrive. Only the library's tasks
//! and `erl_bridge_tree:native/1` can be run; anything else is `undef`.

use crate::node::net::{Net, Peer};
use crate::process::cell::Kind;
use crate::process::native::{Envelope, Signal, Spawn, Target};
use crate::process::start::launch;
use crate::process::threads::Lane;
use crate::process::{Mailbox, Start, report};
use crate::task::Job;
use crate::task::exported::{self, Ended};
use crate::term::put::{Map, NIL, build};
use crate::term::{Atom, Pid, Term};

struct Call {
    module: Atom,
    function: Atom,
    arguments: Vec<Term>,
    /// What `erpc` wants to find first in the exit reason, which is how it gets its result.
    erpc: Option<Term>,
}

impl Call {
    fn of(Spawn { module, function, arguments, .. }: Spawn) -> Self {
        let inner = |module: &Term, function: &Term, arguments: &Term, erpc| {
            Some(Self {
                module: module.atom()?,
                function: function.atom()?,
                arguments: arguments.list()?,
                erpc,
            })
        };
        let wrapped = match (module.as_str(), function.as_str(), arguments.as_slice()) {
            ("erpc", "execute_call", [tag, m, f, a]) => inner(m, f, a, Some(tag.clone())),
            ("erpc", "execute_cast", [m, f, a]) => inner(m, f, a, None),
            _ => None,
        };
        wrapped.unwrap_or(Self { module, function, arguments, erpc: None })
    }
}

pub(in crate::node) fn serve(net: &Net, peer: &Peer, from: Pid, request: Spawn) {
    let (id, link, monitor) = (request.id.clone(), request.link, request.monitor);
    let (call, library) = (Call::of(request), &net.config.library);
    let (job, lane) = match (call.module.as_str(), call.function.as_str(), &call.arguments[..]) {
        ("erl_bridge_tree", "native", [pid]) => {
            let facts = describe(net, pid);
            (Some(Job::from(async { Ok(facts) })), Lane::Control)
        }
        (_, _, arguments) if call.module == library.module => {
            (library.tasks.job(&call.function, arguments), Lane::Worker)
        }
        _ => (None, Lane::Worker),
    };
    let cell = net.runtime.new_cell(Kind::new(&call.function, lane), None);

    // The peer must hear of the process before it hears from it.
    let signal = Signal::Spawned { id: id.clone(), link, monitor, result: (&cell.pid).into() };
    peer.send(net, Envelope { from: cell.pid.clone(), to: Target::Pid(from.clone()), signal });
    for signal in
        [link.then_some(Signal::Link), monitor.then_some(Signal::Monitor(id))].into_iter().flatten()
    {
        net.runtime.deliver(Envelope {
            from: from.clone(),
            to: Target::Pid(cell.pid.clone()),
            signal,
        });
    }

    let life = move |mailbox: Mailbox, _| async move {
        let Call { module, function, arguments, erpc } = call;
        let ended = match job {
            Some(job) => exported::run(&mailbox, (&module, &function, arguments.len()), job).await,
            None => Ended::Error("undef".into(), Some(build([(module, function, arguments, NIL)]))),
        };
        let reason = match (erpc, ended) {
            (Some(tag), Ended::Return(value)) => return build((tag, "return", value)),
            (Some(tag), Ended::Exit(reason)) => return build((tag, "exit", reason)),
            (Some(tag), Ended::Error(reason, stack)) => {
                return build((tag, "error", reason, stack.unwrap_or_else(|| build(NIL))));
            }
            (None, ended) => ended.reason(),
        };
        report(&mailbox.cell, "terminating", &reason);
        reason
    };
    launch(&cell, None, None, None, async {}, Start::new(cell.kind.clone(), life).body);
}

/// What a printed tree shows of a process of this node. It waits for no worker thread.
fn describe(net: &Net, pid: &Term) -> Term {
    build(pid.pid().and_then(|pid| net.runtime.living(&pid)).map(|cell| {
        let (queue, supervisor) = (cell.mailbox_len(), cell.kind.role() == "supervisor");
        build(Map(&[("name", &cell.kind.label), ("queue", &queue), ("supervisor", &supervisor)]))
    }))
}
