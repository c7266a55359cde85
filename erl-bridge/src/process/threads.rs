//! The threads that processes run on.
//!
//! Users' code runs on the worker lane. Supervisors, timers and I/O run on the
//! [control](super::control) lane, so they go on when every worker is stuck.

use std::io;
use std::num::NonZero;

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};

use super::{control, watchdog};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    Worker,
    Control,
}

#[derive(Clone)]
pub(crate) struct Lanes {
    pub(crate) workers: Handle,
    pub(crate) control: Handle,
}

impl Lanes {
    /// Our own threads are started once and shared by every runtime. They are never stopped: a NIF
    /// library has no moment at which that would be safe.
    pub(crate) fn new() -> io::Result<Self> {
        static CONTROL: Mutex<Option<&Runtime>> = Mutex::new(None);
        static WORKERS: Mutex<Option<&Runtime>> = Mutex::new(None);

        let control = once(&CONTROL, || {
            let mut builder = Builder::new_current_thread();
            let runtime = Box::leak(Box::new(builder.enable_all().build()?));
            control::start(runtime)?;
            watchdog::start(runtime)?;
            Ok(runtime)
        })?;
        let own = |_| {
            once(&WORKERS, || {
                // With one worker, one busy callback would stop every other.
                let count = std::thread::available_parallelism().map_or(2, NonZero::get).max(2);
                let mut builder = Builder::new_multi_thread();
                builder.worker_threads(count).thread_name("erl-bridge").enable_all();
                Ok(Box::leak(Box::new(builder.build()?)))
            })
        };
        Ok(Self { workers: Handle::try_current().or_else(own)?, control })
    }

    pub(crate) fn get(&self, lane: Lane) -> &Handle {
        match lane {
            Lane::Worker => &self.workers,
            Lane::Control => &self.control,
        }
    }
}

fn once(
    slot: &Mutex<Option<&'static Runtime>>,
    start: impl FnOnce() -> io::Result<&'static Runtime>,
) -> io::Result<Handle> {
    let mut slot = slot.lock();
    match *slot {
        Some(runtime) => Ok(runtime.handle().clone()),
        None => Ok(slot.insert(start()?).handle().clone()),
    }
}
