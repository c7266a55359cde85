//! The processes that every node runs, for its peers and for its own processes.

mod builtin;
mod call;
mod global;
mod hosting;
mod logs;
mod output;
mod rex;
pub(super) mod spawn;

use std::sync::Arc;

use anyhow::Result;
use tokio::sync::mpsc::UnboundedReceiver;

use super::net::{Lookup, Net};
use crate::process::caller::ReturnAddress;
use crate::process::cell::{Cell, Kind};
use crate::process::start::launch;
use crate::process::threads::Lane;
use crate::process::{Caller, Mailbox, Start};

pub(super) struct Services {
    processes: Vec<Arc<Cell>>,
}

impl Services {
    /// They must exist, under their names, before the first peer is let in.
    pub(super) fn start(net: &Arc<Net>, lookups: UnboundedReceiver<Lookup>) -> Self {
        let named = |name: &'static str| net.runtime.new_named_cell(Kind::new(name, Lane::Control));
        let for_hosting = net.clone();
        let for_global = net.clone();
        let for_rex = net.clone();
        let processes = vec![
            run(named("rex"), |mailbox| rex::serve(mailbox, for_rex)),
            run(named("erl_bridge_host"), |mailbox| hosting::serve(mailbox, for_hosting)),
            run(named("erl_bridge_global"), |mailbox| global::serve(mailbox, for_global, lookups)),
            run(net.group_leader.clone(), output::serve),
            run(named("logger_proxy"), logs::serve),
            run(named("net_kernel"), kernel),
        ];
        Self { processes }
    }

    pub(super) fn stop(&self) {
        for process in &self.processes {
            process.exit("shutdown".into());
        }
    }
}

fn run<F: Future<Output = Result<()>> + Send + 'static>(
    cell: Arc<Cell>,
    service: impl FnOnce(Mailbox) -> F + Send + 'static,
) -> Arc<Cell> {
    launch(&cell, None, None, None, async {}, Start::plain(cell.kind.clone(), service).body);
    cell
}

/// Answers `net_adm:ping`, which disconnects a node that gives any other answer.
async fn kernel(mut mailbox: Mailbox) -> Result<()> {
    loop {
        let Some([from, request]) = mailbox.recv().await?.tagged("$gen_call") else { continue };
        let Some(from) = ReturnAddress::from_term(&from) else { continue };
        let caller = Caller::new(&mailbox, from);
        match request.tagged::<1>("is_auth") {
            Some(_) => caller.answer("yes"),
            None => caller.answer(("error", "notsup")),
        }
    }
}
