//! Takes terms apart without decoding them: what the protocols above need of a term.

use bytes::Bytes;

use super::token::{Reader, Token};
use super::walk::{Item, Items};
use super::{Atom, Pid, Reference, Term};

impl Term {
    /// Whether this is the atom with that text.
    pub fn is_atom(&self, text: &str) -> bool {
        matches!(self.head(), Some(Token::Atom(name)) if name.is(text))
    }

    pub(crate) fn atom(&self) -> Option<Atom> {
        let Token::Atom(name) = self.head()? else { return None };
        name.to_atom()
    }

    pub(crate) fn pid(&self) -> Option<Pid> {
        let Token::Pid(id) = self.head()? else { return None };
        id.to_pid()
    }

    pub(crate) fn reference(&self) -> Option<Reference> {
        let Token::Ref(id) = self.head()? else { return None };
        id.to_reference()
    }

    /// The contents of a binary.
    pub(crate) fn binary(&self) -> Option<Bytes> {
        let mut reader = self.reader();
        let Token::Binary(bytes) = reader.token().ok()? else { return None };
        Some(self.contents(bytes, reader))
    }

    /// A non-negative integer, capped at `u64::MAX`.
    pub(crate) fn natural(&self) -> Option<u64> {
        match self.head()? {
            Token::Int(value) => value.try_into().ok(),
            Token::Big { negative: false, .. } => Some(self.decode().unwrap_or(u64::MAX)),
            _ => None,
        }
    }

    /// The elements of a tuple of arity `N`. The last one is not read, so its size costs nothing.
    pub(crate) fn tuple<const N: usize>(&self) -> Option<[Term; N]> {
        let mut reader = self.reader();
        matches!(reader.token(), Ok(Token::Tuple(arity)) if arity == N).then_some(())?;
        self.last_parts(reader)
    }

    /// The `N` elements that follow `tag` in a tagged tuple.
    pub(crate) fn tagged<const N: usize>(&self, tag: &str) -> Option<[Term; N]> {
        let mut reader = self.reader();
        matches!(reader.token(), Ok(Token::Tuple(arity)) if arity == N + 1).then_some(())?;
        matches!(reader.token(), Ok(Token::Atom(name)) if name.is(tag)).then_some(())?;
        self.last_parts(reader)
    }

    /// The elements of a tuple of any arity.
    pub(crate) fn elements(&self) -> Option<Vec<Term>> {
        self.elements_up_to(usize::MAX)
    }

    pub(crate) fn elements_up_to(&self, limit: usize) -> Option<Vec<Term>> {
        let mut reader = self.reader();
        let Token::Tuple(arity) = reader.token().ok()? else { return None };
        (arity <= limit).then_some(())?;
        (0..arity).map(|_| Some(self.part(reader.term().ok()?))).collect()
    }

    /// The elements of a proper list.
    pub(crate) fn list(&self) -> Option<Vec<Term>> {
        let mut reader = self.reader();
        let mut items = Items::of(reader.token().ok()?)?;
        let mut elements = Vec::new();
        loop {
            elements.push(match items.next(&mut reader).ok()? {
                Item::Next => self.part(reader.term().ok()?),
                Item::Byte(term) => Term::copied(term),
                Item::End => return Some(elements),
                Item::Tail => return None,
            });
        }
    }

    /// The head and tail of `[Head | Tail]`, where the tail is not a longer list.
    pub(crate) fn cons(&self) -> Option<[Term; 2]> {
        let mut reader = self.reader();
        matches!(reader.token(), Ok(Token::List(1))).then_some(())?;
        self.last_parts(reader)
    }

    pub(crate) fn is_map(&self) -> bool {
        matches!(self.head(), Some(Token::Map(_)))
    }

    /// The value of an atom key in a map.
    pub(crate) fn get(&self, key: &str) -> Option<Term> {
        Some(self.part(self.reader().at_value(key)?.term().ok()?))
    }

    pub(super) fn head(&self) -> Option<Token<'_>> {
        self.reader().peek().ok()
    }

    fn last_parts<const N: usize>(&self, mut reader: Reader<'_>) -> Option<[Term; N]> {
        let mut parts = [&[][..]; N];
        for (index, part) in parts.iter_mut().enumerate() {
            *part = if index + 1 == N { reader.rest } else { reader.term().ok()? };
        }
        Some(parts.map(|bytes| self.part(bytes)))
    }
}

impl Reader<'_> {
    /// Moves from a map to the value of an atom key in it.
    pub(super) fn at_value(mut self, key: &str) -> Option<Self> {
        let Token::Map(pairs) = self.token().ok()? else { return None };
        for _ in 0..pairs {
            let found = matches!(self.peek(), Ok(Token::Atom(name)) if name.is(key));
            self.term().ok()?;
            if found {
                return Some(self);
            }
            self.term().ok()?;
        }
        None
    }
}
