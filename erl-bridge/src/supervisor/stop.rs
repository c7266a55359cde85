//! Stops children, and finds out how they ended.

use std::time::Duration;

use foldhash::HashMap;
use tokio::time::{Instant, timeout_at};

use super::policy::{Key, Stopping};
use super::spec::{Restart, Shutdown};
use crate::process::{Process, reason};
use crate::term::{Pid, Term};

/// How many milliseconds pass between the looks for the `'EXIT'` of a child that was found dead.
const PAUSES: [u64; 5] = [0, 1, 4, 16, 64];

/// A child that ended otherwise than it was asked to.
pub(super) struct Complaint {
    pub(super) key: Key,
    pub(super) pid: Pid,
    pub(super) reason: Term,
}

impl Stopping {
    /// The exit signal that the child is sent, and how long it has before it is killed.
    fn terms(&self) -> (&'static str, Option<Duration>) {
        match (self.spec.shutdown, &self.live.keeper) {
            (Shutdown::BrutalKill, None) => ("kill", None),
            (Shutdown::Timeout(time), None) => ("shutdown", Some(time)),
            // A keeper applies the shutdown time itself. Killing it would only orphan its child.
            _ => ("shutdown", None),
        }
    }

    fn complaint(&self, reason: Term) -> Option<Complaint> {
        let asked = if self.spec.shutdown == Shutdown::BrutalKill { "killed" } else { "shutdown" };
        let may_end = self.spec.restart != Restart::Permanent && reason::is_clean(&reason);
        if reason.is_atom(asked) || may_end {
            return None;
        }
        Some(Complaint { key: self.key, pid: self.live.pid.clone(), reason })
    }
}

/// Stops children side by side, each in its own time.
pub(super) async fn stop(supervisor: &Process, mut children: Vec<Stopping>) -> Vec<Complaint> {
    children.sort_by_key(|child| child.terms().1.unwrap_or(Duration::MAX));
    let mut downs = Vec::with_capacity(children.len());
    for child in &children {
        downs.push(supervisor.watch(child.live.linked()));
        supervisor.exit(child.live.linked(), child.terms().0);
        // Other supervisors share this thread.
        tokio::task::consume_budget().await;
    }

    // No unlink follows: each link ends with its child, and an exit of an unknown pid is ignored.
    let signalled = Instant::now();
    let mut ends = Vec::with_capacity(children.len());
    let mut killed = Vec::new();
    for (child, down) in children.iter().zip(downs) {
        let mut down = Box::pin(down.down());
        let ended = match child.terms().1.and_then(|time| signalled.checked_add(time)) {
            Some(deadline) => timeout_at(deadline, &mut down).await,
            None => Ok((&mut down).await),
        };
        match ended {
            Ok(reason) => ends.push((child, reason)),
            Err(_) => {
                supervisor.exit(child.live.linked(), "kill");
                killed.push((child, down));
            }
        }
    }
    for (child, down) in killed {
        ends.push((child, down.await));
    }

    find_true_reasons(supervisor, &mut ends).await;
    ends.into_iter().filter_map(|(child, reason)| child.complaint(reason)).collect()
}

/// A monitor says `noproc` of a child that had already ended. Why it did is in its `'EXIT'`, which
/// nearly always waits in the mailbox. It is late if the child was still exiting, and never comes if
/// the child had unlinked itself.
async fn find_true_reasons(supervisor: &Process, ends: &mut [(&Stopping, Term)]) {
    let mut unknown: HashMap<&Pid, &mut Term> = ends
        .iter_mut()
        .filter(|(_, reason)| reason.is_atom("noproc"))
        .map(|(child, reason)| (child.live.linked(), reason))
        .collect();
    for pause in PAUSES {
        if unknown.is_empty() {
            return;
        }
        if pause > 0 {
            tokio::time::sleep(Duration::from_millis(pause)).await;
        }
        let is_awaited =
            |message: &Term| exit_in(message).is_some_and(|(from, _)| unknown.contains_key(&from));
        let exits = supervisor.cell.take_messages(is_awaited);
        // A child may have sent exit signals while it lived. Its last is the one that tells.
        for (from, reason) in exits.iter().rev().filter_map(exit_in) {
            if let Some(slot) = unknown.remove(&from) {
                *slot = reason;
            }
        }
    }
}

fn exit_in(message: &Term) -> Option<(Pid, Term)> {
    let [from, reason] = message.tagged("EXIT")?;
    Some((from.pid()?, reason))
}
