//! Runs processes for proxies on the BEAM, whatever carries their frames.
//!
//! This is the seam for `erl-bridge-nif`, which is released in step with this crate. It is not
//! part of the public API. It uses `library` and the layers below that.

mod board;
mod inline;
mod kin;
pub(crate) mod logger;
mod outlet;
mod session;
mod wire;

use std::sync::Arc;

use bytes::Bytes;

pub(crate) use self::board::Board;
use self::inline::Inline;
use self::kin::Kin;
pub use self::logger::Vm;
pub use self::outlet::Batch;
use self::outlet::Outlet;
pub use self::session::{Exchanged, Frame, Session};
pub(crate) use self::wire::VERSION;
use self::wire::{Open, Subject};
use crate::library::Library;
pub use crate::process::caller::Sender;
use crate::process::cell::{Cell, Kind};
use crate::process::start::{self, Starter};
use crate::process::threads::Lane;
use crate::process::{Process, Runtime, Start};
use crate::term::Term;
pub use crate::term::plain::{Maker, Plain, Writer};

/// A library and the runtime that its processes run in.
pub struct Host {
    runtime: Runtime,
    library: Arc<Library>,
    kin: Arc<Kin>,
}

impl Host {
    /// A host that has no process yet.
    pub fn new(runtime: Runtime, library: impl Into<Arc<Library>>) -> Self {
        Self { runtime, library: library.into(), kin: Arc::default() }
    }

    /// Takes a proxy's first frame and starts its process. This takes no time that depends on the
    /// argument's size. If there is to be no process, the proxy is told why.
    ///
    /// `bell` is called, from any thread, when frames begin to wait. It must not block.
    pub fn open(
        &self,
        frame: &Term,
        vm: &Arc<Vm>,
        bell: impl Fn() + Send + Sync + 'static,
    ) -> Session {
        let outlet = Outlet::new(vm, bell);
        let Open { pid, starter, link, name, inline, level, subject } = match Open::read(frame) {
            Ok(open) => open,
            Err(reason) => {
                outlet.send(("stop", ("host_down", reason)));
                return Session { outlet, process: None, inline: None, visits: 0.into() };
            }
        };
        level.iter().for_each(|level| vm.set_level(level));
        let parent = link.then(|| starter.clone());
        let (start, arg, spared) = match subject {
            Subject::Server(server, arg) => {
                (self.library.find_server(&server, arg.clone()), Some(arg), false)
            }
            Subject::Task(task, arg) => (self.library.start_task(&task, arg), None, false),
            Subject::Parcel(ticket) => {
                // The starter has stopped waiting, and must not be disturbed by an exit signal.
                let withdrawn = || Term::from("normal");
                (self.runtime.collect(&ticket).ok_or_else(withdrawn), None, link)
            }
        };
        let start = start.unwrap_or_else(|reason| {
            Start::new(Kind::new("refusal", Lane::Control), |_, _| async { reason })
        });
        // A task must stay interruptible, and a supervisor must never wait for a scheduler.
        let inline = inline && vm.shares_memory && start.kind.role() == "server";
        let cell = Cell::new(&self.runtime, pid, start.kind, Some(starter), Some(outlet.clone()));
        let inline = inline.then(|| Inline::new(&cell));
        let process = Process { cell: cell.clone() };
        name.iter().for_each(|name| process.note_name(name.clone()));
        let (membership, suspects) = self.kin.join(&cell, name, arg.as_ref());
        let before = async move {
            if !suspects.is_empty() {
                Box::pin(kin::abandon_the_dead(&process, suspects)).await;
            }
        };
        start::launch(&cell, Some(Starter::of_proxy(spared)), parent, None, before, start.body);
        inline.iter().for_each(|_| outlet.wake());
        Session { outlet, process: Some((cell, membership)), inline, visits: 0.into() }
    }

    /// Runs a short job on the control thread, for a scheduler that may not do it.
    pub fn soon(&self, job: impl FnOnce() + Send + 'static) {
        self.runtime.lanes().control.spawn(async { job() });
    }

    /// Drops a value on another thread, for a scheduler that has no time to.
    pub fn discard(&self, value: impl Send + 'static) {
        self.runtime.lanes().workers.spawn_blocking(|| drop(value));
    }
}

/// A frame from the VM's own `term_to_binary`, copied.
pub fn copy_frame(bytes: &[u8]) -> Option<Term> {
    Term::copy_from_vm(bytes).ok()
}

/// A frame from the VM's own `term_to_iovec`. Large segments are kept, and not copied.
pub fn join_frame(segments: Vec<Bytes>) -> Option<Term> {
    Term::from_segments(segments).ok()
}
