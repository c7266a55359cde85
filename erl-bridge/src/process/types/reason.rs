//! Exit reasons, and how a callback's error becomes one.

use std::error::Error;
use std::fmt;

use crate::term::put::{Map, Text, build};
use crate::term::{DecodeError, Term};

/// An error that ends the process with exactly this reason, like `exit(Reason)`.
///
/// Any other error from a callback ends it with `{rust_error, [Message | Causes]}`.
///
/// ```
/// # use erl_bridge::{Exit, Runtime, Start, term::Exited};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let mut me = Runtime::new()?.attach();
/// me.trap_exit(true);
/// me.start_link(Start::process(async |_| Err(Exit::new("no_database").into()))).await?;
/// assert!(me.recv().await?.decode::<Exited>()?.reason.is_atom("no_database"));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Exit(Term);

impl Exit {
    /// An exit with this reason. A string literal is an atom here.
    pub fn new(reason: impl Into<Term>) -> Self {
        Self(reason.into())
    }

    /// The exit reason.
    pub fn reason(&self) -> &Term {
        &self.0
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the process exited with {}", self.0.brief())
    }
}

impl Error for Exit {}

/// An error that makes a server's start return `ignore`.
///
/// ```
/// # use erl_bridge::{Ignore, Result, Runtime, Start, process::StartError};
/// struct Metrics;
///
/// #[erl_bridge::server]
/// impl Metrics {
///     fn init(is_enabled: bool) -> Result<Self> {
///         if is_enabled { Ok(Self) } else { Err(Ignore.into()) }
///     }
/// }
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let me = Runtime::new()?.attach();
/// assert_eq!(me.start_link(Start::server::<Metrics>(false)).await, Err(StartError::Ignore));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ignore;

impl fmt::Display for Ignore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the server chose not to start")
    }
}

impl Error for Ignore {}

pub(crate) fn from_error(error: &anyhow::Error) -> Term {
    if let Some(Exit(reason)) = error.downcast_ref() {
        return reason.clone();
    }
    if let Some(got) = error.downcast_ref().and_then(DecodeError::term) {
        let expected = format!("{error:#}");
        return build(("bad_message", Map(&[("got", got), ("expected", &Text(&expected))])));
    }
    let messages: Vec<_> = error.chain().map(ToString::to_string).collect();
    build(("rust_error", messages.iter().map(|text| Text(text)).collect::<Vec<_>>()))
}

/// Whether OTP takes this reason for an intended stop: it is not logged, and a transient child
/// stays down.
pub(crate) fn is_clean(reason: &Term) -> bool {
    reason.is_atom("normal")
        || reason.is_atom("shutdown")
        || reason.tagged::<1>("shutdown").is_some()
}

/// An exit reason for a log: a panic or an error as its text, anything else as a term.
pub(crate) fn explain(reason: &Term) -> String {
    let panic = || {
        let [error, stack] = reason.tuple()?;
        let message: String = error.tagged::<1>("panic")?[0].decode().ok()?;
        let [_, function, _, location] = stack.list()?.first()?.tuple()?;
        let place = location.decode().map(|Location { file, line }| format!(" at {file}:{line}"));
        Some(format!("a panic in {function}{}: {message}", place.unwrap_or_default()))
    };
    let error = || {
        let messages: Vec<String> = reason.tagged::<1>("rust_error")?[0].decode().ok()?;
        Some(format!("an error: {}", messages.join(": ")))
    };
    let text = panic().or_else(error).filter(|text| text.len() <= LONGEST_TEXT);
    text.unwrap_or_else(|| reason.for_log())
}

/// A longer message is cut, as any term in a log is.
const LONGEST_TEXT: usize = 8192;

#[derive(serde::Deserialize)]
struct Location {
    file: String,
    line: u32,
}
