//! Takes `tracing` events and `log` records to the BEAM's Logger.

use std::fmt::{self, Write};
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_log::NormalizeEvent;
use tracing_subscriber::filter::DynFilterFn;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::Registry;

use crate::process::Process;
use crate::term::Term;
use crate::term::put::{Charlist, Map, Put, Text, build};

/// Keys that Logger gives a meaning. A field of such a name is only in the text.
const TAKEN: [&str; 16] = [
    "application",
    "callers",
    "crash_reason",
    "domain",
    "erl_level",
    "error_logger",
    "file",
    "function",
    "gl",
    "line",
    "mfa",
    "module",
    "pid",
    "report_cb",
    "target",
    "time",
];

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
    log: Box<dyn Fn(Vec<u8>) + Send + Sync>,
}

impl Vm {
    /// `log` takes an encoded log frame to the `erl_bridge` application, and must not block.
    pub fn new(shares_memory: bool, log: impl Fn(Vec<u8>) + Send + Sync + 'static) -> Arc<Self> {
        let (backlog, level) = (AtomicUsize::new(0), AtomicU8::new(2));
        Arc::new(Self { shares_memory, backlog, level, log: Box::new(log) })
    }

    /// Sends everything that is logged in this program or library to this VM, unless the user has
    /// set a subscriber.
    pub fn take_all_logs(self: &Arc<Self>) {
        OWNER.get_or_init(|| self.clone());
        install(tracing_subscriber::layer::Identity::new());
    }

    /// Takes Logger's primary level. It has none below `debug`, so `trace` is let through by `all`.
    pub fn set_level(&self, level: &Term) {
        let rank = match level.atom().as_ref().map(|level| level.as_str()) {
            Some("all") => 5,
            Some("debug") => 4,
            Some("info") => 3,
            Some("notice" | "warning") => 2,
            Some("error") => 1,
            _ => 0,
        };
        self.level.store(rank, Relaxed);
    }

    pub(super) fn level(&self) -> LevelFilter {
        FILTERS.get(usize::from(self.level.load(Relaxed))).copied().unwrap_or(LevelFilter::TRACE)
    }

    pub(super) fn log(&self, frame: &Term) {
        (self.log)(frame.to_bytes());
    }
}

/// The level of the Logger that this thread's events belong to, if they belong to one.
fn beam_level() -> Option<LevelFilter> {
    let own = Process::current().and_then(|process| Some(process.cell.proxy.as_ref()?.log_level()));
    own.or_else(|| OWNER.get().map(|vm| vm.level()))
}

/// Sets the global subscriber and the `log` crate's logger, each unless the user has. Events that
/// belong to no VM go to `otherwise`.
pub(crate) fn install(otherwise: impl Layer<Registry> + Send + Sync) {
    // The choice depends on the running process, so no callsite's may be cached.
    let for_none = DynFilterFn::new(|_, _: &Context<'_, Registry>| beam_level().is_none());
    let for_beam = DynFilterFn::new(|metadata, _: &Context<'_, Registry>| {
        metadata.is_event() && beam_level().is_some_and(|level| *metadata.level() <= level)
    });
    let layers = otherwise.with_filter(for_none).and_then(ToLogger.with_filter(for_beam));
    let _ = tracing::subscriber::set_global_default(Registry::default().with(layers));
    let _ = tracing_log::LogTracer::init();
}

struct ToLogger;

impl<S: Subscriber> Layer<S> for ToLogger {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let frame = frame(event);
        let process = Process::current();
        match process.as_ref().and_then(|process| Some((process.cell.proxy.as_ref()?, process))) {
            Some((proxy, process)) => proxy.log(frame, process.is_alive()),
            None => OWNER.get().into_iter().for_each(|vm| vm.log(&frame)),
        }
    }
}

fn frame(event: &Event<'_>) -> Term {
    let from_log = event.normalized_metadata();
    let metadata = from_log.as_ref().unwrap_or_else(|| event.metadata());
    let mut fields = Fields::default();
    event.record(&mut fields);
    let Fields { mut message, text, mut values } = fields;
    message.push_str(if message.is_empty() { text.trim_start() } else { &text });

    values.push(("target", build(Text(metadata.target()))));
    values.extend(metadata.file().map(|file| ("file", build(Charlist(file)))));
    values.extend(metadata.line().map(|line| ("line", build(line))));
    let pairs: Vec<_> = values.iter().map(|(key, value)| (*key, value as &dyn Put)).collect();
    let level = match *metadata.level() {
        Level::ERROR => "error",
        Level::WARN => "warning",
        Level::INFO => "info",
        _ => "debug",
    };
    build(("log", level, Map(&pairs), Text(&message)))
}

#[derive(Default)]
struct Fields {
    message: String,
    /// The other fields, as ` name=value`: default formatters print no metadata.
    text: String,
    /// Their names are literals in the crate, so they make a bounded number of atoms.
    values: Vec<(&'static str, Term)>,
}

impl Fields {
    fn add(&mut self, field: &Field, shown: &dyn fmt::Display, value: Option<Term>) {
        let name = field.name();
        if name == "message" {
            let _ = write!(self.message, "{shown}");
            return;
        }
        if name.starts_with("log.") {
            return;
        }
        let start = self.text.len() + name.len() + 2;
        let _ = write!(self.text, " {name}={shown}");
        let is_free = !TAKEN.contains(&name) && self.values.iter().all(|(key, _)| *key != name);
        if is_free && name.len() <= 255 {
            self.values.push((name, value.unwrap_or_else(|| build(Text(&self.text[start..])))));
        }
    }
}

macro_rules! record {
    ($($method:ident: $value:ty),*) => {$(
        fn $method(&mut self, field: &Field, value: $value) {
            self.add(field, &value, Term::encode(value).ok());
        }
    )*};
}

impl Visit for Fields {
    record!(record_i64: i64, record_u64: u64, record_f64: f64, record_bool: bool, record_str: &str);

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.add(field, &format_args!("{value:?}"), None);
    }
}
