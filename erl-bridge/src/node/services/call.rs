//! Runs a function for a peer, in a process of its own. Only the library's tasks and the functions
//! of [`builtin`] exist; any other is `undef`.

use std::sync::Arc;

use super::builtin::Builtin;
use crate::node::net::Net;
use crate::process::cell::{Cell, Kind};
use crate::process::kernel::launch::Launch;
use crate::process::sched::executors::Executor;
use crate::process::{Mailbox, Start, report};
use crate::task::Job;
use crate::task::exported::{self, Ended};
use crate::term::put::{NIL, build};
use crate::term::{Atom, Pid, Term};

pub(super) struct Call {
    pub(super) module: Atom,
    pub(super) function: Atom,
    pub(super) arguments: Vec<Term>,
}

impl Call {
    pub(super) fn read(module: &Term, function: &Term, arguments: &Term) -> Option<Self> {
        Some(Self {
            module: module.atom()?,
            function: function.atom()?,
            arguments: arguments.list()?,
        })
    }
}

enum Function {
    Task(Job<Term>),
    Builtin(Builtin),
    Undefined,
}

/// The process of a call. It can be linked to and monitored before it runs.
pub(super) struct Spawned {
    cell: Arc<Cell>,
    call: Call,
    function: Function,
}

impl Spawned {
    pub(super) fn new(net: &Net, call: Call) -> Self {
        let library = &net.config.library;
        let function = if call.module == library.module
            && let Some(job) = library.tasks.job(&call.function, &call.arguments)
        {
            Function::Task(job)
        } else if let Some(builtin) = Builtin::find(&call) {
            Function::Builtin(builtin)
        } else {
            Function::Undefined
        };
        // An operator needs an answer most when every worker is stuck.
        let executor = if matches!(function, Function::Task(_)) {
            Executor::Workers
        } else {
            Executor::Control
        };
        Self {
            cell: net.runtime.new_cell(Kind::new(&call.function, executor), None),
            call,
            function,
        }
    }

    pub(super) fn pid(&self) -> &Pid {
        self.cell.pid()
    }

    /// With a `tag`, the process exits with its result as for `erpc`: `{Tag, return, Value}`,
    /// `{Tag, exit, Reason}` or `{Tag, error, Reason, Stack}`.
    pub(super) fn run(self, net: &Arc<Net>, caller: Pid, tag: Option<Term>) {
        let Self { cell, call, function } = self;
        let net = net.clone();
        let life = move |mailbox: Mailbox, _| async move {
            let raise = |reason: &'static str| {
                let stack = [(&call.module, &call.function, &call.arguments, NIL)];
                Ended::Error(reason.into(), Some(build(stack)))
            };
            let ended = match function {
                Function::Task(job) => {
                    let name = (&call.module, &call.function, call.arguments.len());
                    exported::run(&mailbox, name, job).await
                }
                Function::Builtin(builtin) => match builtin.run(&net, &mailbox, &caller).await {
                    Ok(value) => Ended::Return(value),
                    Err(reason) => raise(reason),
                },
                Function::Undefined => raise("undef"),
            };
            let Some(tag) = tag else {
                let reason = ended.reason();
                report(&mailbox.cell, "terminating", &reason);
                return reason;
            };
            match ended {
                Ended::Return(value) => build((tag, "return", value)),
                Ended::Exit(reason) => build((tag, "exit", reason)),
                Ended::Error(reason, Some(stack)) => build((tag, "error", reason, stack)),
                Ended::Error(reason, None) => build((tag, "error", reason, NIL)),
            }
        };
        Start::new(cell.kind().clone(), life).launch(&cell, Launch::default());
    }
}
