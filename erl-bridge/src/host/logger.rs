//! Takes `tracing` events and `log` records to the BEAM's Logger.

use std::fmt::{self, Write};

use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Level, Metadata};
use tracing_log::NormalizeEvent;
use tracing_subscriber::filter::DynFilterFn;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::Registry;

use super::vm::Vm;
use crate::process::cell::Cell;
use crate::process::types::log::{Event, Value};
use crate::term::Term;
use crate::term::put::{Charlist, build};

/// Keys that Logger gives a meaning. A field of such a name is only in the text.
const TAKEN: [&str; 17] = [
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
    "logger_formatter",
    "mfa",
    "module",
    "pid",
    "report_cb",
    "target",
    "time",
];

/// The level of the Logger that this thread's events belong to, if they belong to one.
fn beam_level() -> Option<LevelFilter> {
    let own = Cell::current().and_then(|cell| Some(cell.proxy()?.log_level()));
    own.or_else(|| Vm::owner().map(Vm::level))
}

/// Sets the global subscriber and the `log` crate's logger, each unless the user has. Events that
/// belong to no VM go to `otherwise`.
pub(crate) fn install(otherwise: impl Layer<Registry> + Send + Sync) {
    let to_logger = ToLogger { otherwise: otherwise.max_level_hint() };
    let for_none = DynFilterFn::new(|metadata, _: &Context<'_, Registry>| {
        metadata.is_span() || beam_level().is_none()
    });
    let layers = otherwise.with_filter(for_none).and_then(to_logger);
    let _ = tracing::subscriber::set_global_default(Registry::default().with(layers));
    let _ = tracing_log::LogTracer::init();
}

/// It filters for the whole subscriber, since `enabled!` does not ask a filter of one layer.
struct ToLogger {
    /// The level for events that belong to no VM, if there is one.
    otherwise: Option<LevelFilter>,
}

impl Layer<Registry> for ToLogger {
    /// The choice depends on the running process, so no callsite's may be cached.
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::TRACE)
    }

    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, Registry>) -> bool {
        let level = match beam_level() {
            // `#[instrument]` makes spans of the level `info`, which Erlang's Logger drops by
            // default. A warning inside one should have its fields all the same.
            Some(level) if metadata.is_span() => level.max(LevelFilter::INFO),
            Some(level) => level,
            None => self.otherwise.unwrap_or(LevelFilter::TRACE),
        };
        *metadata.level() <= level
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, cx: Context<'_, Registry>) {
        self.on_record(id, &Record::new(attributes.values()), cx);
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, cx: Context<'_, Registry>) {
        // A value's `Debug` may log, so it runs before the span is locked.
        let mut fields = Fields::default();
        values.record(&mut fields);
        let Some(span) = cx.span(id) else { return };
        let mut extensions = span.extensions_mut();
        if let Some(SpanFields(earlier)) = extensions.remove() {
            fields.inherit(&earlier);
        }
        extensions.insert(SpanFields(fields.values));
    }

    fn on_event(&self, event: &tracing::Event<'_>, cx: Context<'_, Registry>) {
        let level = *event.metadata().level();
        let read = || read(event, &cx);
        if let Some(cell) = Cell::current()
            && let Some(proxy) = cell.proxy()
        {
            proxy.log(&cell.author(), level, &read);
        } else if let Some(vm) = Vm::owner() {
            vm.log_event(None, level, &read);
        }
    }
}

struct SpanFields(Vec<(&'static str, Value)>);

fn read(event: &tracing::Event<'_>, cx: &Context<'_, Registry>) -> Event {
    let mut fields = Fields::default();
    event.record(&mut fields);
    // The scope runs from the innermost span outwards, and the first value of a name counts.
    for span in cx.event_scope(event).into_iter().flatten() {
        if let Some(SpanFields(values)) = span.extensions().get() {
            fields.inherit(values);
        }
    }
    let Fields { mut message, text, mut values } = fields;
    message.push_str(if message.is_empty() { text.trim_start() } else { &text });

    let from_log = event.normalized_metadata();
    let metadata = from_log.as_ref().unwrap_or_else(|| event.metadata());
    values.push(("target", Value::Text(metadata.target().into())));
    if let Some(file) = metadata.file() {
        values.push(("file", Value::Term(build(Charlist(file)))));
    }
    if let Some(line) = metadata.line() {
        values.push(("line", Value::Term(build(line))));
    }
    Event { text: message, metadata: values }
}

/// Logger's name for a level.
pub(super) fn level_name(level: Level) -> &'static str {
    match level {
        Level::ERROR => "error",
        Level::WARN => "warning",
        Level::INFO => "info",
        _ => "debug",
    }
}

#[derive(Default)]
struct Fields {
    message: String,
    /// The other fields, as ` name=value`: default formatters print no metadata.
    text: String,
    /// Their names are literals in the crate, so they make a bounded number of atoms.
    values: Vec<(&'static str, Value)>,
}

impl Fields {
    fn add(&mut self, field: &Field, shown: &dyn fmt::Display, term: Option<Term>) {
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
        if !TAKEN.contains(&name) && !self.has(name) && name.len() <= 255 {
            let value = term.map_or_else(|| Value::Text(self.text[start..].into()), Value::Term);
            self.values.push((name, value));
        }
    }

    fn has(&self, name: &str) -> bool {
        self.values.iter().any(|(key, _)| *key == name)
    }

    fn inherit(&mut self, values: &[(&'static str, Value)]) {
        for (name, value) in values {
            if !self.has(name) {
                self.values.push((name, value.clone()));
            }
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
    record!(record_i64: i64, record_u64: u64, record_i128: i128, record_u128: u128);
    record!(record_f64: f64, record_bool: bool);

    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, &value, None);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.add(field, &format_args!("{value:?}"), None);
    }
}
