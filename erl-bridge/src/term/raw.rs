//! Lets terms, atoms, pids and references pass through serde, whose data model has none of them.
//!
//! They go as a newtype with a reserved name. Serde could only pass a copy of their bytes, so the
//! [`Term`] itself is handed over in a thread-local.

use std::cell::Cell;
use std::fmt;

use bytes::Bytes;
use serde::de::{self, Deserialize, DeserializeOwned, Deserializer, Visitor};
use serde::{Serialize, Serializer};

use super::de::buffer;
use super::error::Culprit;
use super::{Atom, Binary, DecodeError, Pid, Reference, Term, iodata};

/// Marks a newtype that holds an encoded term.
pub(super) const TERM: &str = "$erl_bridge::Term";
/// Marks the same for a type that is read from a binary, and takes that binary's bytes as well.
pub(super) const BINARY: &str = "$erl_bridge::Binary";

/// Whether a newtype with this name is to be given a term.
#[inline]
pub(crate) fn is_term(name: &str) -> bool {
    name == TERM || name == BINARY
}

thread_local! {
    static HANDED: Cell<Option<Term>> = const { Cell::new(None) };
    static HANDED_BYTES: Cell<Option<Bytes>> = const { Cell::new(None) };
    /// How deep in the whole term the one that is handed over lies.
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn hand_over<'de, V: Visitor<'de>, E: de::Error>(
    term: Term,
    depth: usize,
    visitor: V,
) -> Result<V::Value, E> {
    HANDED.set(Some(term));
    DEPTH.set(depth);
    let result = visitor.visit_unit();
    HANDED.take();
    result
}

/// Gives the contents of a binary to a newtype with the name [`BINARY`], without making a term of them.
pub(super) fn hand_over_bytes<'de, V: Visitor<'de>, E: de::Error>(
    bytes: Bytes,
    visitor: V,
) -> Result<V::Value, E> {
    HANDED_BYTES.set(Some(bytes));
    let result = visitor.visit_none();
    HANDED_BYTES.take();
    result
}

/// Runs `serialize`, in which our own serializer may take `term` in place of a copy of its bytes.
pub(super) fn offer<R>(term: Option<Term>, serialize: impl FnOnce() -> R) -> R {
    let _ = HANDED.try_with(|handed| handed.set(term));
    let result = serialize();
    offered();
    result
}

pub(super) fn offered() -> Option<Term> {
    HANDED.try_with(Cell::take).ok().flatten()
}

/// Reads a term and converts it.
pub(crate) fn read<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    expected: &'static str,
    convert: impl FnOnce(&Term) -> Option<T>,
) -> Result<T, D::Error> {
    read_with(deserializer, expected, |term, _| {
        convert(term).ok_or_else(|| DecodeError::expected(expected, term))
    })
}

/// Reads a term, and gives it to `convert` with its depth in the whole term.
pub(super) fn read_with<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    expected: &'static str,
    convert: impl FnOnce(&Term, usize) -> Result<T, DecodeError>,
) -> Result<T, D::Error> {
    Converted::new(expected, convert).read(TERM, deserializer)
}

/// Reads a field as it would be read in an ordinary struct, though serde has buffered it.
///
/// Inside an enum with `#[serde(tag = "...")]` and inside a `#[serde(flatten)]` field, serde knows
/// no charlist, keyword list, record or tagged tuple, and does not check the name of a struct. Put
/// this function on a field that needs one of those. On an `Option`, add `default`.
///
/// ```
/// use erl_bridge::{Atom, Term};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Debug, PartialEq, Serialize, Deserialize)]
/// #[serde(tag = "type")]
/// enum Event {
///     Done {
///         #[serde(deserialize_with = "erl_bridge::term::unbuffered")]
///         outcome: Result<u32, Atom>,
///     },
/// }
///
/// let event = Event::Done { outcome: Ok(7) };
/// assert_eq!(Term::encode(&event)?.decode::<Event>()?, event);
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// # Errors
///
/// The term does not fit, or serde has copied another term of the same value alike.
pub fn unbuffered<'de, D: Deserializer<'de>, T: DeserializeOwned>(
    deserializer: D,
) -> Result<T, D::Error> {
    read_with(deserializer, "a term", super::de::read_part)
}

struct Converted<F, T> {
    expected: &'static str,
    convert: F,
    /// For the text of another format, which has neither atoms nor binaries.
    from_text: fn(&str) -> Option<T>,
    from_bytes: fn(Bytes) -> Option<T>,
}

impl<F: FnOnce(&Term, usize) -> Result<T, DecodeError>, T> Converted<F, T> {
    fn new(expected: &'static str, convert: F) -> Self {
        Self { expected, convert, from_text: |_| None, from_bytes: |_| None }
    }

    fn read<'de, D: Deserializer<'de>>(
        self,
        name: &'static str,
        deserializer: D,
    ) -> Result<T, D::Error> {
        deserializer.deserialize_newtype_struct(name, self)
    }

    fn finish<E: de::Error>(self, term: &Term, depth: usize) -> Result<T, E> {
        (self.convert)(term, depth).map_err(DecodeError::into_serde)
    }
}

/// Our deserializers call `visit_unit` or `visit_none`, and a buffer that they filled calls
/// `visit_newtype_struct`. The other methods are for other formats.
impl<'de, F: FnOnce(&Term, usize) -> Result<T, DecodeError>, T> Visitor<'de> for Converted<F, T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.expected)
    }

    fn visit_unit<E: de::Error>(self) -> Result<T, E> {
        match HANDED.take() {
            Some(term) => self.finish(&term, DEPTH.get()),
            None => self.finish(&"nil".into(), 0),
        }
    }

    fn visit_none<E: de::Error>(self) -> Result<T, E> {
        let value = HANDED_BYTES.take().and_then(self.from_bytes);
        value.ok_or_else(|| E::invalid_type(de::Unexpected::Option, &self))
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<T, D::Error> {
        if !DecodeError::is::<D::Error>() {
            return inner.deserialize_any(self);
        }
        let (term, depth) = buffer::recover(inner)?;
        (self.convert)(&term, depth).map_err(|error| error.blame(Culprit::Term(term)).into_serde())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        (self.from_text)(text).ok_or_else(|| E::invalid_type(de::Unexpected::Str(text), &self))
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<T, E> {
        self.finish(&buffer::unseal(bytes).map_err(E::custom)?, 0)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
        self.finish(&value.into(), 0)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<T, E> {
        self.finish(&super::put::build(value), 0)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
        self.finish(&Term::encode(value).map_err(E::custom)?, 0)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<T, E> {
        self.finish(&value.into(), 0)
    }
}

impl Serialize for Term {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct Plain<'a>(&'a Term);
        impl Serialize for Plain<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_bytes(&self.0.reader().plain())
            }
        }
        let split = self.reader().split.map(|_| self.clone());
        offer(split, || serializer.serialize_newtype_struct(TERM, &Plain(self)))
    }
}

impl<'de> Deserialize<'de> for Term {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read(deserializer, "a term", |term| Some(term.clone()))
    }
}

impl<'de> Deserialize<'de> for Atom {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = "an atom";
        let convert =
            |term: &Term, _| term.atom().ok_or_else(|| DecodeError::expected(expected, term));
        let from_text = |text: &str| text.parse().ok();
        Converted { from_text, ..Converted::new(expected, convert) }.read(TERM, deserializer)
    }
}

impl<'de> Deserialize<'de> for Pid {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read(deserializer, "a pid", Term::pid)
    }
}

impl<'de> Deserialize<'de> for Reference {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read(deserializer, "a reference", Term::reference)
    }
}

impl<'de> Deserialize<'de> for Binary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let convert = |term: &Term, _| {
            let bytes = term.binary().or_else(|| iodata::bytes(term.reader()).map(Into::into));
            bytes.map(Self).ok_or_else(|| {
                DecodeError::expected(term.head().map_or("a binary", iodata::expected), term)
            })
        };
        let from_text = |text: &str| Some(Self::from(text.as_bytes().to_vec()));
        let from_bytes = |bytes| Some(Self(bytes));
        Converted { expected: "a binary", convert, from_text, from_bytes }
            .read(BINARY, deserializer)
    }
}

macro_rules! serialize_as_term {
    ($($value:ty),*) => {$(
        impl Serialize for $value {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                Term::from(self).serialize(serializer)
            }
        }
    )*};
}
serialize_as_term!(Atom, Pid, Reference);
