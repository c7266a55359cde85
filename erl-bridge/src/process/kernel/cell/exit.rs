//! A cell's end, which has three steps.
//!
//! It is *marked exiting* at once, from any thread, and is then dead to everyone. Its exit is
//! *propagated* to its links and monitors, by the proxy if it has one. It is *released* when its
//! future and every [`Lease`] on it have been dropped, and only then may its next incarnation start.

use std::sync::Arc;
use std::task::Waker;

use super::{Cell, State};
use crate::process::kernel::queue::{Message, Receiver};
use crate::process::kernel::signals;
use crate::process::sched::task;
use crate::process::types::effect::Command;
use crate::process::types::links::Links;
use crate::process::types::signal::Target;
use crate::term::put::build;
use crate::term::{Pid, Reference, Term};

/// What an exit signal did.
pub(crate) enum Signalled {
    Ignored,
    /// It is a message now, and this is whom to wake.
    Trapped(Option<Receiver>),
    /// The caller must propagate the exit.
    MarkedExiting,
}

impl State {
    pub(super) fn holds_resources(&self) -> bool {
        let is_normal = self.exit.as_ref().is_some_and(|reason| reason.is_atom("normal"));
        let is_leased = self.leases.len() > if is_normal { self.linked_leases } else { 0 };
        (self.has_future || is_leased) && !self.has_moved
    }
}

impl Cell {
    /// Ends the process at once. Its futures are dropped when their threads get to it.
    pub(crate) fn exit(self: &Arc<Self>, mut reason: Term) {
        let mut state = self.state.lock();
        if state.host_is_stopping && reason.is_atom("shutdown") {
            // Nobody on the BEAM asked for this, so even a transient child must be restarted.
            reason = build(("host_down", reason));
        }
        if !self.mark_exiting(&mut state, &reason) {
            return;
        }
        drop(state);
        let Some(proxy) = &self.proxy else { return signals::propagate_exit(self) };
        self.gate.drain();
        proxy.command(Command::Stop(reason));
        self.cancel_futures();
    }

    /// Ends a process whose proxy has already died.
    pub(crate) fn proxy_down(self: &Arc<Self>) {
        let mut state = self.state.lock();
        state.proxy_is_down = true;
        let was_alive = self.mark_exiting(&mut state, &"killed".into());
        drop(state);
        if was_alive {
            self.cancel_futures();
        } else {
            self.runtime.exiting().notify();
        }
    }

    /// Does to a process with a proxy what a supervisor's shutdown would. `parent` is its own pid
    /// if it has none, as for a `gen_server`. Returns whether it was only asked.
    pub(crate) fn stop_with_host(self: &Arc<Self>, parent: &Pid) -> bool {
        let mut state = self.state.lock();
        state.host_is_stopping = true;
        let traps = state.links.trap_exit;
        drop(state);
        if traps {
            let _ = self.push(Message::Term(build(("EXIT", parent, "shutdown"))));
        } else {
            self.exit("shutdown".into());
        }
        traps
    }

    /// Takes an exit signal for a process with no proxy, from a link or from `exit/2`.
    pub(crate) fn exit_signal(&self, from: Pid, reason: Term, linked: bool) -> Signalled {
        let mut state = self.state.lock();
        if linked && !state.links.exit_arrived(&from) || state.exit.is_some() {
            return Signalled::Ignored;
        }
        if !linked && reason.is_atom("kill") {
            self.mark_exiting(&mut state, &"killed".into());
        } else if state.links.trap_exit {
            let message = Message::Term(build(("EXIT", from, reason)));
            return Signalled::Trapped(state.mailbox.push(message));
        } else if reason.is_atom("normal") && from != self.pid {
            return Signalled::Ignored;
        } else {
            self.mark_exiting(&mut state, &reason);
        }
        Signalled::MarkedExiting
    }

    /// Returns false if the process was already exiting.
    fn mark_exiting(&self, state: &mut State, reason: &Term) -> bool {
        if state.exit.is_some() {
            return false;
        }
        state.exit = Some(reason.clone());
        if state.holds_resources() {
            self.runtime.exiting().insert(self, &state.names);
        }
        self.gate.shut();
        true
    }

    /// Returns those whom the exit must be told to. Any that come later are answered `noproc`.
    pub(crate) fn begin_propagating(&self) -> Links {
        self.gate.drain();
        let links = &mut self.state.lock().links;
        let taken = std::mem::take(links);
        links.propagated = true;
        taken
    }

    /// Lets every future of a dead process see that it is, and returns whom it still monitored.
    pub(crate) fn cancel_futures(self: &Arc<Self>) -> Vec<(Reference, Target)> {
        let mut state = self.state.lock();
        let wakers: Vec<_> = state.leases.values_mut().filter_map(Option::take).collect();
        let receiver = state.mailbox.take_receiver();
        let monitored = state.requests.take_sent();
        let _timer = state.timer.take();
        let _owner = (!state.holds_resources()).then(|| state.owner.take());
        drop(state);
        // The task drops the future, since that may take longer than a scheduler has.
        task::wake_task(self);
        wakers.into_iter().for_each(Waker::wake);
        self.wake_receiver(receiver);
        self.runtime.exiting().notify();
        monitored.collect()
    }

    /// Something of the process has been dropped, and `note` takes it off the state.
    pub(super) fn release<T>(&self, note: impl FnOnce(&mut State) -> T) {
        let mut state = self.state.lock();
        let _noted = note(&mut state);
        if state.exit.is_none() || state.holds_resources() {
            return drop(state);
        }
        self.runtime.exiting().remove(self, &state.names);
        let _owner = state.owner.take();
        drop(state);
        self.runtime.exiting().notify();
    }

    /// Whether all of the process has been dropped, and its proxy has carried out its last effect.
    pub(crate) fn is_gone(&self) -> bool {
        let state = self.state.lock();
        state.proxy_is_down && !state.holds_resources()
    }

    /// Keeps the lease until this process is released.
    pub(crate) fn hold_owner(&self, owner: Lease) {
        self.state.lock().owner = Some(Box::new(owner));
    }

    pub(crate) fn exit_reason(&self) -> Option<Term> {
        self.state.lock().exit.clone()
    }
}

/// Stands for something that may hold a process's resources: a subtask, a blocking job, or another
/// process that ends with it.
pub(crate) struct Lease {
    cell: Arc<Cell>,
    key: u64,
    is_linked: bool,
}

impl Lease {
    pub(crate) fn new(cell: &Arc<Cell>) -> Self {
        Self::take(cell, false)
    }

    /// For a linked process, which a `normal` exit does not end.
    pub(crate) fn unless_normal(cell: &Arc<Cell>) -> Self {
        Self::take(cell, true)
    }

    fn take(cell: &Arc<Cell>, is_linked: bool) -> Self {
        let mut state = cell.state.lock();
        state.next_lease += 1;
        state.linked_leases += usize::from(is_linked);
        let key = state.next_lease;
        state.leases.insert(key, None);
        if state.exit.is_some() && state.holds_resources() {
            cell.runtime.exiting().insert(cell, &state.names);
        }
        Self { cell: cell.clone(), key, is_linked }
    }

    pub(crate) fn cell(&self) -> &Arc<Cell> {
        &self.cell
    }

    pub(crate) fn wake_at_exit(&self, waker: &Waker) {
        let _earlier = self.cell.state.lock().leases.insert(self.key, Some(waker.clone()));
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.cell.release(|state| {
            state.linked_leases -= usize::from(self.is_linked);
            state.leases.remove(&self.key)
        });
    }
}
