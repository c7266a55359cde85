//! Runs processes for proxies on the BEAM, whatever carries their frames.
//!
//! This is the seam for `erl-bridge-nif`, which is released in step with this crate. It is not
//! part of the public API. It uses `library` and the layers below that.

mod kin;
mod wire;

use std::sync::Arc;

use bytes::Bytes;

use self::kin::{Kin, Membership};
use self::wire::{Inbound, Open, Subject, WireProxy};
use crate::library::Library;
use crate::process::cell::{Cell, Kind};
use crate::process::effect::{Duty, Proxy};
use crate::process::mailbox::{Kept, Message};
use crate::process::start::{self, Starter};
use crate::process::threads::Lane;
use crate::process::{Process, Runtime, Start};
use crate::term::Term;
use crate::term::put::{Text, build};

/// The way back to one proxy. Frames are in the external term format, version byte first.
/// Neither method may block.
pub trait Carrier: Send + Sync + 'static {
    /// Sends a frame to the proxy, after those sent before.
    fn send(&self, frame: Vec<u8>);

    /// Sends a log frame to the `erl_bridge` application, for when the proxy is gone.
    fn log(&self, frame: Vec<u8>);
}

/// A library and the runtime that its processes run in.
pub struct Host {
    runtime: Runtime,
    library: Arc<Library>,
    kin: Arc<Kin>,
}

/// One proxy's process. Drop it when the proxy has died.
pub struct Session {
    cell: Arc<Cell>,
    _membership: Membership,
}

impl Host {
    /// A host that has no process yet.
    pub fn new(runtime: Runtime, library: impl Into<Arc<Library>>) -> Self {
        Self { runtime, library: library.into(), kin: Arc::default() }
    }

    /// Takes a proxy's first frame and starts its process. This takes no time that depends on the
    /// argument's size. If there is to be no process, the proxy is told why.
    pub fn open(&self, frame: Bytes, carrier: impl Carrier) -> Option<Session> {
        self.open_term(&Term::from_vm(frame).ok()?, carrier)
    }

    pub(crate) fn open_term(&self, frame: &Term, carrier: impl Carrier) -> Option<Session> {
        let proxy = WireProxy(carrier);
        let Open { pid, starter, link, name, subject } = match Open::read(frame) {
            Ok(open) => open,
            Err(reason) => {
                proxy.ask(Duty::Stop(build(("host_down", reason))));
                return None;
            }
        };
        let parent = link.then(|| starter.clone());
        let (start, arg, spare) = match subject {
            Subject::Server(server, arg) => {
                (self.library.find_server(&server, arg.clone()), Some(arg), None)
            }
            Subject::Task(task, arg) => (self.library.start_task(&task, arg), None, None),
            Subject::Parcel(ticket) => {
                // The starter has stopped waiting, and must not be disturbed by an exit signal.
                let withdrawn = || Term::from("normal");
                (self.runtime.collect(&ticket).ok_or_else(withdrawn), None, parent.clone())
            }
        };
        // A refusal comes from a task like any other frame, so a NIF never sends from its caller.
        let start = start.unwrap_or_else(|reason| {
            Start::new(Kind::new("refusal", Lane::Control), |_, _| async { reason })
        });
        let cell = Cell::new(&self.runtime, pid, start.kind, Some(starter), Some(Box::new(proxy)));
        let process = Process { cell: cell.clone() };
        name.iter().for_each(|name| process.note_name(name.clone()));
        let (membership, suspects) = self.kin.join(&cell, name, arg.as_ref());
        let before = async move {
            if !suspects.is_empty() {
                Box::pin(kin::abandon_the_dead(&process, suspects)).await;
            }
        };
        start::launch(&cell, Some(Starter::of_proxy(spare)), parent, None, before, start.body);
        Some(Session { cell, _membership: membership })
    }
}

impl Session {
    /// Takes a later frame of the proxy's, in a time that does not depend on the message's size.
    pub fn deliver(&self, frame: Bytes) {
        if let Ok(frame) = Term::from_vm(frame) {
            self.deliver_term(&frame);
        }
    }

    pub(crate) fn deliver_term(&self, frame: &Term) {
        let cell = &self.cell;
        match Inbound::read(frame) {
            Some(Inbound::Message(message)) => drop(cell.push(Message::Term(message))),
            Some(Inbound::Kept(key, message)) => {
                drop(cell.push(Message::Kept(message, Kept::new(cell, key))))
            }
            Some(Inbound::Reply(id, reply)) => cell.answer(&id, reply),
            Some(Inbound::Down(id, object, reason)) => cell.down(&id, object, reason),
            None => cell.exit(build(("host_down", ("bad_frame", Text(&frame.brief()))))),
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.cell.abandon();
    }
}
