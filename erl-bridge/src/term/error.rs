//! What can go wrong between bytes, terms and typed values.

use std::any::TypeId;
use std::cell::Cell;
use std::error::Error;
use std::fmt::{self, Display};

use serde::de::{Expected, Unexpected};

use super::{MAX_DEPTH, Term};

/// Bytes that are not a term in the external format.
///
/// ```
/// use erl_bridge::term::{FormatError, Term};
///
/// assert_eq!(Term::from_bytes(vec![131, 97]), Err(FormatError::Truncated));
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum FormatError {
    /// The first byte is not 131.
    Version,
    /// The bytes end inside the term.
    Truncated,
    /// This many bytes follow the term.
    TrailingBytes(usize),
    /// The tag is unknown, or cannot stand in a self-contained term.
    Tag(u8),
    /// A value of this kind breaks the format's rules.
    Invalid(&'static str),
    /// A map has the same key twice.
    DuplicateKey,
}

impl Display for FormatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version => f.write_str("an encoded term starts with the byte 131"),
            Self::Truncated => f.write_str("the bytes end inside the term"),
            Self::TrailingBytes(count) => write!(f, "{count} bytes follow the term"),
            Self::Tag(80) => f.write_str("the term is compressed; encode it without that option"),
            Self::Tag(121) => f.write_str("the term was encoded with the option `local`"),
            Self::Tag(tag) => write!(f, "tag {tag} does not start a term"),
            Self::Invalid(kind) => write!(f, "the term holds an invalid {kind}"),
            Self::DuplicateKey => f.write_str("a map has the same key twice"),
        }
    }
}

impl Error for FormatError {}

/// A value that the BEAM cannot hold.
///
/// ```
/// use erl_bridge::term::{EncodeError, Term};
///
/// assert_eq!(Term::encode(f64::NAN), Err(EncodeError::NotFinite));
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum EncodeError {
    /// NaN or an infinity.
    NotFinite,
    /// An atom of this many characters; the limit is 255.
    AtomTooLong(usize),
    /// A map or a struct has this key twice.
    DuplicateKey(Term),
    /// A binary or collection of 2^32 or more items, or a tuple of 2^24 or more.
    TooLarge,
    /// Nesting beyond [`MAX_DEPTH`].
    TooDeep,
    /// The value's own conversion failed.
    Custom(String),
}

impl Display for EncodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotFinite => f.write_str("an Erlang float cannot be NaN or infinite"),
            Self::AtomTooLong(length) => {
                write!(f, "an atom holds at most 255 characters, and this one has {length}")
            }
            Self::DuplicateKey(key) => write!(f, "the map has the key {} twice", key.brief()),
            Self::TooLarge => f.write_str(
                "a binary or collection holds at most 2^32 - 1 items, and a tuple 2^24 - 1",
            ),
            Self::TooDeep => write!(f, "the value nests more than {MAX_DEPTH} levels deep"),
            Self::Custom(message) => f.write_str(message),
        }
    }
}

impl Error for EncodeError {}

impl serde::ser::Error for EncodeError {
    fn custom<T: Display>(message: T) -> Self {
        Self::Custom(message.to_string())
    }
}

/// A term that does not fit a Rust type.
///
/// Returned from a callback with `?`, it becomes the exit reason
/// `{bad_message, #{got => Term, expected => Text}}`.
///
/// ```
/// # use erl_bridge::Term;
/// let term = Term::encode((1, "ten"))?;
/// let error = term.decode::<(u32, u32)>().unwrap_err();
/// assert_eq!(error.to_string(), r#"at [1]: expected an integer that fits u32, found <<"ten">>"#);
/// assert_eq!((error.path(), error.term()), ("[1]", Some(&term)));
/// # anyhow::Ok(())
/// ```
#[derive(Debug, Clone)]
pub struct DecodeError(Box<Mismatch>);

#[derive(Debug, Clone)]
struct Mismatch {
    path: String,
    problem: String,
    term: Option<Term>,
    culprit: Option<Culprit>,
}

/// What is known of the value at fault, where serde has not told its place.
#[derive(Debug, Clone)]
pub(super) enum Culprit {
    /// A visitor refused it. `found` is serde's description of it.
    Described { expected: String, found: String },
    /// It is this term, and the path so far starts there.
    Term(Term),
}

thread_local! {
    /// An error on its way through `serde::de::Error::custom`, which takes only text.
    static PASSED: Cell<Option<DecodeError>> = const { Cell::new(None) };
}

impl DecodeError {
    /// Where in the term, such as `.items[2].price`; empty at the top. Positions count from 0.
    pub fn path(&self) -> &str {
        &self.0.path
    }

    /// The whole term that was being decoded.
    pub fn term(&self) -> Option<&Term> {
        self.0.term.as_ref()
    }

    pub(crate) fn new(problem: impl Display) -> Self {
        let problem = problem.to_string();
        Self(Box::new(Mismatch { path: String::new(), problem, term: None, culprit: None }))
    }

    pub(crate) fn expected(expected: impl Display, found: &Term) -> Self {
        Self::new(format_args!("expected {expected}, found {}", found.brief())).of(found)
    }

    pub(super) fn within(mut self, step: impl Display) -> Self {
        self.prepend(&step.to_string());
        self
    }

    pub(super) fn prepend(&mut self, steps: &str) {
        self.0.path.insert_str(0, steps);
    }

    /// Says that the error is in a key, and not in the value under it.
    #[cold]
    pub(super) fn in_key(self, key: &str) -> Self {
        Self::new(format_args!("the key {key} does not fit: {self}"))
    }

    pub(super) fn blame(mut self, culprit: Culprit) -> Self {
        self.0.culprit = Some(culprit);
        self
    }

    pub(super) fn take_culprit(&mut self) -> Option<Culprit> {
        self.0.culprit.take()
    }

    pub(super) fn set_problem(&mut self, problem: String) {
        self.0.problem = problem;
    }

    pub(super) fn problem(&self) -> &str {
        &self.0.problem
    }

    /// Whether a deserializer with the error `E` is ours, or one of serde's buffers that ours filled.
    pub(super) fn is<E>() -> bool {
        typeid::of::<E>() == TypeId::of::<Self>()
    }

    /// Converts to the error of any deserializer. For ours, the path stays a path.
    pub(super) fn into_serde<E: serde::de::Error>(self) -> E {
        if Self::is::<E>() && PASSED.try_with(|_| ()).is_ok() {
            PASSED.set(Some(self));
            return E::custom("");
        }
        E::custom(self)
    }

    fn refused(expected: impl Display, found: Unexpected<'_>, shown: impl Display) -> Self {
        let culprit =
            Culprit::Described { expected: expected.to_string(), found: found.to_string() };
        Self::new(format_args!("expected {expected}, found {shown}")).blame(culprit)
    }

    pub(super) fn of(mut self, term: &Term) -> Self {
        self.0.term = Some(term.clone());
        self
    }
}

impl Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.0.path.is_empty() {
            write!(f, "at {}: ", self.0.path)?;
        }
        f.write_str(&self.0.problem)
    }
}

impl Error for DecodeError {}

impl From<FormatError> for DecodeError {
    fn from(error: FormatError) -> Self {
        Self::new(error)
    }
}

impl serde::de::Error for DecodeError {
    fn custom<T: Display>(message: T) -> Self {
        PASSED.try_with(Cell::take).ok().flatten().unwrap_or_else(|| Self::new(message))
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        match found {
            Unexpected::Unit => Self::refused(expected, found, "nil, undefined or null"),
            Unexpected::Seq => Self::refused(expected, found, "a list or a tuple"),
            Unexpected::Map => Self::refused(expected, found, "a map"),
            Unexpected::NewtypeStruct => Self::refused(expected, found, "another kind of term"),
            Unexpected::Str(text) if text.len() > 100 => Self::refused(expected, found, "text"),
            _ => Self::refused(expected, found, found),
        }
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn invalid_length(length: usize, expected: &dyn Expected) -> Self {
        Self::new(format_args!("expected {expected}, found {length} elements"))
    }

    fn unknown_variant(found: &str, known: &'static [&'static str]) -> Self {
        Self::refused(format_args!("one of {}", known.join(", ")), Unexpected::Str(found), found)
    }

    fn unknown_field(found: &str, known: &'static [&'static str]) -> Self {
        // A key that is no text has been through `from_utf8_lossy`.
        let found = if found.starts_with('\u{FFFD}') { "another" } else { found };
        Self::new(format_args!("expected only the keys {}, found {found}", known.join(", ")))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new(format_args!("expected the key {field}, which is missing"))
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self::new(format_args!("expected the key {field} once, found it twice"))
    }
}
