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
use tokio::sync::watch;

use self::hosting::Phase;
use super::net::{Lookup, Net};
use crate::process::cell::{Cell, Kind};
use crate::process::kernel::launch::Launch;
use crate::process::kernel::reply_to::ReplyTo;
use crate::process::sched::executors::Executor;
use crate::process::{Caller, Mailbox, Start};

pub(super) struct Services {
    processes: Vec<Arc<Cell>>,
    hosting: watch::Sender<Phase>,
}

impl Services {
    /// They must exist, under their names, before the first peer is let in.
    pub(super) fn start(net: &Arc<Net>, lookups: UnboundedReceiver<Lookup>) -> Self {
        let named =
            |name: &'static str| net.runtime.new_named_cell(Kind::new(name, Executor::Control));
        let hosting = watch::Sender::new(Phase::Serving);
        let phase = hosting.clone();
        let for_hosting = net.clone();
        let for_global = net.clone();
        let for_rex = net.clone();
        let processes = vec![
            run(named("rex"), |mailbox| rex::serve(mailbox, for_rex)),
            run(named("erl_bridge_host"), |mailbox| hosting::serve(mailbox, for_hosting, phase)),
            run(named("erl_bridge_global"), |mailbox| global::serve(mailbox, for_global, lookups)),
            run(net.group_leader.clone(), output::serve),
            run(named("logger_proxy"), logs::serve),
            run(named("net_kernel"), kernel),
        ];
        Self { processes, hosting }
    }

    /// Takes no more placements, and stops in order what BEAM nodes have placed here.
    pub(super) async fn stop_placed(&self) {
        self.hosting.send_modify(|phase| {
            if *phase == Phase::Serving {
                *phase = Phase::Stopping;
            }
        });
        let _ = self.hosting.subscribe().wait_for(|phase| *phase == Phase::Stopped).await;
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
    Start::plain(cell.kind().clone(), service).launch(&cell, Launch::default());
    cell
}

/// Answers `net_adm:ping`, which disconnects a node that gives any other answer.
async fn kernel(mut mailbox: Mailbox) -> Result<()> {
    loop {
        let Some([from, request]) = mailbox.recv().await?.tagged("$gen_call") else { continue };
        let Some(from) = ReplyTo::from_term(&from) else { continue };
        let caller = Caller::new(&mailbox, from);
        match request.tagged::<1>("is_auth") {
            Some(_) => caller.answer("yes"),
            None => caller.answer(("error", "notsup")),
        }
    }
}
