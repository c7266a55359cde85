//! Stops a host's processes in order, and waits for their states to be dropped.

use std::cmp::Reverse;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use foldhash::HashSet;

use super::Host;
use crate::process::cell::Cell;
use crate::process::effect::Role;
use crate::term::Pid;
use crate::term::put::build;

/// A process that a proxy has placed on a host.
pub struct Placed {
    pub(super) cell: Arc<Cell>,
    pub(super) parent: Option<Pid>,
    pub(super) order: u64,
}

impl Host {
    /// Stops these processes as a supervisor would, the newest first, and waits until they and all
    /// that had ended before are dropped. Frames must go on flowing meanwhile.
    ///
    /// Each may take half of the time that is left, so one that hangs leaves time for the others.
    /// The last tenth of `limit` is kept for dropping states.
    pub(crate) fn shut_down(
        &self,
        mut placed: Vec<Placed>,
        limit: Duration,
    ) -> impl Future<Output = ()> + Send + use<> {
        let runtime = self.runtime.clone();
        async move {
            let began = Instant::now();
            placed.sort_by_key(|placed| Reverse(placed.order));
            let supervisors: HashSet<&Pid> = placed
                .iter()
                .filter(|placed| placed.cell.kind().role() == Role::Supervisor)
                .map(|placed| placed.cell.pid())
                .collect();
            let is_root = |placed: &&Placed| {
                !placed.parent.as_ref().is_some_and(|parent| supervisors.contains(parent))
            };
            let kill = |cell: &Arc<Cell>| cell.exit(build(("host_down", "killed")));
            for Placed { cell, parent, .. } in placed.iter().filter(is_root) {
                if cell.stop_with_host(parent.as_ref().unwrap_or(cell.pid())) {
                    let time = (limit / 10 * 9).saturating_sub(began.elapsed()) / 2;
                    runtime.exiting().wait(time, || cell.is_gone()).await;
                    kill(cell);
                }
            }
            // These are the children of supervisors that ran out of time.
            for Placed { cell, .. } in &placed {
                kill(cell);
            }
            runtime.exiting().wait_for_all(limit.saturating_sub(began.elapsed())).await;
        }
    }

    /// Stops these processes in order, and blocks for at most `limit` until they and all that had
    /// ended before are dropped.
    pub fn shut_down_blocking(&self, placed: Vec<Placed>, limit: Duration) {
        let shutting_down = self.shut_down(placed, limit);
        let (done, is_done) = mpsc::channel();
        self.spawn(async move {
            shutting_down.await;
            let _ = done.send(());
        });
        let _ = is_done.recv();
    }
}
