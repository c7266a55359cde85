//! Turns a native process's effects into signals.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::post::Post;
use super::{Signal, Spawn, Target};
use crate::process::cell::Cell;
use crate::process::effect::Effect;
use crate::process::{Address, Name};
use crate::term::put::{Cons, build};
use crate::term::{Pid, Reference, Term};

pub(in crate::process) fn perform(cell: &Arc<Cell>, effect: Effect) {
    let Some(effect) = unless_global(cell, effect) else { return };
    let runtime = &cell.runtime;
    let changes_ties = match &effect {
        Effect::Link(_) | Effect::Unlink(_) | Effect::Erpc(..) => true,
        Effect::Monitor(_, to) | Effect::Call(_, to, _) => match to {
            Address::Pid(Pid { node, .. }) | Address::Remote(_, node) => node != runtime.node(),
            _ => false,
        },
        _ => false,
    };
    let (mut post, mut effect) = (Post::new(runtime), Some(effect));
    let _ties = changes_ties.then(|| runtime.directory().ties.lock());
    cell.through_gate(|| effect.take().map(|effect| Actor { cell, post: &mut post }.act(effect)));
    post.finish();
}

/// An effect that names a global name waits its turn to ask a BEAM node.
fn unless_global(cell: &Arc<Cell>, effect: Effect) -> Option<Effect> {
    let Some(network) = cell.runtime.network() else { return Some(effect) };
    let (name, claimant) = match &effect {
        Effect::Send(Address::Name(name), _)
        | Effect::Monitor(_, Address::Name(name))
        | Effect::Call(_, Address::Name(name), _)
        | Effect::Whereis(_, name) => (name, None),
        Effect::Register(_, name) => (name, Some(cell.pid.clone())),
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
            let mut post = Post::new(&cell.runtime);
            post.send(&cell.pid, Target::Pid(pid), Signal::Message(message));
            post.finish();
        }
        (Effect::Monitor(id, _), Some(pid)) => perform(cell, Effect::Monitor(id, pid.into())),
        (Effect::Call(id, _, request), Some(pid)) => {
            perform(cell, Effect::Call(id, pid.into(), request))
        }
        (Effect::Monitor(id, to) | Effect::Call(id, to, _), None) => {
            cell.down(&id, build(to), "noproc".into())
        }
        _ => {}
    }
}

struct Actor<'a, 'r> {
    cell: &'a Arc<Cell>,
    post: &'a mut Post<'r>,
}

impl Actor<'_, '_> {
    fn act(&mut self, effect: Effect) {
        let (cell, directory) = (self.cell, self.cell.runtime.directory());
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
                if pid != cell.pid && cell.state.lock().ties.link(&pid) {
                    self.send(Target::Pid(pid), Signal::Link);
                }
            }
            Effect::Unlink(pid) => {
                let id = directory.unlinks.fetch_add(1, Ordering::Relaxed) + 1;
                if cell.state.lock().ties.unlink(&pid, id) {
                    self.send(Target::Pid(pid), Signal::Unlink(id));
                }
            }
            Effect::Exit(pid, reason) => self.send(Target::Pid(pid), Signal::Exit(reason)),
            Effect::TrapExit(trap) => cell.state.lock().ties.trap_exit = trap,
            Effect::Monitor(id, to) => drop(self.monitor(&id, to)),
            Effect::Demonitor(id, target) => {
                target.into_iter().for_each(|to| self.send(to, Signal::Demonitor(id.clone())))
            }
            Effect::Call(id, to, request) => self.call(id, to, request),
            Effect::Erpc(id, node, mfa) => {
                let arguments =
                    [Term::from(&id)].into_iter().chain(mfa.elements().unwrap_or_default());
                let (module, function, arguments) =
                    ("erpc".into(), "execute_call".into(), arguments.collect());
                if self.aim(&id, &Target::Node(node.clone())) {
                    let spawn =
                        Spawn { id, module, function, arguments, link: false, monitor: true };
                    self.send(Target::Node(node), Signal::Spawn(Box::new(spawn)));
                }
            }
            Effect::Whereis(id, name) => {
                cell.answer(
                    &id,
                    build(directory.whereis(&name).as_ref().map(|holder| &holder.pid)),
                );
            }
            Effect::Register(id, name) => cell.answer(&id, build(directory.register(name, cell))),
            Effect::Dead(id, mut pids) => {
                let alive = |pid: &Pid| directory.get(pid).is_some_and(|cell| cell.is_alive());
                pids.retain(|pid| pid.node() == cell.pid.node() && !alive(pid));
                cell.answer(&id, build(pids));
            }
        }
    }

    fn send(&mut self, to: Target, signal: Signal) {
        self.post.send(&self.cell.pid, to, signal);
    }

    /// Gives the address back if it is a name that nobody holds.
    fn target(&self, address: Address) -> Result<Target, Address> {
        match address {
            Address::Pid(pid) => Ok(Target::Pid(pid)),
            Address::Alias(alias) => Ok(Target::Alias(alias)),
            Address::Remote(name, node) => Ok(Target::Name { name, node }),
            Address::Name(Name::Local(name)) => {
                Ok(Target::Name { name, node: self.cell.pid.node.clone() })
            }
            Address::Name(name) => {
                match self.cell.runtime.directory().whereis(&name.clone().plain()) {
                    Some(holder) => Ok(Target::Pid(holder.pid.clone())),
                    None => Err(name.into()),
                }
            }
        }
    }

    /// Notes whom a request is with. Returns false if it has been withdrawn.
    fn aim(&self, id: &Reference, target: &Target) -> bool {
        let mut state = self.cell.state.lock();
        state.watches.get_mut(id).map(|watch| watch.target = Some(target.clone())).is_some()
    }

    fn monitor(&mut self, id: &Reference, to: Address) -> Option<Target> {
        let object = match self.target(to) {
            Ok(Target::Alias(alias)) => build(alias),
            Ok(target) => {
                self.aim(id, &target)
                    .then(|| self.send(target.clone(), Signal::Monitor(id.clone())))?;
                return Some(target);
            }
            Err(address) => build(address),
        };
        self.cell.down(id, object, "noproc".into());
        None
    }

    fn call(&mut self, id: Reference, to: Address, request: Term) {
        // A local name is looked up once, so that the monitor and the request find one process.
        let server = self.cell.runtime.directory().find(&to);
        if server.as_ref().is_some_and(|server| Arc::ptr_eq(server, self.cell)) {
            return self.cell.down(&id, build(to), "calling_self".into());
        }
        if let Some(target) = self.monitor(&id, server.map_or(to, |server| (&server.pid).into())) {
            let message = build(("$gen_call", (&self.cell.pid, Cons("alias", id)), request));
            self.send(target, Signal::Message(message));
        }
    }
}

/// The alias of `[alias | Alias]`, or of `[[alias | Alias] | _]` as `multi_call` sends it.
fn alias_in(tag: &Term) -> Option<Reference> {
    let direct = |[head, tail]: [Term; 2]| tail.reference().filter(|_| head.is_atom("alias"));
    let parts = tag.cons()?;
    parts[0].cons().map_or_else(|| direct(parts.clone()), direct)
}
