//! Has the serializer make a VM's terms.
//!
//! What has been made lies on a stack. A container keeps a place there, and takes that place when it
//! has taken its children off.

use std::ops::Range;

use bytes::Bytes;
use serde::Serialize;
use serde::ser::Error;

use super::{Env, Kind, Word, atoms, encode, identity, make, make_room};
use crate::term::ser::{self, Sink, Written};
use crate::term::token::Reader;
use crate::term::{EncodeError, Term, compare, put};

/// A value as the VM is to get it.
pub enum Made {
    /// The VM's own term.
    Word(Word),
    /// The BEAM side must decode it.
    Encoded(Box<Term>),
}

/// Also says about how many terms it has made.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn write<T: Serialize>(env: &dyn Env, value: &T) -> Result<(Made, usize), EncodeError> {
    let mut sink = Stack { env, made: Vec::new(), leaf: None, pieces: 0, identity_held: None };
    ser::write(&mut sink, value)?;
    let term = sink.made.first().copied().or(sink.leaf).ok_or_else(refused)?;
    if sink.identity_held.is_none_or(|held| held && identity::holds(env)) {
        return Ok((Made::Word(term), sink.pieces));
    }
    // The VM has another name than the host sees, so it has taken the host's pids for remote ones.
    // Those are encoded as they came, and the BEAM side rewrites them.
    let encoded = encode::whole(env, term).ok_or_else(refused)?;
    Ok((Made::Encoded(encoded.into()), sink.pieces))
}

#[cold]
pub(super) fn refused() -> EncodeError {
    EncodeError::custom("the VM does not take the term")
}

struct Stack<'e> {
    env: &'e dyn Env,
    /// It has no room until a container is opened.
    made: Vec<Word>,
    /// The whole term, if that is no container.
    leaf: Option<Word>,
    pieces: usize,
    /// Whether the identity held before the first term that names a node was made.
    identity_held: Option<bool>,
}

impl Stack<'_> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn put(&mut self, term: Word) {
        if self.made.len() < self.made.capacity() || !self.made.is_empty() {
            self.made.push(term);
        } else {
            self.leaf = Some(term);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn push(&mut self, term: Option<Word>) -> Written {
        self.put(term.ok_or_else(refused)?);
        Ok(())
    }

    #[cold]
    fn big_integer(&mut self, value: i128) -> Written {
        let mut encoded = Vec::new();
        put::integer(&mut encoded, value);
        self.encoded(&encoded)
    }

    #[cold]
    fn repeated_key(&self, start: usize) -> EncodeError {
        let keys = (start + 1..self.made.len()).step_by(2).map(|key| key..key + 1);
        self.compare(keys).map_or_else(refused, EncodeError::DuplicateKey)
    }

    /// A key that names a node is left out, and the VM refuses it if it comes twice.
    fn compare(&self, keys: impl Iterator<Item = Range<usize>>) -> Option<Term> {
        let encode =
            |key: Range<usize>| encode::nameless(self.env, self.made[key.start], usize::MAX);
        let keys: Vec<_> = keys.filter_map(encode).collect();
        let keys: Vec<_> = keys.iter().map(|key| key.reader().plain()).collect();
        compare::first_repeated(keys.iter().map(|key| &**key)).map(Term::copied)
    }

    #[inline]
    fn close(&mut self, start: usize, container: Word) {
        self.pieces += self.made.len() - start;
        self.made.truncate(start + 1);
        self.made[start] = container;
    }

    fn make(&mut self, reader: Reader<'_>, source: Option<&Term>) -> Written {
        if self.identity_held.is_none() && identity::names_a_node(reader) {
            self.identity_held = Some(identity::holds(self.env));
        }
        // A small integer takes two bytes.
        self.pieces += reader.rest.len() / 2;
        self.push(make::read(self.env, reader, source))
    }
}

impl Sink for Stack<'_> {
    const REFUSES_REPEATED_KEYS: bool = true;

    #[inline]
    fn position(&self) -> usize {
        self.made.len()
    }

    fn truncate(&mut self, position: usize) {
        self.made.truncate(position);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn integer(&mut self, value: i128) -> Written {
        match i64::try_from(value) {
            Ok(value) => self.push(Some(self.env.integer(value))),
            Err(_) => self.big_integer(value),
        }
    }

    #[inline]
    fn float(&mut self, value: f64) {
        self.put(self.env.float(value));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn name(&mut self, name: &'static str) -> Written {
        self.push(atoms::named(self.env, name))
    }

    fn atom(&mut self, text: &str) -> Written {
        self.push(atoms::any(self.env, text))
    }

    #[inline]
    fn binary(&mut self, bytes: &[u8]) {
        self.put(self.env.binary(bytes));
    }

    fn large_binary(&mut self, bytes: &[u8], shared: Option<Bytes>) {
        match shared {
            Some(shared) => self.put(self.env.shared_binary(shared)),
            None => self.binary(bytes),
        }
    }

    fn encoded(&mut self, bytes: &[u8]) -> Written {
        self.make(Reader::new(bytes), None)
    }

    fn term(&mut self, term: &Term) -> Written {
        self.make(term.reader(), Some(term))
    }

    #[inline]
    fn open_tuple(&mut self, _: usize) {
        self.open_list();
    }

    #[inline]
    fn close_tuple(&mut self, start: usize) {
        self.close(start, self.env.tuple(&self.made[start + 1..]));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn open_list(&mut self) {
        make_room(&mut self.made);
        self.made.push(atoms::usual(self.env).empty_list);
    }

    #[inline]
    fn close_list(&mut self, start: usize, _: usize) {
        self.close(start, self.env.list(&self.made[start + 1..]));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn open_map(&mut self) {
        self.open_list();
    }

    #[inline]
    fn close_map(&mut self, start: usize, _: usize) -> Written {
        let map = self.env.map(&self.made[start + 1..]).ok_or_else(|| self.repeated_key(start))?;
        self.close(start, map);
        Ok(())
    }

    fn binary_at(&self, place: Range<usize>) -> Option<&[u8]> {
        self.env.get_binary(self.made[place.start])
    }

    fn replace_with_atom(&mut self, place: Range<usize>, text: &str) -> Result<usize, EncodeError> {
        self.made[place.start] = atoms::any(self.env, text).ok_or_else(refused)?;
        Ok(0)
    }

    /// Releases differ only about keys that hold a float. The others are left to `close_map`.
    fn first_repeated(&self, keys: impl Iterator<Item = Range<usize>> + Clone) -> Option<Term> {
        let has_no_float = |key: Range<usize>| {
            let key = self.made[key.start];
            self.env.get_binary(key).is_some()
                || self.env.get_integer(key).is_some()
                || self.env.kind(key) == Kind::Atom
        };
        if keys.clone().all(has_no_float) { None } else { self.compare(keys) }
    }
}
