//! The processes that every node runs, for its peers and for its own processes.

mod global;
mod hosting;
mod logs;
mod output;
pub(super) mod spawn;

use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;
use tokio::sync::mpsc::UnboundedReceiver;

pub(super) use self::global::Lookup;
use super::net::Net;
use crate::process::caller::ReturnAddress;
use crate::process::cell::{Cell, Kind};
use crate::process::start::launch;
use crate::process::threads::Lane;
use crate::process::{Caller, Mailbox, Runtime, Start};
use crate::term::Pid;

/// They exist, under their names, before the first peer is let in.
pub(super) struct Services {
    kernel: Arc<Cell>,
    hosting: Arc<Cell>,
    output: Arc<Cell>,
    logs: Arc<Cell>,
    global: Arc<Cell>,
    lookups: Mutex<Option<UnboundedReceiver<Lookup>>>,
}

impl Services {
    pub(super) fn new(runtime: &Runtime, lookups: UnboundedReceiver<Lookup>) -> Self {
        let service = |name: &'static str| runtime.new_named_cell(Kind::new(name, Lane::Control));
        Self {
            kernel: service("net_kernel"),
            hosting: service("erl_bridge_host"),
            output: service("user"),
            logs: service("logger_proxy"),
            global: service("erl_bridge_global"),
            lookups: Mutex::new(Some(lookups)),
        }
    }

    /// The group leader of what this node spawns on others.
    pub(super) fn leader(&self) -> &Pid {
        &self.output.pid
    }

    pub(super) fn stop(&self) {
        for service in [&self.hosting, &self.global, &self.output, &self.logs, &self.kernel] {
            service.exit("shutdown".into());
        }
    }
}

pub(super) fn start(net: &Arc<Net>) {
    fn run<F: Future<Output = Result<()>> + Send + 'static>(
        cell: &Arc<Cell>,
        service: impl FnOnce(Mailbox) -> F + Send + 'static,
    ) {
        launch(cell, None, None, None, async {}, Start::plain(cell.kind.clone(), service).body);
    }
    let (services, for_hosting, for_global) = (&net.services, net.clone(), net.clone());
    run(&services.kernel, kernel);
    run(&services.output, output::serve);
    run(&services.logs, logs::serve);
    run(&services.hosting, |mailbox| hosting::serve(mailbox, for_hosting));
    if let Some(lookups) = services.lookups.lock().take() {
        run(&services.global, |mailbox| global::serve(mailbox, for_global, lookups));
    }
}

/// Answers `net_adm:ping`, which disconnects a node that gives any other answer.
async fn kernel(mut mailbox: Mailbox) -> Result<()> {
    loop {
        let Some([from, request]) = mailbox.recv().await?.tagged("$gen_call") else { continue };
        let Some(caller) = ReturnAddress::from_term(&from).map(|from| Caller::new(&mailbox, from))
        else {
            continue;
        };
        match request.tagged::<1>("is_auth") {
            Some(_) => caller.answer("yes"),
            None => caller.answer(("error", "notsup")),
        }
    }
}
