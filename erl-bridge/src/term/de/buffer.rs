//! Gets a term back from one of serde's buffers.
//!
//! For `untagged`, `tag` and `flatten`, serde copies a value into its own data model and reads the
//! type from that copy, with no way back to our deserializer. The copy keeps atoms, binaries, numbers
//! and pids apart (see `any`), but not a list from a tuple, nor `nil` from `undefined`.
//!
//! So the thread remembers which part of the term was buffered last. A type of ours that meets such
//! a copy looks in that part for the term that gives the same copy. If two different terms do, the
//! value is refused.

use std::cell::RefCell;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Range;
use std::sync::LazyLock;

use foldhash::{HashMap, quality::RandomState};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::{Deserializer, Read};
use crate::term::put::{self, Put};
use crate::term::token::{Reader, tag};
use crate::term::{Atom, DecodeError, Term, VERSION, gather};

/// Starts the bytes that stand for a term which serde's model lacks. It is not UTF-8, so no text
/// and no name of a field is read from them.
const SEAL: &[u8] = b"\xFF$erl_bridge::Term";

pub(super) fn seal(term: Reader<'_>) -> Vec<u8> {
    [SEAL, &[VERSION], &term.plain()].concat()
}

/// Without the version byte, [`unseal`] fails.
pub(super) fn seal_tail(tail: Reader<'_>) -> Vec<u8> {
    [SEAL, &[0], &tail.plain()].concat()
}

/// The term for bytes that a visitor was given and could not borrow.
pub(in crate::term) fn unseal(bytes: &[u8]) -> Read<Term> {
    match bytes.strip_prefix(SEAL) {
        Some(encoded) => Term::from_bytes(encoded.to_vec())
            .map_err(|_| DecodeError::new("expected a proper list, which ends in []")),
        None => Ok(binary(bytes)),
    }
}

fn binary(bytes: &[u8]) -> Term {
    gather::term(|out| put::binary(out, bytes)).1
}

/// The part of a term that was buffered last.
struct Buffered {
    source: Term,
    span: Range<usize>,
    depth: usize,
    literal: bool,
    list_keys: bool,
    /// Made when it is first needed.
    index: Option<Index>,
}

/// The terms in a buffer by the hash of their copy; `None` where different terms have one copy.
type Index = HashMap<u64, Option<Term>>;

thread_local! {
    static LAST: RefCell<Option<Box<Buffered>>> = const { RefCell::new(None) };
}

fn with_last<R>(read: impl FnOnce(&mut Buffered) -> Option<R>) -> Option<R> {
    LAST.try_with(|last| read(last.borrow_mut().as_mut()?)).ok().flatten()
}

/// Puts back what the thread remembered before, since one term may be decoded while another is.
pub(super) struct Guard(Option<Box<Buffered>>);

impl Drop for Guard {
    fn drop(&mut self) {
        let _ = LAST.try_with(|last| last.replace(self.0.take()));
    }
}

impl Buffered {
    fn term(&self) -> Option<Term> {
        let bytes = self.source.reader().rest.get(self.span.clone())?;
        (!bytes.is_empty()).then(|| self.source.part(bytes))
    }
}

impl Deserializer<'_> {
    #[inline]
    fn offset(&self, reader: Reader<'_>) -> usize {
        reader.rest.as_ptr().addr().wrapping_sub(self.source.reader().rest.as_ptr().addr())
    }

    /// Remembers the term from `at` to the reader. If `at` is not in the source, that is no term.
    pub(super) fn buffered(&mut self, at: Reader<'_>) {
        let span = self.offset(at)..self.offset(self.reader);
        let Self { depth, literal, list_keys, .. } = *self;
        if self.buffering.is_none() {
            let source = self.source.clone();
            let first = Box::new(Buffered { source, span, depth, literal, list_keys, index: None });
            self.buffering =
                Some(Guard(LAST.try_with(|last| last.replace(Some(first))).ok().flatten()));
            return;
        }
        with_last(|last| {
            last.span = span;
            last.depth = depth;
            last.list_keys = list_keys;
            last.index = None;
            Some(())
        });
    }

    /// The value that has just been read at this depth, if it was buffered.
    pub(super) fn just_buffered(&self) -> Option<Term> {
        self.buffering.as_ref()?;
        with_last(|last| {
            let is_it = last.depth == self.depth && last.span.end == self.offset(self.reader);
            if is_it { last.term() } else { None }
        })
    }
}

/// The term that `copy` was made from, and how deep in the whole term the buffer starts.
pub(in crate::term) fn recover<'de, D: de::Deserializer<'de>>(
    copy: D,
) -> Result<(Term, usize), D::Error> {
    let term = Copier { index: None }.deserialize(copy)?.into_term();
    let depth = with_last(|last| Some(last.depth)).unwrap_or_default();
    Ok((term.map_err(DecodeError::into_serde)?, depth))
}

/// A value as a buffer has it.
struct Copied<'de> {
    hash: u64,
    kind: Kind<'de>,
}

enum Kind<'de> {
    Exact(Term),
    Binary(&'de [u8]),
    Sealed(Vec<u8>),
    /// An atom, or a key that was a list.
    Text(String),
    Map(Vec<Copied<'de>>),
    /// A sequence or the unit.
    Unclear,
}

impl Copied<'_> {
    fn into_term(self) -> Read<Term> {
        match self.kind {
            Kind::Exact(term) => Ok(term),
            Kind::Binary(bytes) => Ok(binary(bytes)),
            Kind::Sealed(bytes) => unseal(&bytes),
            Kind::Text(text) if with_last(|last| Some(last.list_keys)) != Some(true) => {
                text.parse::<Atom>().map(Term::from).map_err(DecodeError::new)
            }
            Kind::Text(_) | Kind::Unclear => look_up(self.hash).ok_or_else(|| {
                DecodeError::new(
                    "expected a term that serde's `untagged`, `tag` or `flatten` keeps, found one \
                     that it cannot tell from another in the same value, as with {1} and [1], or \
                     nil and undefined",
                )
            }),
            // What `flatten` leaves of a map is nowhere in the source.
            Kind::Map(entries) => look_up(self.hash).map_or_else(|| rebuild(entries), Ok),
        }
    }
}

fn rebuild(entries: Vec<Copied<'_>>) -> Read<Term> {
    let entries = entries.into_iter().map(Copied::into_term).collect::<Read<Vec<_>>>()?;
    let ((), map) = gather::term(|out| {
        put::header(out, tag::MAP, entries.len() / 2);
        for entry in &entries {
            entry.put(out);
        }
    });
    Ok(map)
}

fn look_up(hash: u64) -> Option<Term> {
    let unindexed = with_last(|last| match last.index {
        None => Some((last.term()?, last.literal)),
        Some(_) => None,
    });
    if let Some((term, literal)) = unindexed {
        // The term is copied once more, by the same code, and each copy is noted with its origin.
        let mut index = Index::default();
        let mut deserializer = Deserializer::new(&term, 0);
        deserializer.literal = literal;
        if (Copier { index: Some(&mut index) }).deserialize(&mut deserializer).is_err() {
            // Half an index would hide that a copy has two origins.
            index.clear();
        }
        drop(deserializer);
        with_last(|last| last.index.replace(index));
    }
    with_last(|last| last.index.as_ref()?.get(&hash)?.clone())
}

struct Copier<'a> {
    index: Option<&'a mut Index>,
}

impl Copier<'_> {
    fn inner(&mut self) -> Copier<'_> {
        Copier { index: self.index.as_deref_mut() }
    }
}

/// Equal hashes of different copies could only make a term unclear, since each is in the index.
fn hash(kind: &str, contents: impl Hash) -> u64 {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    HASHER.hash_one((kind, contents))
}

fn exact<'de>(term: Term) -> Copied<'de> {
    Copied { hash: hash("term", term.encoding()), kind: Kind::Exact(term) }
}

impl<'de> DeserializeSeed<'de> for Copier<'_> {
    type Value = Copied<'de>;

    fn deserialize<D: de::Deserializer<'de>>(mut self, from: D) -> Result<Copied<'de>, D::Error> {
        let copy = from.deserialize_any(self.inner())?;
        if let Some(index) = self.index
            && matches!(copy.kind, Kind::Text(_) | Kind::Map(_) | Kind::Unclear)
            && let Some(origin) = with_last(|last| last.term())
        {
            let known = index.entry(copy.hash).or_insert_with(|| Some(origin.clone()));
            known.take_if(|known| *known != origin);
        }
        Ok(copy)
    }
}

impl<'de> Visitor<'de> for Copier<'_> {
    type Value = Copied<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a term")
    }

    fn visit_bool<E>(self, value: bool) -> Result<Copied<'de>, E> {
        Ok(exact(value.into()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Copied<'de>, E> {
        Ok(exact(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Copied<'de>, E> {
        Ok(exact(put::build(value)))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Copied<'de>, E> {
        Term::encode(value).map(exact).map_err(E::custom)
    }

    fn visit_unit<E>(self) -> Result<Copied<'de>, E> {
        Ok(Copied { hash: hash("unit", ()), kind: Kind::Unclear })
    }

    fn visit_str<E>(self, text: &str) -> Result<Copied<'de>, E> {
        Ok(Copied { hash: hash("text", text), kind: Kind::Text(text.into()) })
    }

    fn visit_borrowed_str<E: de::Error>(self, text: &'de str) -> Result<Copied<'de>, E> {
        self.visit_borrowed_bytes(text.as_bytes())
    }

    fn visit_borrowed_bytes<E>(self, bytes: &'de [u8]) -> Result<Copied<'de>, E> {
        Ok(Copied { hash: hash("binary", bytes), kind: Kind::Binary(bytes) })
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Copied<'de>, E> {
        Ok(Copied { hash: hash("sealed", bytes), kind: Kind::Sealed(bytes.into()) })
    }

    fn visit_newtype_struct<D: de::Deserializer<'de>>(
        self,
        inner: D,
    ) -> Result<Copied<'de>, D::Error> {
        inner.deserialize_any(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut elements: A) -> Result<Copied<'de>, A::Error> {
        let mut all = hash("sequence", ());
        while let Some(element) = elements.next_element_seed(self.inner())? {
            all = hash("element", (all, element.hash));
        }
        Ok(Copied { hash: all, kind: Kind::Unclear })
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Copied<'de>, A::Error> {
        let mut entries = Vec::new();
        while let Some(key) = map.next_key_seed(self.inner())? {
            entries.push(key);
            entries.push(map.next_value_seed(self.inner())?);
        }
        let all =
            entries.iter().fold(hash("map", ()), |all, entry| hash("entry", (all, entry.hash)));
        Ok(Copied { hash: all, kind: Kind::Map(entries) })
    }
}
