//! Delivers signals.
//!
//! What a signal causes in turn, an answer or a death, is queued and done after the sender's gate
//! is released. So no two gates are held at once, and a long chain of links needs no deep stack.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

use super::ties::Watcher;
use super::{Envelope, Signal, Target};
use crate::process::call::{Outcome, Payload};
use crate::process::cell::Cell;
use crate::process::mailbox::Message;
use crate::process::{Name, Runtime};
use crate::term::put::build;
use crate::term::{Atom, Pid, Reference, Term};

enum Job {
    Send(Envelope),
    Bury(Arc<Cell>),
}

pub(super) struct Post<'r> {
    runtime: &'r Runtime,
    later: VecDeque<Job>,
    /// Those who have trapped an exit. They are woken once everyone has been told of it.
    trappers: Vec<Waker>,
}

/// Announces the exit of a process that has just been doomed.
pub(in crate::process) fn bury(cell: &Arc<Cell>) {
    let mut post = Post::new(&cell.runtime);
    post.bury(cell);
    post.finish();
}

impl Runtime {
    /// Takes a signal that came from another node.
    pub(crate) fn deliver(&self, envelope: Envelope) {
        let mut post = Post::new(self);
        // The acknowledgement must leave before any new link that the process makes.
        let _ties =
            matches!(envelope.signal, Signal::Unlink(_)).then(|| self.directory().ties.lock());
        post.deliver(envelope);
        post.finish();
    }

    /// Fires `noconnection` on every link and monitor across a connection. `forget` removes that
    /// connection, so that ties made after it belong to the next one.
    pub(crate) fn node_down(&self, node: &Atom, forget: impl FnOnce()) {
        let mut post = Post::new(self);
        let _ties = self.directory().ties.lock();
        forget();
        for cell in self.directory().all() {
            let mut state = cell.state.lock();
            state.ties.watchers.retain(|watcher| watcher.pid.node != *node);
            let links = state.ties.links_on(node);
            let across =
                |target: &Option<Target>| target.as_ref().is_some_and(|to| to.node() == node);
            let watches = state.watches.iter().filter(|(_, watch)| across(&watch.target));
            let watches: Vec<_> = watches.map(|(reference, _)| reference.clone()).collect();
            drop(state);
            links
                .into_iter()
                .for_each(|from| post.exit_signal(&cell, from, "noconnection".into(), true));
            watches.iter().for_each(|reference| down(&cell, reference, "noconnection".into()));
        }
        post.finish();
    }
}

fn down(cell: &Cell, reference: &Reference, reason: Term) {
    let target = cell.state.lock().watches.get(reference).map(|watch| build(&watch.target));
    if let Some(object) = target {
        cell.down(reference, object, reason);
    }
}

impl<'r> Post<'r> {
    pub(super) fn new(runtime: &'r Runtime) -> Self {
        Self { runtime, later: VecDeque::new(), trappers: Vec::new() }
    }

    pub(super) fn finish(&mut self) {
        while let Some(job) = self.later.pop_front() {
            match job {
                Job::Send(envelope) => self.route(envelope),
                Job::Bury(cell) => self.bury(&cell),
            }
        }
        while let Some(trapper) = self.trappers.pop() {
            trapper.wake();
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
            None => self.bounce(envelope, "noconnection"),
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
            None => self.bounce(envelope, "noproc"),
        }
    }

    /// Answers for a process that is not there.
    fn bounce(&mut self, Envelope { from, to, signal }: Envelope, reason: &'static str) {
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
            Signal::Down { reference, reason, .. } => down(cell, &reference, reason),
            Signal::Spawned { id, result, .. } => match result.pid() {
                Some(pid) => {
                    if let Some(watch) = cell.state.lock().watches.get_mut(&id) {
                        watch.target = Some(Target::Pid(pid));
                    }
                }
                None => down(cell, &id, result),
            },
            signal => {
                let mut state = cell.state.lock();
                match signal {
                    _ if state.ties.buried => self.bounce(Envelope { from, to, signal }, "noproc"),
                    Signal::Link => state.ties.link_arrived(from),
                    Signal::Unlink(_) => {
                        state.ties.unlink_arrived(&from);
                        self.bounce(Envelope { from, to, signal }, "noproc");
                    }
                    Signal::UnlinkAck(id) => state.ties.ack_arrived(&from, id),
                    Signal::Monitor(reference) => {
                        let name =
                            if let Target::Name { name, .. } = to { Some(name) } else { None };
                        state.ties.watchers.insert(reference, Watcher { pid: from, name });
                    }
                    Signal::Demonitor(reference) => drop(state.ties.watchers.remove(&reference)),
                    _ => {}
                }
            }
        }
    }

    /// A reply is known by its tag. Some servers send it to the pid and not to the alias.
    fn message(&mut self, cell: &Arc<Cell>, message: Term, to_alias: bool) {
        let reply = message.tuple().and_then(|[tag, reply]| {
            let [alias, id] = tag.cons()?;
            let id = id
                .reference()
                .filter(|id| alias.is_atom("alias") && self.runtime.owner(id) == cell.pid);
            Some((id?, reply))
        });
        match reply {
            Some((id, reply)) => self.reply(cell, id, reply),
            None if to_alias => {}
            None => drop(cell.push(Message::Term(message))),
        }
    }

    fn reply(&mut self, caller: &Cell, id: Reference, reply: Term) {
        let watch = caller.take_request(&id).unwrap_or_default();
        if let Some(server) = watch.target {
            self.send(&caller.pid, server, Signal::Demonitor(id));
        }
        if let Some(waiter) = watch.waiter {
            let _ = waiter.send(Outcome::Reply(Payload::Term(reply)));
        }
    }

    fn exit_signal(&mut self, cell: &Arc<Cell>, from: Pid, reason: Term, linked: bool) {
        let mut state = cell.state.lock();
        if linked && !state.ties.exit_arrived(&from) || state.exit.is_some() {
            return;
        }
        let reason = if !linked && reason.is_atom("kill") {
            "killed".into()
        } else if state.ties.trap_exit {
            let receiver = state.push(Message::Term(build(("EXIT", from, reason))));
            return self.trappers.extend(receiver);
        } else if reason.is_atom("normal") && from != cell.pid {
            return;
        } else {
            reason
        };
        cell.doom(&mut state, &reason);
        self.later.push_back(Job::Bury(cell.clone()));
    }

    fn bury(&mut self, cell: &Arc<Cell>) {
        // Waits for an effect that is leaving; any later one finds the process dead.
        drop(cell.gate.lock());
        let mut state = cell.state.lock();
        state.ties.buried = true;
        let (links, watchers) = (state.ties.take_links(), state.ties.watchers.take_all());
        let (names, reason) = (state.names.clone(), state.exit.clone());
        drop(state);
        self.runtime.directory().remove(cell, &names);
        let reason = reason.unwrap_or_else(|| "normal".into());
        for (reference, target) in cell.wake_all() {
            self.send(&cell.pid, target, Signal::Demonitor(reference));
        }
        let exits = links.map(|pid| (pid, Signal::LinkExit(reason.clone())));
        let downs = watchers.map(|(reference, Watcher { pid, name })| {
            (pid, Signal::Down { reference, name, reason: reason.clone() })
        });
        // A supervisor here has the exit in its mailbox before another node can ask it anything,
        // and is woken, by that or by a down, only when its deeds cannot overtake the news there.
        let mut news: Vec<_> = exits.chain(downs).collect();
        news.sort_by_key(|(pid, signal)| match signal {
            _ if pid.node != *self.runtime.node() => 1,
            Signal::LinkExit(_) => 0,
            _ => 2,
        });
        for (pid, signal) in news {
            self.send(&cell.pid, Target::Pid(pid), signal);
        }
        cell.fail_requests();
    }
}
