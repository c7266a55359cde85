//! Turns the effects of a process with no proxy into signals.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::deliver::Delivery;
use crate::process::kernel::cell::Cell;
use crate::process::types::address::{Address, Name};
use crate::process::types::effect::Effect;
use crate::process::types::signal::{Signal, Spawn, Target};
use crate::term::put::{Cons, build};
use crate::term::{Pid, Reference, Term};

pub(crate) fn perform(cell: &Arc<Cell>, effect: Effect) {
    let Some(effect) = unless_global(cell, effect) else { return };
    let runtime = cell.runtime();
    let changes_links = match &effect {
        Effect::Link(_) | Effect::Unlink(_) | Effect::Erpc(..) => true,
        Effect::Monitor(_, to) | Effect::Call(_, to, _) => match to {
            Address::Pid(Pid { node, .. }) | Address::Remote(_, node) => node != runtime.node(),
            _ => false,
        },
        _ => false,
    };
    let mut delivery = Delivery::new(runtime);
    let _links = changes_links.then(|| runtime.directory().links.lock());
    cell.through_gate(|| Sender { cell, delivery: &mut delivery }.perform(effect));
    delivery.finish();
}

/// An effect that names a global name waits its turn to ask a BEAM node.
fn unless_global(cell: &Arc<Cell>, effect: Effect) -> Option<Effect> {
    let Some(network) = cell.runtime().network() else { return Some(effect) };
    let (name, claimant) = match &effect {
        Effect::Send(Address::Name(name), _)
        | Effect::Monitor(_, Address::Name(name))
        | Effect::Call(_, Address::Name(name), _)
        | Effect::Whereis(_, name) => (name, None),
        Effect::Register(_, name) => (name, Some(cell.pid().clone())),
        _ => return Some(effect),
    };
    let Name::Global(name) = name.clone().plain() else { return Some(effect) };
    if cell.is_alive() {
        let cell = cell.clone();
        network.global(name, claimant, Box::new(move |holder| with_holder(&cell, effect, holder)));
    }
    None
}

fn with_holder(cell: &Arc<Cell>, effect: Effect, holder: Option<Pid>) {
    match (effect, holder) {
        (Effect::Whereis(id, _) | Effect::Register(id, _), holder) => {
            cell.answer(&id, build(holder))
        }
        // The sender was alive when it sent, so the message goes even if it is not now.
        (Effect::Send(_, message), Some(pid)) => {
            let mut delivery = Delivery::new(cell.runtime());
            delivery.send(cell.pid(), Target::Pid(pid), Signal::Message(message));
            delivery.finish();
        }
        (Effect::Monitor(id, _), Some(pid)) => perform(cell, Effect::Monitor(id, pid.into())),
        (Effect::Call(id, _, request), Some(pid)) => {
            perform(cell, Effect::Call(id, pid.into(), request))
        }
        (Effect::Monitor(id, to) | Effect::Call(id, to, _), None) => {
            cell.down(&id, Some(build(to)), "noproc".into())
        }
        _ => {}
    }
}

struct Sender<'a, 'r> {
    cell: &'a Arc<Cell>,
    delivery: &'a mut Delivery<'r>,
}

impl Sender<'_, '_> {
    fn perform(&mut self, effect: Effect) {
        let cell = self.cell;
        let directory = cell.runtime().directory();
        match effect {
            Effect::Send(to, message) => {
                if let Ok(to) = self.target(to) {
                    self.send(to, Signal::Message(message));
                }
            }
            Effect::Reply(pid, tag, reply) => {
                let to = alias_in(&tag).map_or(Target::Pid(pid), Target::Alias);
                self.send(to, Signal::Message(build((tag, reply))));
            }
            Effect::Link(pid) => {
                if pid != *cell.pid() && cell.with_links(|links| links.link(&pid)) {
                    self.send(Target::Pid(pid), Signal::Link);
                }
            }
            Effect::Unlink(pid) => {
                let id = directory.unlinks.fetch_add(1, Ordering::Relaxed) + 1;
                if cell.with_links(|links| links.unlink(&pid, id)) {
                    self.send(Target::Pid(pid), Signal::Unlink(id));
                }
            }
            Effect::Exit(pid, reason) => self.send(Target::Pid(pid), Signal::Exit(reason)),
            Effect::TrapExit(trap) => cell.with_links(|links| links.trap_exit = trap),
            Effect::Monitor(id, to) => drop(self.monitor(&id, to)),
            Effect::Demonitor(id, Some(to)) => self.send(to, Signal::Demonitor(id)),
            Effect::Demonitor(_, None) => {}
            Effect::Call(id, to, request) => self.call(id, to, request),
            Effect::Erpc(id, node, mfa) => {
                if cell.set_target(&id, Target::Node(node.clone())) {
                    let mut arguments = vec![Term::from(&id)];
                    arguments.extend(mfa.elements().unwrap_or_default());
                    let spawn = Spawn {
                        id,
                        module: "erpc".into(),
                        function: "execute_call".into(),
                        arguments,
                        link: false,
                        monitor: true,
                    };
                    self.send(Target::Node(node), Signal::Spawn(Box::new(spawn)));
                }
            }
            Effect::Whereis(id, name) => {
                cell.answer(
                    &id,
                    build(directory.whereis(&name).as_ref().map(|holder| holder.pid())),
                );
            }
            Effect::Register(id, name) => cell.answer(&id, build(directory.register(name, cell))),
            Effect::Dead(id, mut pids) => {
                let alive = |pid: &Pid| directory.get(pid).is_some_and(|cell| cell.is_alive());
                pids.retain(|pid| pid.node() == cell.pid().node() && !alive(pid));
                cell.answer(&id, build(pids));
            }
        }
    }

    fn send(&mut self, to: Target, signal: Signal) {
        self.delivery.send(self.cell.pid(), to, signal);
    }

    /// Gives the address back if it is a name that nobody holds.
    fn target(&self, address: Address) -> Result<Target, Address> {
        match address {
            Address::Pid(pid) => Ok(Target::Pid(pid)),
            Address::Alias(alias) => Ok(Target::Alias(alias)),
            Address::Remote(name, node) => Ok(Target::Name { name, node }),
            Address::Name(Name::Local(name)) => {
                Ok(Target::Name { name, node: self.cell.pid().node.clone() })
            }
            Address::Name(name) => {
                match self.cell.runtime().directory().whereis(&name.clone().plain()) {
                    Some(holder) => Ok(Target::Pid(holder.pid().clone())),
                    None => Err(name.into()),
                }
            }
        }
    }

    fn monitor(&mut self, id: &Reference, to: Address) -> Option<Target> {
        let object = match self.target(to) {
            Ok(Target::Alias(alias)) => build(alias),
            Ok(target) => {
                if !self.cell.set_target(id, target.clone()) {
                    return None;
                }
                self.send(target.clone(), Signal::Monitor(id.clone()));
                return Some(target);
            }
            Err(address) => build(address),
        };
        self.cell.down(id, Some(object), "noproc".into());
        None
    }

    fn call(&mut self, id: Reference, to: Address, request: Term) {
        // A local name is looked up once, so that the monitor and the request find one process.
        let server = self.cell.runtime().directory().find(&to);
        if server.as_ref().is_some_and(|server| Arc::ptr_eq(server, self.cell)) {
            return self.cell.down(&id, Some(build(to)), "calling_self".into());
        }
        if let Some(target) = self.monitor(&id, server.map_or(to, |server| (server.pid()).into())) {
            let message = build(("$gen_call", (self.cell.pid(), Cons("alias", id)), request));
            self.send(target, Signal::Message(message));
        }
    }
}

/// The alias of `[alias | Alias]`, or of `[[alias | Alias] | _]` as `multi_call` sends it.
fn alias_in(tag: &Term) -> Option<Reference> {
    let outer = tag.cons()?;
    let [head, tail] = outer[0].cons().unwrap_or(outer);
    if head.is_atom("alias") { tail.reference() } else { None }
}
