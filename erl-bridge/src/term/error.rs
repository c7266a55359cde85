//! What can go wrong between bytes, terms and typed values.

use std::error::Error;
use std::fmt::{self, Display};

use super::{MAX_DEPTH, Term};

/// Bytes that are not a term in the external format.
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
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum EncodeError {
    /// NaN or an infinity.
    NotFinite,
    /// An atom of this many characters; the limit is 255.
    AtomTooLong(usize),
    /// A map has this key twice.
    DuplicateKey(Term),
    /// A binary or collection of 2^32 or more items.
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
            Self::TooLarge => f.write_str("a binary or collection holds at most 2^32 - 1 items"),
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
/// It reads like `at .items[2].price: expected u32, found "ten"`. Returned from a callback with
/// `?`, it becomes the exit reason `{bad_message, #{got => Term, expected => Text}}`.
#[derive(Debug, Clone)]
pub struct DecodeError(Box<Mismatch>);

#[derive(Debug, Clone)]
struct Mismatch {
    path: String,
    problem: String,
    term: Option<Term>,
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
        Self(Box::new(Mismatch { path: String::new(), problem, term: None }))
    }

    pub(crate) fn expected(expected: impl Display, found: &Term) -> Self {
        Self::new(format_args!("expected {expected}, found {}", found.brief())).of(found)
    }

    pub(super) fn within(mut self, step: impl Display) -> Self {
        self.0.path.insert_str(0, &step.to_string());
        self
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
        Self::new(message)
    }

    fn invalid_type(found: serde::de::Unexpected<'_>, expected: &dyn serde::de::Expected) -> Self {
        Self::new(format_args!("expected {expected}, found {found}"))
    }

    fn invalid_value(found: serde::de::Unexpected<'_>, expected: &dyn serde::de::Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn invalid_length(length: usize, expected: &dyn serde::de::Expected) -> Self {
        Self::new(format_args!("expected {expected}, found {length} elements"))
    }

    fn unknown_variant(found: &str, known: &'static [&'static str]) -> Self {
        Self::new(format_args!("expected one of {}, found {found}", known.join(", ")))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new(format_args!("expected the key {field}, which is missing"))
    }
}
