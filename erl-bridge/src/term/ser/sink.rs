//! What the serializer writes to, and the external format as one such thing.

use std::ops::Range;

use bytes::Bytes;

use super::Written;
use crate::term::put::{self, Put};
use crate::term::token::{Reader, Token, tag};
use crate::term::{EncodeError, Term, compare, gather};

/// Takes a term in prefix order. The serializer has checked every size and every float.
///
/// A container is closed with the position at which it was opened. No two terms that are still being
/// written start at one position.
pub(in crate::term) trait Sink {
    /// Closing a map finds any key that comes twice, so the fields of a struct need no other check.
    const REFUSES_REPEATED_KEYS: bool = false;

    fn position(&self) -> usize;
    /// Forgets what has been written from there on.
    fn truncate(&mut self, position: usize);

    fn integer(&mut self, value: i128) -> Written;
    fn float(&mut self, value: f64);
    /// An atom that the program's code spells.
    fn name(&mut self, name: &'static str) -> Written;
    fn atom(&mut self, text: &str) -> Written;
    fn binary(&mut self, bytes: &[u8]);
    /// `shared` is the same bytes, if they can be kept without a copy.
    fn large_binary(&mut self, bytes: &[u8], shared: Option<Bytes>);
    /// One term in the external format.
    fn encoded(&mut self, bytes: &[u8]) -> Written;
    fn term(&mut self, term: &Term) -> Written;

    fn open_tuple(&mut self, arity: usize);
    fn close_tuple(&mut self, start: usize);
    fn open_list(&mut self);
    fn close_list(&mut self, start: usize, length: usize);
    fn open_map(&mut self);
    fn close_map(&mut self, start: usize, pairs: usize) -> Written;

    /// The contents of the key that was written there, if it is a binary.
    fn binary_at(&self, place: Range<usize>) -> Option<&[u8]>;
    /// Returns by how much the later positions have moved up.
    fn replace_with_atom(&mut self, place: Range<usize>, text: &str) -> Result<usize, EncodeError>;
    /// The first of the keys that is equal to an earlier one, on any release of OTP. It may miss one
    /// that closing the map will refuse.
    fn first_repeated(&self, keys: impl Iterator<Item = Range<usize>> + Clone) -> Option<Term>;
}

impl Sink for Vec<u8> {
    #[inline]
    fn position(&self) -> usize {
        self.len()
    }

    fn truncate(&mut self, position: usize) {
        Self::truncate(self, position);
    }

    #[inline]
    fn integer(&mut self, value: i128) -> Written {
        put::integer(self, value);
        Ok(())
    }

    #[inline]
    fn float(&mut self, value: f64) {
        put::float(self, value);
    }

    #[inline]
    fn name(&mut self, name: &'static str) -> Written {
        self.atom(name)
    }

    #[inline]
    fn atom(&mut self, text: &str) -> Written {
        put::atom(self, text);
        Ok(())
    }

    #[inline]
    fn binary(&mut self, bytes: &[u8]) {
        put::binary(self, bytes);
    }

    fn large_binary(&mut self, bytes: &[u8], shared: Option<Bytes>) {
        put::header(self, tag::BINARY, bytes.len());
        gather::contents(self, &shared.unwrap_or_else(|| Bytes::copy_from_slice(bytes)));
    }

    fn encoded(&mut self, bytes: &[u8]) -> Written {
        self.extend_from_slice(bytes);
        Ok(())
    }

    fn term(&mut self, term: &Term) -> Written {
        term.put(self);
        Ok(())
    }

    #[inline]
    fn open_tuple(&mut self, arity: usize) {
        put::tuple(self, arity);
    }

    #[inline]
    fn close_tuple(&mut self, _: usize) {}

    #[inline]
    fn open_list(&mut self) {
        put::header(self, tag::LIST, 0);
    }

    #[inline]
    fn close_list(&mut self, start: usize, length: usize) {
        if length == 0 {
            Self::truncate(self, start);
        } else {
            put::set_size(self, start, length);
        }
        self.push(tag::NIL);
    }

    #[inline]
    fn open_map(&mut self) {
        put::header(self, tag::MAP, 0);
    }

    #[inline]
    fn close_map(&mut self, start: usize, pairs: usize) -> Written {
        put::set_size(self, start, pairs);
        Ok(())
    }

    fn binary_at(&self, place: Range<usize>) -> Option<&[u8]> {
        let Ok(Token::Binary(bytes)) = Reader::new(&self[place]).peek() else { return None };
        Some(bytes)
    }

    fn replace_with_atom(&mut self, place: Range<usize>, text: &str) -> Result<usize, EncodeError> {
        let mut atom = Self::new();
        put::atom(&mut atom, text);
        let shrunk = place.len() - atom.len();
        gather::replace(self, place, &atom);
        Ok(shrunk)
    }

    fn first_repeated(&self, keys: impl Iterator<Item = Range<usize>> + Clone) -> Option<Term> {
        compare::first_repeated(keys.map(|key| &self[key])).map(Term::copied)
    }
}
