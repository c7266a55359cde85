//! The shared part of a process: what other threads reach when they signal it.
//!
//! Nothing here waits for the process's own code, so a process that never yields still dies on time.
//!
//! Locks are taken in this order, and never two of one kind: the runtime's `ties`, a `gate`, the
//! runtime's `names`, a `state`, the runtime's other tables. Users' values are never dropped under
//! one.
//!
//! The gate is held while an effect leaves and is shut before the exit is announced. So whatever a
//! process sent arrives before its exit, and nothing arrives after.

use std::any::TypeId;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::oneshot;

use super::Name;
use super::bound::Bound;
use super::call::Outcome;
use super::deadline::Timer;
use super::direct::Owed;
use super::effect::{Duty, Effect, Level, Proxy};
use super::mailbox::Message;
use super::native::{self, Target, Ties};
use super::runtime::Runtime;
use super::start::Starter;
use super::tables::Seldom;
use super::threads::Lane;
use super::turn::{Stage, Turns};
use crate::term::put::build;
use crate::term::{Atom, Pid, Reference, Term};

/// What is known of a process before it starts.
#[derive(Clone)]
pub(crate) struct Kind {
    /// The server's or task's name. It shows in logs, and tells incarnations of one child.
    pub(crate) label: Atom,
    pub(crate) lane: Lane,
    /// Calls of this type can be handed over without being encoded.
    pub(crate) call: Option<TypeId>,
    /// It replaces no earlier process, so it waits for none and none waits for it.
    pub(crate) one_off: bool,
}

impl Kind {
    pub(crate) fn new(label: impl Into<Atom>, lane: Lane) -> Self {
        Self { label: label.into(), lane, call: None, one_off: false }
    }

    /// Of the processes that have proxies, only supervisors are on the control lane.
    pub(crate) fn role(&self) -> &'static str {
        match (self.lane, self.call) {
            (Lane::Control, _) => "supervisor",
            (Lane::Worker, Some(_)) => "server",
            (Lane::Worker, None) => "process",
        }
    }
}

pub(crate) struct Cell {
    pub(crate) pid: Pid,
    pub(crate) runtime: Runtime,
    pub(crate) kind: Kind,
    /// The process that started this one.
    pub(crate) origin: Option<Pid>,
    pub(crate) proxy: Option<Arc<dyn Proxy>>,
    /// Mirrors `state.exit.is_none()`, for readers that need no lock.
    alive: AtomicBool,
    pub(super) gate: Mutex<()>,
    pub(super) state: Mutex<State>,
    pub(super) turns: Turns,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) exit: Option<Term>,
    pub(super) stage: Stage,
    pub(super) mailbox: VecDeque<Message>,
    pub(super) bound: Option<Box<Bound>>,
    pub(super) receiver: Option<Waker>,
    pub(super) names: Vec<Name>,
    /// Until the start is acknowledged.
    pub(super) starter: Option<Starter>,
    /// This process's monitors and requests.
    pub(super) watches: Seldom<Reference, Watch>,
    pub(super) owed: Owed,
    /// Kept from one call to the next.
    pub(super) timer: Option<Timer>,
    /// The subtasks and blocking jobs that are not yet dropped.
    pub(super) holders: Seldom<u64, Option<Waker>>,
    pub(super) next_holder: u64,
    /// Unused where a proxy holds the links and monitors.
    pub(super) ties: Ties,
}

#[derive(Default)]
pub(super) struct Watch {
    /// What a native process must tell when it withdraws.
    pub(super) target: Option<Target>,
    /// Where a request's outcome goes. A plain monitor gets a `'DOWN'` message instead.
    pub(super) waiter: Option<oneshot::Sender<Outcome>>,
}

impl State {
    /// Whether anything is left that may hold the process's resources.
    fn holds(&self) -> bool {
        !self.holders.is_empty() || !matches!(self.stage, Stage::Empty)
    }

    /// Adds a message that no bound applies to. Returns whom to wake once the lock is released.
    #[inline]
    #[must_use]
    pub(super) fn push(&mut self, message: Message) -> Option<Waker> {
        self.mailbox.push_back(message);
        self.receiver.take()
    }
}

impl Cell {
    pub(crate) fn new(
        runtime: &Runtime,
        pid: Pid,
        kind: Kind,
        origin: Option<Pid>,
        proxy: Option<Arc<dyn Proxy>>,
    ) -> Arc<Self> {
        let (runtime, alive) = (runtime.clone(), AtomicBool::new(true));
        let (gate, state, turns) = Default::default();
        Arc::new(Self { pid, runtime, kind, origin, proxy, alive, gate, state, turns })
    }

    #[inline]
    pub(crate) fn is_alive(&self) -> bool {
        self.alive.load(Ordering::Acquire)
    }

    #[inline]
    pub(crate) fn has_proxy(&self) -> bool {
        self.proxy.is_some()
    }

    /// Carries out an effect, unless the process has ended.
    pub(crate) fn perform(self: &Arc<Self>, effect: Effect) {
        match &self.proxy {
            Some(proxy) => drop(self.through_gate(|| proxy.perform(effect))),
            None => native::perform(self, effect),
        }
    }

    /// Does nothing for a process that has ended or has no proxy.
    pub(crate) fn ask_proxy(&self, duty: Duty) {
        if let Some(proxy) = &self.proxy {
            self.through_gate(|| proxy.ask(duty));
        }
    }

    pub(super) fn through_gate<T>(&self, leave: impl FnOnce() -> T) -> Option<T> {
        let gate = self.gate.lock();
        if self.is_alive() {
            return Some(leave());
        }
        drop(gate);
        None
    }

    /// Writes to the BEAM's logger if the process was started from there, and else to `tracing`.
    pub(crate) fn log(&self, level: Level, text: String) {
        match (&self.proxy, level) {
            (Some(proxy), _) => proxy.log(level.frame(&text), self.is_alive()),
            (None, Level::Warning | Level::Report) => {
                tracing::warn!(target: "erl_bridge", "{text}")
            }
            (None, Level::Error) => {
                tracing::error!(target: "erl_bridge", "{text}")
            }
        }
    }

    /// The process in the words of a log line.
    pub(crate) fn describe(&self) -> String {
        match self.state.lock().names.first() {
            Some(name) => format!("{} {} ({})", self.kind.label, self.pid, build(name).brief()),
            None => format!("{} {}", self.kind.label, self.pid),
        }
    }

    /// Gives the message back if the process has ended.
    pub(crate) fn push(self: &Arc<Self>, message: Message) -> Result<(), Message> {
        self.push_quietly(message).map(|receiver| receiver.into_iter().for_each(Waker::wake))
    }

    /// Returns whom to wake, so that a run of messages can be added first.
    #[inline]
    pub(crate) fn push_quietly(
        self: &Arc<Self>,
        message: Message,
    ) -> Result<Option<Waker>, Message> {
        let state = self.state.lock();
        if state.exit.is_some() {
            return Err(message);
        }
        Ok(self.enqueue(state, message))
    }

    /// Releases the lock, and returns whom to wake.
    #[inline]
    #[must_use]
    pub(super) fn enqueue(
        self: &Arc<Self>,
        mut state: MutexGuard<'_, State>,
        message: Message,
    ) -> Option<Waker> {
        if state.bound.is_some() {
            self.enqueue_within_bound(state, message);
            return None;
        }
        if state.mailbox.capacity() == 0 {
            // Most processes never have two messages waiting.
            state.mailbox = VecDeque::with_capacity(1);
        }
        state.push(message)
    }

    /// It wakes the process at once, which must not lose messages for having been left asleep.
    #[inline(never)]
    fn enqueue_within_bound(self: &Arc<Self>, mut state: MutexGuard<'_, State>, message: Message) {
        let (spill, receiver) = (state.admit(message), state.receiver.take());
        drop(state);
        receiver.into_iter().for_each(Waker::wake);
        spill.into_iter().for_each(|spill| spill.settle(self));
    }

    pub(crate) fn mailbox_len(&self) -> usize {
        self.state.lock().mailbox.len()
    }

    /// Tells telemetry on the BEAM of something that this process did, if it has a proxy.
    pub(crate) fn emit(&self, event: &'static str, metadata: Term) {
        self.ask_proxy(Duty::Event(event, metadata));
    }

    /// Fires a monitor or fails a request, unless it was withdrawn.
    pub(crate) fn down(&self, reference: &Reference, object: Term, reason: Term) {
        let mut state = self.state.lock();
        match state.watches.remove(reference) {
            Some(Watch { waiter: Some(waiter), .. }) => {
                drop(state);
                let _ = waiter.send(Outcome::Down { object, reason });
            }
            Some(_) => {
                let down = build(("DOWN", reference, "process", object, reason));
                let receiver = state.push(Message::Term(down));
                drop(state);
                receiver.into_iter().for_each(Waker::wake);
            }
            None => {}
        }
    }

    /// Ends the process at once. Its futures are dropped when their threads get to it.
    pub(crate) fn exit(self: &Arc<Self>, reason: Term) {
        if !self.doom(&mut self.state.lock(), &reason) {
            return;
        }
        match &self.proxy {
            Some(proxy) => {
                let gate = self.gate.lock();
                proxy.ask(Duty::Stop(reason));
                drop(gate);
                self.wake_all();
            }
            None => native::bury(self),
        }
    }

    /// Ends a process whose proxy has already died.
    pub(crate) fn abandon(&self) {
        if self.doom(&mut self.state.lock(), &"killed".into()) {
            self.wake_all();
        }
    }

    /// Marks the process dead. Returns false if it already was; else the caller announces it.
    pub(super) fn doom(&self, state: &mut State, reason: &Term) -> bool {
        if state.exit.is_some() {
            return false;
        }
        state.exit = Some(reason.clone());
        if state.holds() {
            self.runtime.lingering().insert(self, &state.names);
        }
        self.alive.store(false, Ordering::Release);
        true
    }

    /// Something of the process has been dropped. After the last, the next incarnation may start.
    pub(super) fn released(&self, state: &State) {
        if state.exit.is_some() && !state.holds() {
            self.runtime.lingering().remove(self, &state.names);
        }
    }

    /// Lets every future of a dead process see that it is, and returns whom it still watched.
    pub(super) fn wake_all(&self) -> Vec<(Reference, Target)> {
        let mut state = self.state.lock();
        let mut wakers: Vec<_> = state.holders.values_mut().filter_map(Option::take).collect();
        wakers.extend(state.receiver.take());
        let (watches, _timer) = (state.watches.take_all(), state.timer.take());
        drop(state);
        self.turns.wake_task();
        wakers.into_iter().for_each(Waker::wake);
        watches.filter_map(|(id, watch)| Some((id, watch.target?))).collect()
    }

    pub(crate) fn exit_reason(&self) -> Option<Term> {
        self.state.lock().exit.clone()
    }
}
