//! Makes the terms of a VM in this memory from their encoding.
//!
//! `binary_to_term` spends most of its time on looking up the same few atoms and on checking maps,
//! so for structs a [`Maker`] that remembers atoms is several times faster.

use bytes::Bytes;

use super::token::{Reader, Token, tag};
use super::{Term, VERSION};

/// What lies deeper is left to the VM, which needs no stack for it. A dirty scheduler has 320 KB.
const DEPTH: usize = 64;

/// Makes the VM's own terms, from the leaves up.
#[allow(missing_docs, reason = "each method makes what it is named after")]
pub trait Maker {
    type Term: Copy;

    fn integer(&self, value: i64) -> Self::Term;
    /// The value is finite.
    fn float(&self, value: f64) -> Self::Term;
    /// Gives `None` unless the text is ASCII, and short enough.
    fn ascii_atom(&self, text: &[u8]) -> Option<Self::Term>;
    fn binary(&self, bytes: &[u8]) -> Self::Term;
    fn shared_binary(&self, bytes: Bytes) -> Self::Term;
    fn list(&self, elements: &[Self::Term]) -> Self::Term;
    fn cons(&self, head: Self::Term, tail: Self::Term) -> Self::Term;
    fn tuple(&self, elements: &[Self::Term]) -> Self::Term;
    /// There are as many values as keys.
    fn map(&self, keys: &[Self::Term], values: &[Self::Term]) -> Option<Self::Term>;
    /// Any term, as `binary_to_term` makes it.
    fn decoded(&self, bytes: &[u8]) -> Option<Self::Term>;
}

/// Does what `binary_to_term` does.
pub(crate) fn decode<M: Maker>(bytes: &[u8], maker: &M) -> Option<M::Term> {
    Making::new(Reader::new(bytes.strip_prefix(&[VERSION])?), None, maker).next(0)
}

/// Makes a term, whose large binaries the VM then shares.
pub(super) fn share<M: Maker>(term: &Term, maker: &M) -> Option<M::Term> {
    Making::new(term.reader(), Some(term), maker).next(0)
}

struct Making<'a, M: Maker> {
    reader: Reader<'a>,
    source: Option<&'a Term>,
    maker: &'a M,
    /// The children of the containers that are being made, the outermost first.
    children: Vec<M::Term>,
    /// What the VM decoded last, since a batch names the same pid in frame after frame.
    last_decoded: Option<(&'a [u8], M::Term)>,
}

impl<'a, M: Maker> Making<'a, M> {
    #[inline]
    fn new(reader: Reader<'a>, source: Option<&'a Term>, maker: &'a M) -> Self {
        Self { reader, source, maker, children: Vec::new(), last_decoded: None }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn next(&mut self, depth: usize) -> Option<M::Term> {
        let maker = self.maker;
        let at = self.reader.rest;
        let reader = &mut self.reader;
        let made = match *at.first()? {
            tag::BYTE | tag::INTEGER => Some(maker.integer(reader.common_integer()?)),
            tag::FLOAT => {
                Some(maker.float(reader.common_float().filter(|value| value.is_finite())?))
            }
            tag::SMALL_ATOM | tag::LATIN1_ATOM => {
                reader.common_atom().and_then(|name| maker.ascii_atom(name.bytes))
            }
            tag::BINARY => reader.common_binary().map(|bytes| maker.binary(bytes)),
            tag::NIL => reader.common_nil().map(|()| maker.list(&[])),
            _ if depth == DEPTH => None,
            tag::SMALL_TUPLE => return self.tuple(depth + 1),
            tag::MAP => return self.map(depth + 1),
            tag::LIST => match reader.common_list() {
                Some(length) => return self.list(length, depth + 1),
                None => None,
            },
            _ => None,
        };
        made.or_else(|| self.rare(at))
    }

    #[inline(never)]
    fn rare(&mut self, at: &'a [u8]) -> Option<M::Term> {
        self.reader.rest = at;
        match (self.reader.token().ok()?, self.source) {
            (Token::Int(value), _) => Some(self.maker.integer(value)),
            (Token::Binary(bytes), Some(term)) => {
                Some(self.maker.shared_binary(term.contents(bytes, self.reader)))
            }
            (Token::Binary(bytes), None) => Some(self.maker.binary(bytes)),
            _ => self.leave_to_the_vm(at),
        }
    }

    fn leave_to_the_vm(&mut self, at: &'a [u8]) -> Option<M::Term> {
        self.reader.rest = at;
        let bytes = self.reader.term().ok()?;
        if let Some((_, term)) = self.last_decoded.filter(|(last, _)| *last == bytes) {
            return Some(term);
        }
        let mut encoded = Vec::with_capacity(1 + bytes.len());
        encoded.push(VERSION);
        self.reader.over(bytes).write_plain(&mut encoded);
        let term = self.maker.decoded(&encoded)?;
        self.last_decoded = Some((bytes, term)).filter(|_| self.reader.split.is_none());
        Some(term)
    }

    /// Makes so many terms, and returns where in `children` they start.
    #[inline(never)]
    fn run(&mut self, count: usize, depth: usize) -> Option<usize> {
        let start = self.children.len();
        // Each takes a byte at least, so the input cannot ask for room that it does not fill.
        self.children.reserve(count.min(self.reader.rest.len()).max(32));
        for _ in 0..count {
            let child = self.next(depth)?;
            self.children.push(child);
        }
        Some(start)
    }

    fn tuple(&mut self, depth: usize) -> Option<M::Term> {
        let arity = self.reader.common_tuple()?;
        let start = self.run(arity, depth)?;
        let tuple = self.maker.tuple(&self.children[start..]);
        self.children.truncate(start);
        Some(tuple)
    }

    fn list(&mut self, length: usize, depth: usize) -> Option<M::Term> {
        let start = self.run(length, depth)?;
        let list = if self.reader.common_nil().is_some() {
            self.maker.list(&self.children[start..])
        } else {
            self.run(1, depth)?;
            let children = self.children[start..].iter().copied();
            children.rev().reduce(|tail, head| self.maker.cons(head, tail))?
        };
        self.children.truncate(start);
        Some(list)
    }

    fn map(&mut self, depth: usize) -> Option<M::Term> {
        let pairs = self.reader.common_map()?;
        let start = self.run(pairs.checked_mul(2)?, depth)?;
        // The keys move up to the start, and the values to the end.
        let values = self.children.len();
        for pair in 0..pairs {
            self.children.push(self.children[start + 2 * pair + 1]);
            self.children[start + pair] = self.children[start + 2 * pair];
        }
        let map = self.maker.map(&self.children[start..start + pairs], &self.children[values..]);
        self.children.truncate(start);
        map
    }
}
