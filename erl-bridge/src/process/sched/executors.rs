//! The threads that processes run on.
//!
//! Users' code runs on the workers. Supervisors, timers and I/O run on the control thread, so they
//! go on when every worker is stuck.
//!
//! The library's own threads are started once and shared by every runtime. They are stopped only
//! in a copy of a NIF library that a reload has replaced. A start that fails for lack of threads,
//! descriptors or memory leaves nothing half made, so the next can succeed.

use std::num::NonZero;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{io, thread};

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::oneshot;

use super::blocking::Spinning;
use super::watchdog;
use crate::process::types::panic;

/// The control thread's blocking jobs are the library's own, such as looking up a host name.
const CONTROL_BLOCKING_THREADS: usize = 32;

/// The control thread ends when the sender is dropped.
static CONTROL: Mutex<Option<(Handle, oneshot::Sender<()>)>> = Mutex::new(None);
static WORKERS: Mutex<Option<(Handle, Runtime)>> = Mutex::new(None);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Executor {
    Workers,
    Control,
}

/// What a library may choose about its workers.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) workers: usize,
    pub(crate) stack_size: usize,
    pub(crate) spin: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        let asked = std::env::var("RUST_MIN_STACK").ok().and_then(|size| size.parse().ok());
        Self {
            // With one worker, one busy callback would stop every other.
            workers: thread::available_parallelism().map_or(2, NonZero::get).max(2),
            stack_size: asked.unwrap_or(0).max(8 << 20),
            spin: Duration::from_micros(100),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Executors {
    pub(crate) workers: Handle,
    pub(crate) control: Handle,
    /// For a server that has a thread of its own.
    pub(crate) stack_size: usize,
    pub(crate) spin: Duration,
    pub(crate) spinning: Arc<Spinning>,
}

impl Executors {
    /// The workers are those of the current tokio runtime, or else the library's own.
    pub(crate) fn start(settings: Settings) -> io::Result<Self> {
        panic::install_hook();
        watchdog::start()?;
        let control = once(&CONTROL, start_control)?;
        let workers = match Handle::try_current() {
            Ok(current) => current,
            Err(_) => once(&WORKERS, || start_workers(settings))?,
        };
        let Settings { stack_size, spin, .. } = settings;
        Ok(Self { workers, control, stack_size, spin, spinning: Arc::default() })
    }

    /// Has the library's own threads drop their tasks and end. A blocking job runs to its end.
    pub(crate) fn stop() {
        if let Some((_, workers)) = WORKERS.lock().take() {
            workers.shutdown_background();
        }
        drop(CONTROL.lock().take());
        watchdog::stop();
    }

    pub(crate) fn get(&self, executor: Executor) -> &Handle {
        match executor {
            Executor::Workers => &self.workers,
            Executor::Control => &self.control,
        }
    }
}

fn once<T>(
    slot: &Mutex<Option<(Handle, T)>>,
    start: impl FnOnce() -> io::Result<(Handle, T)>,
) -> io::Result<Handle> {
    let mut slot = slot.lock();
    match &*slot {
        Some((handle, _)) => Ok(handle.clone()),
        None => Ok(slot.insert(start()?).0.clone()),
    }
}

/// tokio panics when it cannot have its first thread or its signal pipe.
fn build(builder: &mut Builder) -> io::Result<Runtime> {
    let built = panic::catch(|| builder.enable_all().build());
    built.unwrap_or_else(|panic| Err(io::Error::other(panic.message())))
}

/// The runtime is built on its own thread, because an async caller could not drop it on a failure.
fn start_control() -> io::Result<(Handle, oneshot::Sender<()>)> {
    let (running, stopped) = oneshot::channel();
    let (sender, started) = mpsc::channel();
    thread::Builder::new().name("erl-bridge-ctl".into()).spawn(move || {
        match build(Builder::new_current_thread().max_blocking_threads(CONTROL_BLOCKING_THREADS)) {
            Ok(runtime) => {
                let _ = sender.send(Ok(runtime.handle().clone()));
                let _ = runtime.block_on(stopped);
            }
            Err(error) => drop(sender.send(Err(error))),
        }
    })?;
    Ok((started.recv().map_err(io::Error::other)??, running))
}

fn start_workers(settings: Settings) -> io::Result<(Handle, Runtime)> {
    let (sender, started) = mpsc::sync_channel(settings.workers);
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(settings.workers).thread_stack_size(settings.stack_size);
    builder.thread_name("erl-bridge").on_thread_start(move || _ = sender.try_send(()));
    let runtime = build(&mut builder)?;
    // If a later thread is refused, tokio says nothing, and the worker waits in the blocking queue.
    for _ in 0..settings.workers {
        while started.recv_timeout(Duration::from_millis(100)).is_err() {
            let _ = thread::Builder::new().stack_size(settings.stack_size).spawn(|| ())?.join();
            watchdog::queue_blocking(runtime.handle(), || ());
        }
    }
    Ok((runtime.handle().clone(), runtime))
}
