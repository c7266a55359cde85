//! Encodes a VM's term piece by piece.
//!
//! For a small term that takes a fraction of the time of `term_to_binary`, and a large binary is
//! held and not copied.

use super::{DEPTH, Env, Kind, Word, atoms};
use crate::term::store::LARGE;
use crate::term::token::{Token, tag};
use crate::term::{Term, gather, put};

/// Encodes any term. If that has a local pid, port or reference, this must be the thread of a scheduler,
/// or one that a scheduler waits for: the VM measures such a term before it writes it, and only a
/// scheduler holds off a change of the node's name between the two.
pub fn whole<E: Env + ?Sized>(env: &E, term: Word) -> Option<Term> {
    encode(env, term, usize::MAX, true)
}

/// Encodes a term that has at most so many pieces and cannot name the VM. Any thread may do so.
#[inline]
pub fn nameless<E: Env + ?Sized>(env: &E, term: Word, pieces: usize) -> Option<Term> {
    env.get_integer(term).map(Term::from).or_else(|| encode(env, term, pieces, false))
}

#[inline]
fn encode<E: Env + ?Sized>(env: &E, term: Word, room: usize, may_name: bool) -> Option<Term> {
    let (written, term) = gather::term(|out| Encoder { env, out, room, may_name }.term(term, 0));
    written.map(|()| term)
}

struct Encoder<'a, E: ?Sized> {
    env: &'a E,
    out: &'a mut Vec<u8>,
    room: usize,
    may_name: bool,
}

impl<E: Env + ?Sized> Encoder<'_, E> {
    fn term(&mut self, term: Word, depth: usize) -> Option<()> {
        let env = self.env;
        self.room = self.room.checked_sub(1)?;
        match env.kind(term) {
            Kind::Atom => return atoms::encode(env, term, self.out),
            Kind::Number => {
                if let Some(value) = env.get_integer(term) {
                    put::integer(self.out, value.into());
                } else if let Some(value) = env.get_float(term) {
                    put::float(self.out, value);
                } else {
                    return env.encode(term, self.out);
                }
            }
            Kind::Binary => return self.binary(term),
            Kind::Tuple if depth < DEPTH => {
                let elements = env.get_tuple(term)?;
                put::tuple(self.out, elements.len());
                return elements.iter().try_for_each(|element| self.term(*element, depth + 1));
            }
            Kind::List if depth < DEPTH => return self.list(term, depth + 1),
            Kind::Map if depth < DEPTH => return self.map(term, depth + 1),
            _ if self.may_name => return env.encode(term, self.out),
            _ => return None,
        }
        Some(())
    }

    fn binary(&mut self, term: Word) -> Option<()> {
        let bytes = self.env.get_binary(term)?;
        u32::try_from(bytes.len()).ok()?;
        if bytes.len() < LARGE {
            put::binary(self.out, bytes);
            return Some(());
        }
        put::header(self.out, tag::BINARY, bytes.len());
        gather::contents(self.out, &self.env.hold_binary(term)?);
        Some(())
    }

    fn list(&mut self, list: Word, depth: usize) -> Option<()> {
        let start = self.out.len();
        put::header(self.out, tag::LIST, 0);
        let mut rest = list;
        let mut length = 0;
        while let Some((head, tail)) = self.env.get_cons(rest) {
            self.term(head, depth)?;
            rest = tail;
            length += 1;
        }
        put::set_size(self.out, start, length);
        if self.env.kind(rest) != Kind::List {
            return self.term(rest, depth);
        }
        // Only a list of bytes that is spelt as the VM spells it is printed as a string.
        if let (elements, []) = self.out[start + 5..].as_chunks::<2>()
            && elements.len() == length
            && elements.iter().all(|[tag, _]| *tag == tag::BYTE)
            && u16::try_from(length).is_ok()
        {
            let bytes: Vec<_> = elements.iter().map(|[_, byte]| *byte).collect();
            self.out.truncate(start);
            put::token(self.out, if length == 0 { Token::Nil } else { Token::Chars(&bytes) });
        } else {
            self.out.push(tag::NIL);
        }
        Some(())
    }

    #[inline(never)]
    fn map(&mut self, map: Word, depth: usize) -> Option<()> {
        let pairs = self.env.get_pairs(map)?;
        put::header(self.out, tag::MAP, pairs.len() / 2);
        pairs.iter().try_for_each(|part| self.term(*part, depth))
    }
}
