//! The shared part of a process: what other threads reach when they signal it.
//!
//! Its state is private to this folder, and changes through the methods here: `messages` has the
//! mailbox, `requests` the monitors and calls, `exit` the end, `hand_over` a move, and `run` the
//! future. None of them waits for the process's own code, so a process that never yields still dies
//! on time.
//!
//! Locks are taken in this order, and never two of one kind: the directory's `links`, a `gate`, the
//! directory's `names`, a `state`, the runtime's other tables. Users' values are never dropped under
//! one, and nobody is woken under a `state`.

mod exit;
mod hand_over;
mod messages;
mod requests;
mod run;

use std::any::{Any, TypeId};
use std::sync::Arc;
use std::task::Waker;

use parking_lot::Mutex;

pub(crate) use self::exit::{Lease, Signalled};
pub(crate) use self::hand_over::{Extras, Frozen};
use self::requests::Requests;
pub(crate) use self::requests::{Key, Outcome, Payload};
use super::deadline::Timer;
use super::gate::Gate;
use super::life::Life;
use super::queue::Queue;
use super::runtime::Runtime;
use super::signals;
use crate::process::sched::executors::Executor;
use crate::process::sched::task::Schedule;
use crate::process::sched::watchdog;
use crate::process::types::address::Name;
use crate::process::types::effect::{Command, Effect, Proxy, Role};
use crate::process::types::links::Links;
use crate::process::types::maps::LazyMap;
use crate::term::{Atom, Pid, Term};

/// What is known of a process before it starts.
#[derive(Clone)]
pub(crate) struct Kind {
    /// The server's or task's name. It shows in logs, and tells incarnations of one child.
    pub(crate) label: Atom,
    pub(crate) executor: Executor,
    /// A thread of its own polls it in place of its executor, which still has its timers and subtasks.
    pub(crate) has_own_thread: bool,
    /// Calls of this type can be handed over without being encoded.
    pub(crate) call: Option<TypeId>,
    /// It replaces no earlier process, so it waits for none and none waits for it.
    pub(crate) one_off: bool,
}

impl Kind {
    pub(crate) fn new(label: impl Into<Atom>, executor: Executor) -> Self {
        Self { label: label.into(), executor, has_own_thread: false, call: None, one_off: false }
    }

    /// Of the processes that have proxies, only supervisors are on the control thread.
    pub(crate) fn role(&self) -> Role {
        match (self.executor, self.call) {
            (Executor::Control, _) => Role::Supervisor,
            (Executor::Workers, Some(_)) => Role::Server,
            (Executor::Workers, None) => Role::Process,
        }
    }
}

/// Who waits for a start.
#[derive(Clone, Copy)]
pub(crate) struct Starter {
    /// The request of a starter in this runtime. A proxy knows its own starter.
    pub(crate) request: Option<Key>,
    /// A Rust parent gets a failed start as an `Err`, and no exit signal on top of it.
    pub(crate) unlinks_on_failure: bool,
}

pub(crate) struct Cell {
    pid: Pid,
    runtime: Runtime,
    kind: Kind,
    origin: Option<Pid>,
    proxy: Option<Arc<dyn Proxy>>,
    /// It is shut, under the state's lock, when the exit reason is set.
    gate: Gate,
    state: Mutex<State>,
    schedule: Schedule,
    /// Only the thread that the scheduler lets poll takes this lock.
    life: Mutex<Life>,
}

#[derive(Default)]
struct State {
    exit: Option<Term>,
    mailbox: Queue,
    names: Vec<Name>,
    /// Until the start is acknowledged.
    starter: Option<Starter>,
    requests: Requests,
    /// Kept from one call to the next.
    timer: Option<Timer>,
    has_future: bool,
    /// Whatever else may hold the process's resources, and whom to wake at its exit.
    leases: LazyMap<u64, Option<Waker>>,
    next_lease: u64,
    /// How many of those do not count after a `normal` exit.
    linked_leases: usize,
    /// A lease on the process whose resources this one shares.
    owner: Option<Box<Lease>>,
    /// It has been asked to stop because its host does.
    host_is_stopping: bool,
    proxy_is_down: bool,
    /// Its server lives on in another cell.
    has_moved: bool,
    extras: Option<Arc<Extras>>,
    /// A proxy holds the links and monitors itself, and this only mirrors its `trap_exit`.
    links: Links,
}

impl Cell {
    pub(crate) fn new(
        runtime: &Runtime,
        pid: Pid,
        kind: Kind,
        origin: Option<Pid>,
        proxy: Option<Arc<dyn Proxy>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            pid,
            runtime: runtime.clone(),
            kind,
            origin,
            proxy,
            gate: Gate::default(),
            state: Mutex::default(),
            schedule: Schedule::default(),
            life: Mutex::default(),
        })
    }

    pub(crate) fn pid(&self) -> &Pid {
        &self.pid
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    pub(crate) fn kind(&self) -> &Kind {
        &self.kind
    }

    /// The process that started this one.
    pub(crate) fn origin(&self) -> Option<&Pid> {
        self.origin.as_ref()
    }

    #[inline]
    pub(crate) fn proxy(&self) -> Option<&dyn Proxy> {
        self.proxy.as_deref()
    }

    /// The process whose callback, subtask or blocking job is running on this thread.
    pub(crate) fn current() -> Option<Arc<Self>> {
        let process: Arc<dyn Any + Send + Sync> = watchdog::current()?;
        process.downcast().ok()
    }

    #[inline]
    pub(crate) fn is_alive(&self) -> bool {
        self.gate.is_open()
    }

    #[inline]
    pub(crate) fn has_proxy(&self) -> bool {
        self.proxy.is_some()
    }

    /// Carries out an effect, unless the process has ended.
    pub(crate) fn perform(self: &Arc<Self>, effect: Effect) {
        let Some(proxy) = &self.proxy else { return signals::perform(self, effect) };
        self.gate.pass(|| {
            if let Effect::TrapExit(trap) = effect {
                self.state.lock().links.trap_exit = trap;
            }
            proxy.perform(effect);
        });
    }

    /// Does nothing for a process that has ended or has no proxy.
    pub(crate) fn ask_proxy(&self, command: Command) {
        if let Some(proxy) = &self.proxy {
            self.gate.pass(|| proxy.command(command));
        }
    }

    #[inline]
    pub(super) fn through_gate<T>(&self, effect: impl FnOnce() -> T) -> Option<T> {
        self.gate.pass(effect)
    }

    /// Reads or changes the links of a process with no proxy. `change` takes no lock.
    pub(crate) fn with_links<T>(&self, change: impl FnOnce(&mut Links) -> T) -> T {
        change(&mut self.state.lock().links)
    }

    /// Links to a child that nobody else knows yet, so with no signal. Fails if this one has ended.
    pub(super) fn adopt(&self, child: &Self, link: bool) -> bool {
        if link {
            child.state.lock().links.link_new(self.pid.clone());
        }
        let mut state = self.state.lock();
        if link && state.exit.is_none() {
            state.links.link_new(child.pid.clone());
        }
        state.exit.is_none()
    }

    pub(crate) fn names(&self) -> Vec<Name> {
        self.state.lock().names.clone()
    }

    /// Fails if the process has ended, or if this would be its second local name.
    pub(crate) fn add_name(&self, name: &Name) -> bool {
        let mut state = self.state.lock();
        let is_local = |name: &Name| matches!(name, Name::Local(_));
        if state.exit.is_some() || is_local(name) && state.names.iter().any(is_local) {
            return false;
        }
        if !state.names.contains(name) {
            state.names.push(name.clone());
        }
        true
    }

    pub(super) fn await_ack(&self, starter: Starter) {
        self.state.lock().starter = Some(starter);
    }

    /// Ends the start with `ok`, `ignore` or an error. A process that exits first has failed.
    pub(crate) fn ack(self: &Arc<Self>, result: Term) {
        let Some(starter) = self.end_start(result.is_atom("ok")) else { return };
        match starter.request {
            Some(key) => self.answer_direct(key, Payload::Term(result)),
            None => self.ask_proxy(Command::Ack(result, self.kind.label.clone(), self.kind.role())),
        }
    }

    fn end_start(self: &Arc<Self>, succeeded: bool) -> Option<Starter> {
        let starter = self.state.lock().starter.take()?;
        if !succeeded
            && starter.unlinks_on_failure
            && let Some(parent) = &self.origin
        {
            self.perform(Effect::Unlink(parent.clone()));
        }
        Some(starter)
    }

    pub(super) fn take_timer(&self) -> Option<Timer> {
        self.state.lock().timer.take()
    }

    pub(super) fn keep_timer(&self, timer: Timer) {
        let mut state = self.state.lock();
        if state.exit.is_none() && state.timer.is_none() {
            state.timer = Some(timer);
        }
    }
}
