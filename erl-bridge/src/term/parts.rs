//! Takes terms apart without decoding them.

use bytes::Bytes;

use super::common::same_text;
use super::token::{Reader, Token};
use super::walk::{Item, Items};
use super::{Atom, Pid, Reference, Term};

/// These methods look into a term whose shape is not known. Each gives `None` for any other kind
/// of term, and converts nothing.
///
/// ```
/// use std::collections::HashMap;
/// use erl_bridge::{Atom, Term};
///
/// let options = HashMap::from([(Atom::from("sizes"), vec![1, 2])]);
/// let message = Term::encode((Atom::from("resize"), Atom::from("now"), options))?;
///
/// let [when, options] = message.tagged("resize").unwrap();
/// assert_eq!(when.atom().unwrap(), "now");
/// assert_eq!(options.get("sizes").unwrap().list().unwrap().len(), 2);
/// assert!(message.tuple::<2>().is_none() && message.pid().is_none());
/// # Ok::<(), anyhow::Error>(())
/// ```
impl Term {
    /// Whether this is the atom with that text.
    #[inline]
    pub fn is_atom(&self, text: &str) -> bool {
        self.reader().atom().is_some_and(|name| name.is(text))
    }

    /// The atom that this is.
    pub fn atom(&self) -> Option<Atom> {
        self.reader().atom()?.to_atom()
    }

    /// The pid that this is.
    pub fn pid(&self) -> Option<Pid> {
        let Token::Pid(id) = self.head()? else { return None };
        id.to_pid()
    }

    /// The reference that this is.
    pub fn reference(&self) -> Option<Reference> {
        let Token::Ref(id) = self.head()? else { return None };
        id.to_reference()
    }

    /// The contents of a binary. Those of a large one are shared, not copied.
    pub fn binary(&self) -> Option<Bytes> {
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
    pub fn tuple<const N: usize>(&self) -> Option<[Term; N]> {
        let mut reader = self.reader();
        if reader.arity()? != N {
            return None;
        }
        self.last_parts(reader)
    }

    /// `{Natural, Pid, Any}`, the shape of a call through a proxy, in one pass.
    pub(crate) fn numbered_from(&self) -> Option<(u64, Pid, Term)> {
        let mut reader = self.reader();
        let Ok(Token::Tuple(3)) = reader.token() else { return None };
        let start = reader.rest;
        let number = match reader.token() {
            Ok(Token::Int(number)) => number.try_into().ok()?,
            Ok(Token::Big { .. }) => self.part(reader.over(start).term().ok()?).natural()?,
            _ => return None,
        };
        let Ok(Token::Pid(id)) = reader.token() else { return None };
        Some((number, id.to_pid()?, self.part(reader.rest)))
    }

    /// The `N` elements that follow the atom `tag` in a tuple of arity `N + 1`.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Term};
    /// let term = Term::encode((Atom::from("add"), 5))?;
    /// let [amount] = term.tagged("add").expect("it has that tag and one element more");
    /// assert_eq!(amount.decode::<u8>()?, 5);
    /// assert!(term.tagged::<2>("add").is_none());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn tagged<const N: usize>(&self, tag: &str) -> Option<[Term; N]> {
        let mut reader = self.reader();
        if reader.arity()? != N + 1 || !reader.atom()?.is(tag) {
            return None;
        }
        self.last_parts(reader)
    }

    /// The elements of a tuple of any arity.
    pub fn elements(&self) -> Option<Vec<Term>> {
        self.elements_up_to(usize::MAX)
    }

    pub(crate) fn elements_up_to(&self, limit: usize) -> Option<Vec<Term>> {
        let mut reader = self.reader();
        let arity = reader.arity()?;
        if arity > limit {
            return None;
        }
        // Each takes a byte at least, so the input cannot name a size that it does not have.
        let mut elements = Vec::with_capacity(arity.min(reader.rest.len()));
        for left in (0..arity).rev() {
            elements.push(self.part(if left == 0 { reader.rest } else { reader.term().ok()? }));
        }
        Some(elements)
    }

    /// The elements of a proper list.
    pub fn list(&self) -> Option<Vec<Term>> {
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
        if !matches!(reader.token(), Ok(Token::List(1))) {
            return None;
        }
        self.last_parts(reader)
    }

    /// Whether this is a map.
    pub fn is_map(&self) -> bool {
        matches!(self.head(), Some(Token::Map(_)))
    }

    /// The value of an atom key in a map.
    pub fn get(&self, key: &str) -> Option<Term> {
        Some(self.part(self.reader().at_value(key)?.term().ok()?))
    }

    /// [`Self::get`] for several keys that are ASCII, in one pass.
    pub(crate) fn get_all<const N: usize>(&self, keys: [&str; N]) -> Option<[Option<Term>; N]> {
        let mut reader = self.reader();
        let Token::Map(pairs) = reader.token().ok()? else { return None };
        let mut values = [const { None }; N];
        for _ in 0..pairs {
            let index = match reader.atom() {
                Some(name) => keys.iter().position(|key| same_text(name.bytes, key.as_bytes())),
                None => reader.term().ok().map(|_| None)?,
            };
            let value = reader.term().ok()?;
            if let Some(index) = index {
                values[index] = Some(self.part(value));
            }
        }
        Some(values)
    }

    /// The keys and values of a map, in no particular order.
    pub fn entries(&self) -> Option<Vec<(Term, Term)>> {
        let mut reader = self.reader();
        let Token::Map(pairs) = reader.token().ok()? else { return None };
        let mut next = || Some(self.part(reader.term().ok()?));
        (0..pairs).map(|_| Some((next()?, next()?))).collect()
    }

    #[inline]
    pub(crate) fn fun_arity(&self) -> Option<usize> {
        match self.head()? {
            Token::Export { arity, .. } => Some(arity.into()),
            Token::Closure { code, .. } => code.first().map(|arity| (*arity).into()),
            _ => None,
        }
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
            match self.atom() {
                Some(name) if name.is(key) => return Some(self),
                Some(_) => {}
                None => drop(self.term().ok()?),
            }
            self.term().ok()?;
        }
        None
    }
}
