//! What a host's sessions with one VM have in common, above all the way to its Logger.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Instant, SystemTime};

use parking_lot::Mutex;
use tracing::Level;
use tracing::level_filters::LevelFilter;

use super::logger::{self, level_name};
use super::window::Window;
use crate::process::types::log::{Event, Value};
use crate::term::put::{Map, Put, Text, build};
use crate::term::{Pid, Term};

const FILTERS: [LevelFilter; 5] = [
    LevelFilter::OFF,
    LevelFilter::ERROR,
    LevelFilter::WARN,
    LevelFilter::INFO,
    LevelFilter::DEBUG,
];

/// The VM that this program or library belongs to. It takes what is logged outside any process.
static OWNER: OnceLock<Arc<Vm>> = OnceLock::new();

/// What a host's sessions with one VM have in common.
pub struct Vm {
    pub(super) shares_memory: bool,
    /// Bytes of closed batches that have not been taken.
    pub(crate) backlog: AtomicUsize,
    level: AtomicU8,
    /// How a pid of the VM's begins when Rust prints it.
    pid_prefix: OnceLock<String>,
    /// The first release of the BEAM side does not know the frame `report`.
    takes_reports: AtomicBool,
    writer: Mutex<Writer>,
    to_writer: Box<dyn Fn(Vec<u8>) + Send + Sync>,
}

/// The process `erl_bridge_log`.
#[derive(Default)]
struct Writer {
    /// What it knows this host by. There is none if it confirms nothing, or does not run.
    host: Option<Term>,
    window: Window,
}

impl Vm {
    /// `log` takes an encoded frame to the process `erl_bridge_log`, and must not block.
    pub fn new(shares_memory: bool, log: impl Fn(Vec<u8>) + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self {
            shares_memory,
            backlog: AtomicUsize::new(0),
            level: AtomicU8::new(2),
            pid_prefix: OnceLock::new(),
            takes_reports: AtomicBool::new(false),
            writer: Mutex::default(),
            to_writer: Box::new(log),
        })
    }

    /// Sends everything that is logged in this program or library to this VM, unless the user has
    /// set a subscriber.
    pub fn take_all_logs(self: &Arc<Self>) {
        OWNER.get_or_init(|| self.clone());
        logger::install(tracing_subscriber::layer::Identity::new());
    }

    pub(super) fn owner() -> Option<&'static Self> {
        OWNER.get().map(Arc::as_ref)
    }

    /// Takes Logger's primary level: alone, or in a map with the other things that the VM says of
    /// its log.
    pub fn set_level(&self, news: &Term) {
        let Some([level, pid, log, written]) = news.get_all(["level", "pid", "log", "written"])
        else {
            return self.level.store(rank(news), Relaxed);
        };
        self.set_log(level, pid.and_then(|pid| pid.pid()).as_ref(), log);
        if let Some(total) = written.and_then(|total| total.natural()) {
            let dropped = self.writer.lock().window.confirm(total);
            if let Some(dropped) = dropped {
                self.tell_of_dropped(dropped);
            }
        }
    }

    /// Takes Logger's level, any pid of the VM's, and what the writer knows this host by.
    pub(super) fn set_log(&self, level: Option<Term>, pid: Option<&Pid>, host: Option<Term>) {
        if let Some(level) = level {
            self.level.store(rank(&level), Relaxed);
        }
        if let Some(pid) = pid {
            self.pid_prefix.get_or_init(|| format!("<{}.", pid.node().as_str()));
        }
        let Some(host) = host else { return };
        self.takes_reports.store(true, Relaxed);
        let known = &mut self.writer.lock().host;
        if known.as_ref().is_none_or(|known| known.encoding() != host.encoding()) {
            // A copy, which does not keep the rest of the frame.
            *known = (!host.is_atom("undefined")).then(|| build(&host));
        }
    }

    pub(super) fn level(&self) -> LevelFilter {
        FILTERS.get(usize::from(self.level.load(Relaxed))).copied().unwrap_or(LevelFilter::TRACE)
    }

    pub(super) fn takes_reports(&self) -> bool {
        self.takes_reports.load(Relaxed)
    }

    pub(super) fn has_writer(&self) -> bool {
        self.writer.lock().host.is_some()
    }

    /// Sends an event to the writer, unless too many are on their way.
    pub(super) fn log_event(&self, pid: Option<&Pid>, level: Level, read: &dyn Fn() -> Event) {
        if self.admit(level) {
            self.send(&self.event_frame(pid, level, read()));
        }
    }

    /// Whether there is room for one more event. If not, it is counted as dropped.
    pub(super) fn admit(&self, level: Level) -> bool {
        let mut writer = self.writer.lock();
        let Some(host) = &writer.host else { return true };
        if writer.window.has_room(level == Level::ERROR) {
            return true;
        }
        let host = host.clone();
        let total = writer.window.drop_event(Instant::now());
        drop(writer);
        if let Some(total) = total {
            (self.to_writer)(build(("confirm", host, total)).to_bytes());
        }
        false
    }

    /// Sends a frame to the writer, whether there is room or not.
    pub(super) fn send(&self, frame: &Term) {
        let bytes = frame.to_bytes();
        let mut writer = self.writer.lock();
        let confirm = match writer.host.clone() {
            Some(host) => writer.window.send(bytes.len()).map(|total| ("confirm", host, total)),
            None => None,
        };
        drop(writer);
        (self.to_writer)(bytes);
        if let Some(confirm) = confirm {
            (self.to_writer)(build(confirm).to_bytes());
        }
    }

    /// Has the writer tell a proxy when all that was sent so far is written, and returns the ticket
    /// to wait for. There is none if Logger lags, since the proxy would wait in vain.
    pub(super) fn notify(&self, proxy: &Pid) -> Option<u64> {
        static TICKETS: AtomicUsize = AtomicUsize::new(0);

        let writer = self.writer.lock();
        if writer.host.is_none() || !writer.window.is_keeping_up() {
            return None;
        }
        drop(writer);
        let ticket = TICKETS.fetch_add(1, Relaxed) as u64;
        self.send(&build(("notify", proxy, ticket)));
        Some(ticket)
    }

    /// `{log, Level, Metadata, Text}`. It has its time, because it may be written much later.
    pub(super) fn event_frame(&self, pid: Option<&Pid>, level: Level, event: Event) -> Term {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        let term = |value| match value {
            Value::Term(term) => term,
            Value::Text(text) => build(Text(&self.with_local_pids(&text))),
        };
        let values: Vec<_> =
            event.metadata.into_iter().map(|(key, value)| (key, term(value))).collect();
        let mut pairs: Vec<_> =
            values.iter().map(|(key, value)| (*key, value as &dyn Put)).collect();
        pairs.push(("time", &now));
        if let Some(pid) = pid {
            pairs.push(("pid", pid));
        }
        build(("log", level_name(level), Map(&pairs), Text(&self.with_local_pids(&event.text))))
    }

    /// Rust prints a pid, a port or a reference with its node's name. The VM prints its own with 0.
    pub(super) fn with_local_pids<'t>(&self, text: &'t str) -> Cow<'t, str> {
        match self.pid_prefix.get() {
            Some(prefix) if text.contains(prefix) => text.replace(prefix, "<0.").into(),
            _ => text.into(),
        }
    }

    fn tell_of_dropped(&self, count: u64) {
        let event = Event {
            text: format!(
                "erl_bridge: {count} log events from Rust were dropped, because Logger did not keep up"
            ),
            metadata: vec![("dropped", Value::Term(build(count)))],
        };
        // The notice must pass the level that the events did.
        let level = if self.level() >= LevelFilter::WARN { Level::WARN } else { Level::ERROR };
        self.send(&self.event_frame(None, level, event));
    }
}

/// A C-node forgets a VM when its last process there has ended, and hears no more confirmations.
impl Drop for Vm {
    fn drop(&mut self) {
        if let Some(dropped) = self.writer.get_mut().window.take_dropped() {
            self.tell_of_dropped(dropped);
        }
    }
}

/// The place of Logger's level in [`FILTERS`]. Logger has none below `debug`, so `trace` is let
/// through by `all`.
fn rank(level: &Term) -> u8 {
    match level.atom().as_ref().map(|level| level.as_str()) {
        Some("all") => 5,
        Some("debug") => 4,
        Some("info") => 3,
        Some("notice" | "warning") => 2,
        Some("error") => 1,
        _ => 0,
    }
}
