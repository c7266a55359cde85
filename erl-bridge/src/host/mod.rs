//! Runs processes for proxies on the BEAM, whatever carries their frames.
//!
//! This is the seam for `erl-bridge-nif`, which is released in step with this crate. It is not
//! part of the public API. It uses `library` and the layers below that.

mod functions;
mod inline;
pub(crate) mod logger;
mod logs;
mod outbox;
mod session;
pub(crate) mod signals;
mod stop;
mod table;
mod transport;
mod vm;
mod window;
mod wire;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;

use self::inline::Inline;
pub use self::outbox::Outbox;
pub use self::session::{Frame, Session};
pub use self::stop::Placed;
pub(crate) use self::table::SessionTable;
pub use self::transport::{Batch, SendReply, Taken, Transport};
pub use self::vm::Vm;
pub(crate) use self::wire::VERSION;
use self::wire::{Open, Subject};
use crate::library::Library;
pub use crate::methods::handle::registry::PlainHandle;
use crate::process::cell::{self, Cell, Starter};
use crate::process::effect::Role;
use crate::process::kernel::incarnation::Membership;
pub use crate::process::kernel::inline_call::{InlineCall, Progress, Visit};
use crate::process::kernel::launch::Launch;
pub use crate::process::kernel::reply_to::LocalPid;
use crate::process::sched::executors::{Executor, Executors};
use crate::process::{Runtime, Start};
use crate::term::Term;
pub use crate::term::env::encode::{nameless as encode_nameless, whole as encode_whole};
pub use crate::term::env::identity::encode_as_seen;
pub use crate::term::env::lazy::{Make, VmTerm, term as lazy_term};
pub use crate::term::env::plain::Plain;
pub use crate::term::env::sink::Made;
pub use crate::term::env::{Env, KEYS_ON_ANY_THREAD, Kind, Word};

/// A library and the runtime that its processes run in.
pub struct Host {
    pub(crate) runtime: Runtime,
    library: Arc<Library>,
    opened: AtomicU64,
    /// In the VM, the atoms of the library's blocks of plain functions.
    functions: Vec<Option<Word>>,
}

impl Host {
    /// The newest version of the wire format that a host speaks.
    pub const WIRE_VERSION: u64 = wire::VERSION;

    /// A host on the library's own threads, which it starts if need be.
    pub fn start(library: Library) -> io::Result<Self> {
        let runtime = Runtime::unconnected(Executors::start(library.settings)?);
        Ok(Self::new(runtime, library.into()))
    }

    pub(crate) fn new(runtime: Runtime, library: Arc<Library>) -> Self {
        Self { runtime, library, opened: 0.into(), functions: Vec::new() }
    }

    /// Takes a proxy's first frame and starts its process. This takes no time that depends on the
    /// argument's size. If there is to be no process, the proxy is told why.
    pub fn open(&self, frame: &Term, vm: &Arc<Vm>, transport: impl Transport) -> Session {
        let open = Open::read(frame);
        let mut outbox = Outbox::new(vm, transport);
        outbox.acks_by_reply =
            vm.shares_memory && matches!(open, Ok(Open { subject: Subject::Server(..), .. }));
        let order = self.opened.fetch_add(1, Relaxed);
        let mut session = Session {
            outbox: Arc::new(outbox),
            process: None,
            inline: None,
            order,
            is_linked: false,
            visits: 0.into(),
        };
        match open {
            Ok(open) => self.launch(open, &mut session),
            Err(reason) => session.outbox.send(("stop", ("host_down", reason))),
        }
        session
    }

    fn launch(&self, open: Open, session: &mut Session) {
        let Open { pid, starter, link, name, inline, level, log, subject } = open;
        let vm = &session.outbox.vm;
        vm.set_log(level, Some(&pid), log);
        let start = match &subject {
            Subject::Server(server, arg) => self.library.find_server(server, arg.clone()),
            Subject::Task(task, arg) => Ok(self.library.start_task(task, arg.clone())),
            Subject::Moved(server, handed) => self.library.resume_server(server, handed.clone()),
            // If it is gone, its starter has stopped waiting, and must not get an exit signal.
            Subject::Pending(ticket) => self.runtime.take_pending(ticket).ok_or("normal".into()),
        };
        let mut start = start.unwrap_or_else(|reason| {
            Start::new(cell::Kind::new("refusal", Executor::Control), |_, _| async { reason })
        });
        // The proxy has taken the name already.
        start.name = None;
        // A task that is awaited is its own starter, and so replaces nothing.
        start.kind.one_off |= starter == pid;
        // A task's code must stay interruptible, and a supervisor must never wait for a scheduler.
        let inline = inline && start.kind.role() == Role::Server && !start.kind.has_own_thread;
        let inline = vm.shares_memory && (inline || start.is_brief);
        if inline {
            // A scheduler could notify only by way of another thread.
            session.outbox.attend();
        }
        let parent = link.then(|| starter.clone());
        let proxy = session.outbox.clone();
        let cell = Cell::new(&self.runtime, pid, start.kind.clone(), Some(starter), Some(proxy));
        if let Some(name) = name {
            cell.add_name(&name.plain());
        }
        let arg = if let Subject::Server(_, arg) = &subject { Some(arg) } else { None };
        let (membership, possible_predecessors) = Membership::join(cell.clone(), arg);
        session.process = Some(membership);
        session.inline = inline.then(|| Inline::new(&cell));
        session.is_linked = link;
        let unlinks_on_failure = link && matches!(subject, Subject::Pending(_));
        let starter = Some(Starter { request: None, unlinks_on_failure });
        let is_moving = matches!(subject, Subject::Moved(..));
        start.launch(&cell, Launch { starter, parent, inline, possible_predecessors, is_moving });
    }

    /// Ends the library's threads, for a copy in the VM that a reload has replaced. It does not wait
    /// for them. No process can be started afterwards.
    pub fn retire(&self) {
        self.close_handles();
        Executors::stop();
    }

    /// Runs a task of the library's own on the control thread, for a scheduler that may not do it.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.executors().control.spawn(task);
    }

    /// Drops a value on a worker, for a scheduler that has no time to. This needs no new thread.
    pub fn discard(&self, value: impl Send + 'static) {
        self.runtime.executors().workers.spawn(async { drop(value) });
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
