//! Makes the terms of a VM in this memory from their encoding.
//!
//! `binary_to_term` spends most of its time on looking up the same few atoms and on checking maps,
//! so for structs this is several times faster.

use super::{DEPTH, Env, KEYS_ON_ANY_THREAD, Word, atoms, make_room};
use crate::term::token::{Reader, Token, tag};
use crate::term::{Term, VERSION};

/// Does what `binary_to_term` does.
pub(crate) fn decode(env: &impl Env, bytes: &[u8]) -> Option<Word> {
    read(env, Reader::new(bytes.strip_prefix(&[VERSION])?), None)
}

/// Makes the next term. If it is `source`, the VM shares its large binaries.
#[inline]
pub(super) fn read<'a, E: Env + ?Sized>(
    env: &'a E,
    reader: Reader<'a>,
    source: Option<&'a Term>,
) -> Option<Word> {
    Making { reader, source, env, children: Vec::new(), last_decoded: None }.next(0)
}

/// Whether some of these bytes read as the start of a map that not every thread may decode. It looks
/// at every byte, since a fun can hold a map too.
pub(super) fn may_hold_large_map(bytes: &[u8]) -> bool {
    (0..bytes.len().saturating_sub(2 * KEYS_ON_ANY_THREAD)).any(|at| match bytes[at..] {
        [tag::MAP, a, b, c, d, ref rest @ ..] => {
            let keys = u32::from_be_bytes([a, b, c, d]) as usize;
            keys > KEYS_ON_ANY_THREAD && keys <= rest.len() / 2
        }
        _ => false,
    })
}

struct Making<'a, E: ?Sized> {
    reader: Reader<'a>,
    source: Option<&'a Term>,
    env: &'a E,
    /// The children of the containers that are being made, the outermost first.
    children: Vec<Word>,
    /// What the VM decoded last, since a batch names the same pid in frame after frame.
    last_decoded: Option<(&'a [u8], Word)>,
}

impl<'a, E: Env + ?Sized> Making<'a, E> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn next(&mut self, depth: usize) -> Option<Word> {
        let env = self.env;
        let at = self.reader.rest;
        let reader = &mut self.reader;
        let made = match *at.first()? {
            tag::BYTE | tag::INTEGER => Some(env.integer(reader.common_integer()?)),
            tag::FLOAT => Some(env.float(reader.common_float().filter(|value| value.is_finite())?)),
            tag::SMALL_ATOM | tag::LATIN1_ATOM => {
                reader.common_atom().and_then(|name| atoms::ascii(env, name.bytes))
            }
            tag::BINARY => reader.common_binary().map(|bytes| env.binary(bytes)),
            tag::NIL => reader.common_nil().map(|()| env.list(&[])),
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
    fn rare(&mut self, at: &'a [u8]) -> Option<Word> {
        self.reader.rest = at;
        match (self.reader.token().ok()?, self.source) {
            (Token::Int(value), _) => Some(self.env.integer(value)),
            (Token::Binary(bytes), Some(term)) => {
                Some(self.env.shared_binary(term.contents(bytes, self.reader)))
            }
            (Token::Binary(bytes), None) => Some(self.env.binary(bytes)),
            _ => self.leave_to_the_vm(at),
        }
    }

    fn leave_to_the_vm(&mut self, at: &'a [u8]) -> Option<Word> {
        self.reader.rest = at;
        let bytes = self.reader.term().ok()?;
        if let Some((_, term)) = self.last_decoded.filter(|(last, _)| *last == bytes) {
            return Some(term);
        }
        if !self.env.sorts_large_maps() && may_hold_large_map(bytes) {
            return None;
        }
        let mut encoded = Vec::with_capacity(1 + bytes.len());
        encoded.push(VERSION);
        self.reader.over(bytes).write_plain(&mut encoded);
        let term = self.env.decode(&encoded)?;
        self.last_decoded = Some((bytes, term)).filter(|_| self.reader.split.is_none());
        Some(term)
    }

    /// Makes so many terms, and returns where in `children` they start.
    #[inline(never)]
    fn run(&mut self, count: usize, depth: usize) -> Option<usize> {
        let start = self.children.len();
        make_room(&mut self.children);
        // Each takes a byte at least, so the input cannot ask for room that it does not fill.
        self.children.reserve(count.min(self.reader.rest.len()));
        for _ in 0..count {
            let child = self.next(depth)?;
            self.children.push(child);
        }
        Some(start)
    }

    fn tuple(&mut self, depth: usize) -> Option<Word> {
        let arity = self.reader.common_tuple()?;
        let start = self.run(arity, depth)?;
        let tuple = self.env.tuple(&self.children[start..]);
        self.children.truncate(start);
        Some(tuple)
    }

    fn list(&mut self, length: usize, depth: usize) -> Option<Word> {
        let start = self.run(length, depth)?;
        let list = if self.reader.common_nil().is_some() {
            self.env.list(&self.children[start..])
        } else {
            self.run(1, depth)?;
            let children = self.children[start..].iter().copied();
            children.rev().reduce(|tail, head| self.env.cons(head, tail))?
        };
        self.children.truncate(start);
        Some(list)
    }

    fn map(&mut self, depth: usize) -> Option<Word> {
        let pairs = self.reader.common_map()?;
        let start = self.run(pairs.checked_mul(2)?, depth)?;
        let map = self.env.map(&self.children[start..]);
        self.children.truncate(start);
        map
    }
}
