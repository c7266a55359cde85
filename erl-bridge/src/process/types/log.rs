//! What a process logs, as data. Whoever writes it decides how a term is printed.

use std::borrow::Cow;

use super::address::Name;
use super::effect::Role;
use super::reason;
use crate::term::put::build;
use crate::term::{Atom, Pid, Term};

/// The process that logs.
pub(crate) struct Author<'a> {
    pub(crate) pid: &'a Pid,
    pub(crate) label: &'a Atom,
    pub(crate) role: Role,
    pub(crate) is_alive: bool,
}

impl Author<'_> {
    /// The process in the words of a log line.
    pub(crate) fn describe(&self, name: Option<&Name>) -> String {
        match name {
            Some(name) => format!("{} {} ({})", self.label, self.pid, build(name).brief()),
            None => format!("{} {}", self.label, self.pid),
        }
    }
}

/// An event of `tracing` or a record of `log`.
pub(crate) struct Event {
    pub(crate) text: String,
    /// The keys are distinct.
    pub(crate) metadata: Vec<(&'static str, Value)>,
}

#[derive(Clone)]
pub(crate) enum Value {
    Term(Term),
    Text(String),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Level {
    Warning,
    Error,
    /// A supervisor's routine error report, which Elixir's Logger hides by default as it does OTP's.
    Sasl,
    /// A supervisor has started a child.
    Progress,
}

/// Something that the library says of a process: a sentence, and perhaps OTP's report of the same.
pub(crate) struct Report {
    pub(crate) level: Level,
    pub(crate) parts: Vec<Part>,
    /// A kind and its fields, as `docs/wire.md` lists them. The BEAM logs this in place of the sentence.
    pub(crate) structured: Option<(&'static str, Vec<(&'static str, Term)>)>,
    /// The process's name. It is filled in when the report is logged.
    pub(crate) name: Option<Name>,
}

pub(crate) enum Part {
    Text(Cow<'static, str>),
    /// The author's label, pid and name.
    Process,
    Term(Term),
    /// An exit reason.
    Reason(Term),
}

impl Report {
    pub(crate) fn new(level: Level) -> Self {
        Self { level, parts: Vec::new(), structured: None, name: None }
    }

    /// Begins a sentence with "Rust", this noun and the process.
    pub(crate) fn about(level: Level, noun: &'static str) -> Self {
        Self::new(level).text("Rust ").text(noun).text(" ").with(Part::Process)
    }

    pub(crate) fn text(self, text: impl Into<Cow<'static, str>>) -> Self {
        self.with(Part::Text(text.into()))
    }

    pub(crate) fn term(self, term: &Term) -> Self {
        self.with(Part::Term(term.clone()))
    }

    pub(crate) fn reason(self, reason: &Term) -> Self {
        self.with(Part::Reason(reason.clone()))
    }

    pub(crate) fn structured(
        mut self,
        kind: &'static str,
        fields: impl Into<Vec<(&'static str, Term)>>,
    ) -> Self {
        self.structured = Some((kind, fields.into()));
        self
    }

    fn with(mut self, part: Part) -> Self {
        self.parts.push(part);
        self
    }

    /// The sentence, with its terms in Erlang's syntax.
    pub(crate) fn to_text(&self, author: &Author<'_>) -> String {
        let print = |part: &Part| match part {
            Part::Text(text) => text.to_string(),
            Part::Process => author.describe(self.name.as_ref()),
            Part::Term(term) => term.for_log(),
            Part::Reason(reason) => reason::explain(reason),
        };
        self.parts.iter().map(print).collect()
    }
}
