//! Delivers signals.
//!
//! What a signal causes in turn, an answer or a death, is queued and done after the sender's gate
//! is released. So no two gates are held at once, and a long chain of links needs no deep stack.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::process::kernel::cell::{Cell, Signalled};
use crate::process::kernel::queue::{Message, Receiver};
use crate::process::kernel::runtime::Runtime;
use crate::process::types::address::Name;
use crate::process::types::links::Monitor;
use crate::process::types::signal::{Envelope, Signal, Target};
use crate::term::{Atom, Pid, Term};

enum Job {
    Send(Envelope),
    PropagateExit(Arc<Cell>),
}

pub(super) struct Delivery<'r> {
    runtime: &'r Runtime,
    later: VecDeque<Job>,
    /// Those who have trapped an exit. They are woken once everyone has been told of it.
    trappers: Vec<(Arc<Cell>, Option<Receiver>)>,
}

/// Propagates the exit of a process that has just been marked exiting.
pub(crate) fn propagate_exit(cell: &Arc<Cell>) {
    let mut delivery = Delivery::new(cell.runtime());
    delivery.propagate_exit(cell);
    delivery.finish();
}

impl Runtime {
    /// Takes a signal that came from another node.
    pub(crate) fn deliver(&self, envelope: Envelope) {
        let mut delivery = Delivery::new(self);
        // The acknowledgement must leave before any new link that the process makes.
        let _links =
            matches!(envelope.signal, Signal::Unlink(_)).then(|| self.directory().links.lock());
        delivery.deliver(envelope);
        delivery.finish();
    }

    /// Fires `noconnection` on every link and monitor across a connection. `forget` removes that
    /// connection, so that links made after it belong to the next one.
    pub(crate) fn node_down(&self, node: &Atom, forget: impl FnOnce()) {
        let mut delivery = Delivery::new(self);
        let _links = self.directory().links.lock();
        forget();
        for cell in self.directory().all() {
            let linked = cell.with_links(|links| {
                links.monitored_by.retain(|monitor| monitor.pid.node != *node);
                links.links_on(node)
            });
            let requests = cell.requests_to(node);
            for from in linked {
                delivery.exit_signal(&cell, from, "noconnection".into(), true);
            }
            for id in requests {
                cell.down(&id, None, "noconnection".into());
            }
        }
        delivery.finish();
    }
}

impl<'r> Delivery<'r> {
    pub(super) fn new(runtime: &'r Runtime) -> Self {
        Self { runtime, later: VecDeque::new(), trappers: Vec::new() }
    }

    pub(super) fn finish(&mut self) {
        while let Some(job) = self.later.pop_front() {
            match job {
                Job::Send(envelope) => self.route(envelope),
                Job::PropagateExit(cell) => self.propagate_exit(&cell),
            }
        }
        while let Some((cell, receiver)) = self.trappers.pop() {
            cell.wake_receiver(receiver);
        }
    }

    pub(super) fn send(&mut self, from: &Pid, to: Target, signal: Signal) {
        self.route(Envelope { from: from.clone(), to, signal });
    }

    fn route(&mut self, envelope: Envelope) {
        if envelope.to.node() == self.runtime.node() {
            return self.deliver(envelope);
        }
        match self.runtime.network() {
            Some(network) => network.send(envelope),
            None => self.answer_for_absent(envelope, "noconnection"),
        }
    }

    fn deliver(&mut self, envelope: Envelope) {
        let directory = self.runtime.directory();
        let cell = match &envelope.to {
            Target::Pid(pid) => directory.get(pid),
            Target::Name { name, .. } => directory.whereis(&Name::Local(name.clone())),
            Target::Alias(alias) => directory.get(&self.runtime.owner(alias)),
            Target::Node(_) => None,
        };
        match cell {
            Some(cell) => self.arrive(&cell, envelope),
            None => self.answer_for_absent(envelope, "noproc"),
        }
    }

    /// Answers for a process that is not there.
    fn answer_for_absent(&mut self, Envelope { from, to, signal }: Envelope, reason: &'static str) {
        let (absent, name) = match to {
            Target::Pid(pid) => (pid, None),
            Target::Name { name, .. } => (self.runtime.pid(0), Some(name)),
            _ => (self.runtime.pid(0), None),
        };
        let signal = match signal {
            Signal::Link => Signal::LinkExit(reason.into()),
            Signal::Unlink(id) => Signal::UnlinkAck(id),
            Signal::Monitor(reference) => Signal::Down { reference, name, reason: reason.into() },
            Signal::Spawn(spawn) => {
                let result = if reason == "noproc" { "notsup" } else { reason }.into();
                Signal::Spawned { id: spawn.id, link: false, monitor: false, result }
            }
            _ => return,
        };
        self.later.push_back(Job::Send(Envelope { from: absent, to: Target::Pid(from), signal }));
    }

    fn arrive(&mut self, cell: &Arc<Cell>, Envelope { from, to, signal }: Envelope) {
        match signal {
            Signal::Message(message) => self.message(cell, message, matches!(to, Target::Alias(_))),
            Signal::LinkExit(reason) => self.exit_signal(cell, from, reason, true),
            Signal::Exit(reason) => self.exit_signal(cell, from, reason, false),
            Signal::Down { reference, reason, .. } => cell.down(&reference, None, reason),
            Signal::Spawned { id, result, .. } => match result.pid() {
                Some(pid) => drop(cell.set_target(&id, Target::Pid(pid))),
                None => cell.down(&id, None, result),
            },
            signal => cell.with_links(|links| match signal {
                _ if links.propagated => {
                    self.answer_for_absent(Envelope { from, to, signal }, "noproc")
                }
                Signal::Link => links.link_arrived(from),
                Signal::Unlink(_) => {
                    links.unlink_arrived(&from);
                    // The acknowledgement is the same whether or not the process is there.
                    self.answer_for_absent(Envelope { from, to, signal }, "noproc");
                }
                Signal::UnlinkAck(id) => links.ack_arrived(&from, id),
                Signal::Monitor(reference) => {
                    let name = if let Target::Name { name, .. } = to { Some(name) } else { None };
                    links.monitored_by.insert(reference, Monitor { pid: from, name });
                }
                Signal::Demonitor(reference) => drop(links.monitored_by.remove(&reference)),
                _ => {}
            }),
        }
    }

    /// A reply is known by its tag. Some servers send it to the pid and not to the alias.
    fn message(&mut self, cell: &Arc<Cell>, message: Term, to_alias: bool) {
        let reply = message.tuple().and_then(|[tag, reply]| {
            let [alias, id] = tag.cons()?;
            let id = id
                .reference()
                .filter(|id| alias.is_atom("alias") && self.runtime.owner(id) == *cell.pid());
            Some((id?, reply))
        });
        match reply {
            Some((id, reply)) => cell.answer_after(&id, reply, |server| {
                self.send(cell.pid(), server, Signal::Demonitor(id.clone()));
            }),
            None if to_alias => {}
            None => drop(cell.push(Message::Term(message))),
        }
    }

    fn exit_signal(&mut self, cell: &Arc<Cell>, from: Pid, reason: Term, linked: bool) {
        match cell.exit_signal(from, reason, linked) {
            Signalled::Ignored => {}
            Signalled::Trapped(receiver) => self.trappers.push((cell.clone(), receiver)),
            Signalled::MarkedExiting => self.later.push_back(Job::PropagateExit(cell.clone())),
        }
    }

    fn propagate_exit(&mut self, cell: &Arc<Cell>) {
        let mut links = cell.begin_propagating();
        self.runtime.directory().remove(cell);
        let reason = cell.exit_reason().unwrap_or_else(|| "normal".into());
        for (reference, target) in cell.cancel_futures() {
            self.send(cell.pid(), target, Signal::Demonitor(reference));
        }
        let exits = links.take_links().map(|pid| (pid, Signal::LinkExit(reason.clone())));
        let downs = links.monitored_by.take_all().map(|(reference, Monitor { pid, name })| {
            (pid, Signal::Down { reference, name, reason: reason.clone() })
        });
        // A supervisor here has the exit in its mailbox before another node can ask it anything,
        // and is woken, by that or by a down, only when what it does cannot overtake the news there.
        let mut news: Vec<_> = exits.chain(downs).collect();
        news.sort_by_key(|(pid, signal)| match signal {
            _ if pid.node != *self.runtime.node() => 1,
            Signal::LinkExit(_) => 0,
            _ => 2,
        });
        for (pid, signal) in news {
            self.send(cell.pid(), Target::Pid(pid), signal);
        }
        cell.fail_direct();
    }
}
