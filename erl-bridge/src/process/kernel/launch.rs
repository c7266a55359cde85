//! Takes a new process from its cell to its first callback.

use std::sync::Arc;
use std::time::Duration;

use super::cell::{Cell, Kind, Lease, Starter};
use super::incarnation;
use super::life::Life;
use super::request::Pending;
use super::scope::DropOnWorker;
use crate::process::types::address::Name;
use crate::term::Pid;
use crate::term::put::build;

/// Makes a [`Life`] from the cell and the linked parent. It runs no code of the user's.
pub(crate) type Body = Box<dyn FnOnce(Arc<Cell>, Option<Pid>) -> Life + Send>;

/// A process to be started: [`Start::server`], [`Start::supervisor`] or [`Start::process`].
#[must_use = "pass it to `start_link`"]
pub struct Start {
    pub(crate) kind: Kind,
    pub(crate) body: DropOnWorker<Body>,
    pub(crate) name: Option<Name>,
    pub(crate) timeout: Option<Duration>,
    /// A lease on the process whose resources the new one shares. It is dropped after the body.
    pub(crate) owner: Option<Lease>,
    /// Its polls are short and run no code of the user's, so a proxy in the VM makes them itself.
    pub(crate) is_brief: bool,
}

/// The circumstances of a start.
#[derive(Default)]
pub(crate) struct Launch {
    pub(crate) starter: Option<Starter>,
    pub(crate) parent: Option<Pid>,
    pub(crate) inline: bool,
    /// Those that may have died a moment ago without this runtime having heard of it.
    pub(crate) possible_predecessors: Vec<Arc<Cell>>,
    /// It goes on from another cell, and so has no predecessor.
    pub(crate) is_moving: bool,
}

impl Start {
    /// Runs the process in `cell`: it takes its name, waits for its predecessors, and lives.
    pub(crate) fn launch(self, cell: &Arc<Cell>, launch: Launch) {
        let Self { body, name, owner, .. } = self;
        let Launch { starter, parent, inline, possible_predecessors, is_moving } = launch;
        if let Some(starter) = starter {
            cell.await_ack(starter);
        }
        if let Some(owner) = owner {
            cell.hold_owner(owner);
        }
        let body = body.into_inner();
        let is_free = || possible_predecessors.is_empty() && !incarnation::must_wait(cell);
        if is_moving || name.is_none() && is_free() {
            // With nothing to wait for, it needs no future around its own.
            return cell.run(body(cell.clone(), parent), inline);
        }
        let prepared = prepare(cell.clone(), name, possible_predecessors);
        let life =
            async move { prepared.await.map(|cell| body(cell, parent)).ok_or("normal".into()) };
        cell.run(Life::running(life), inline);
    }

    /// Starts a child of a process with no proxy. Returns its pid and the request that it
    /// acknowledges, or `None` if the starter has ended.
    pub(crate) fn launch_under(
        self,
        starter: &Arc<Cell>,
        link: bool,
    ) -> Option<(Pid, Pending<'_>)> {
        let child = starter.runtime().new_cell(self.kind.clone(), Some(starter.pid().clone()));
        let key = child.expect_direct();
        if !starter.adopt(&child, link) {
            child.exit("normal".into());
            return None;
        }
        let launch = Launch {
            starter: Some(Starter { request: Some(key), unlinks_on_failure: link }),
            parent: link.then(|| starter.pid().clone()),
            ..Launch::default()
        };
        self.launch(&child, launch);
        Some((child.pid().clone(), Pending::direct(starter, child, key)))
    }
}

/// Gives the cell back if the process may go on. If not, the starter has been told why.
async fn prepare(
    cell: Arc<Cell>,
    name: Option<Name>,
    possible_predecessors: Vec<Arc<Cell>>,
) -> Option<Arc<Cell>> {
    if let Some(name) = name.map(Name::plain) {
        let refusal = match cell.register(name.clone()).await {
            Some(holder) if holder == *cell.pid() => None,
            Some(holder) => Some(build(("already_started", holder))),
            None => Some(build(("cannot_register", name))),
        };
        if let Some(reason) = refusal {
            cell.ack(build(("error", reason)));
            return None;
        }
    }
    incarnation::wait_for_predecessors(&cell, possible_predecessors).await;
    Some(cell)
}
