//! Lets terms, atoms, pids and references pass through serde, whose data model has none of them.
//!
//! They go as a newtype with a reserved name. Serde could only pass a copy of their bytes, so the
//! [`Term`] itself is handed over in a thread-local.

use std::cell::Cell;
use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde::{Serialize, Serializer};

use super::{Atom, Pid, Reference, Term, VERSION};

/// Marks a newtype that holds an encoded term. It is also the one key of the map that stands for a
/// pid, reference, port, fun or bitstring where serde buffers values (`untagged`, `flatten`).
pub(super) const TERM: &str = "$erl_bridge::Term";

thread_local! {
    static HANDED: Cell<Option<Term>> = const { Cell::new(None) };
}

pub(super) fn hand_over<'de, V: Visitor<'de>, E: de::Error>(
    term: Term,
    visitor: V,
) -> Result<V::Value, E> {
    HANDED.set(Some(term));
    let result = visitor.visit_unit();
    HANDED.take();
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
    Converted { expected, convert, from_text: |_| None }.read(deserializer)
}

struct Converted<F, T> {
    expected: &'static str,
    convert: F,
    /// For a buffered value, which is text whether it was an atom or a binary.
    from_text: fn(&str) -> Option<T>,
}

impl<F: FnOnce(&Term) -> Option<T>, T> Converted<F, T> {
    fn read<'de, D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        deserializer.deserialize_newtype_struct(TERM, self)
    }

    fn finish<E: de::Error>(self, term: &Term) -> Result<T, E> {
        let expected = self.expected;
        (self.convert)(term)
            .ok_or_else(|| E::custom(format_args!("expected {expected}, found {}", term.brief())))
    }
}

impl<'de, F: FnOnce(&Term) -> Option<T>, T> Visitor<'de> for Converted<F, T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (which `flatten` and untagged enums may not preserve)", self.expected)
    }

    fn visit_unit<E: de::Error>(self) -> Result<T, E> {
        match HANDED.take() {
            Some(term) => self.finish(&term),
            None => self.visit_str("nil"),
        }
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, buffered: D) -> Result<T, D::Error> {
        buffered.deserialize_any(self)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        (self.from_text)(text).ok_or_else(|| E::invalid_type(de::Unexpected::Str(text), &self))
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<T, E> {
        self.finish(&Term::encode(AsBytes(bytes)).map_err(E::custom)?)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
        self.finish(&value.into())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<T, E> {
        self.finish(&super::put::build(value))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
        self.finish(&Term::encode(value).map_err(E::custom)?)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<T, E> {
        self.finish(&value.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<T, A::Error> {
        if map.next_key::<String>().ok().flatten().as_deref() != Some(TERM) {
            return Err(de::Error::invalid_type(de::Unexpected::Map, &self));
        }
        let bytes = [&[VERSION], &*map.next_value_seed(Encoding)?].concat();
        self.finish(&Term::from_bytes(bytes).map_err(de::Error::custom)?)
    }
}

/// Reads the bytes of a buffered term.
struct Encoding;

impl<'de> de::DeserializeSeed<'de> for Encoding {
    type Value = Vec<u8>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Vec<u8>, D::Error> {
        deserializer.deserialize_bytes(self)
    }
}

impl Visitor<'_> for Encoding {
    type Value = Vec<u8>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an encoded term")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.to_vec())
    }
}

struct AsBytes<'a>(&'a [u8]);

impl Serialize for AsBytes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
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
        let from_text = |text: &str| text.parse().ok();
        Converted { expected: "an atom", convert: Term::atom, from_text }.read(deserializer)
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

impl<'de> Deserialize<'de> for super::Binary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let convert = |term: &Term| term.binary().map(Self);
        let from_text = |text: &str| Some(Self::from(text.as_bytes().to_vec()));
        Converted { expected: "a binary", convert, from_text }.read(deserializer)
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
