//! Small terms that a VM in this memory hands over and takes back piece by piece.
//!
//! For those, its `term_to_binary` and `binary_to_term` take several times as long. A plain term has
//! no pid, port or reference, so the VM's name does not matter to it.

use bytes::Bytes;

pub use super::make::Maker;
use super::store::LARGE;
use super::token::{Token, tag};
use super::{Term, VERSION, gather, make, put};

/// The most bytes that a plain reply has, apart from the contents of its large binaries.
const REPLY_BYTES: usize = 1024;

/// Writes one term, in prefix order.
pub struct Writer<'a>(&'a mut Vec<u8>);

impl Writer<'_> {
    /// The term that `write` writes, unless it gives up.
    pub fn term(write: impl FnOnce(&mut Writer<'_>) -> Option<()>) -> Option<Term> {
        let (written, term) = gather::term(|out| write(&mut Writer(out)));
        written.map(|()| term)
    }

    /// An integer.
    #[inline]
    pub fn integer(&mut self, value: i64) {
        put::integer(self.0, value.into());
    }

    /// A finite float.
    pub fn float(&mut self, value: f64) {
        put::float(self.0, value);
    }

    /// An atom. Gives up on more than 255 characters.
    #[inline]
    pub fn latin1_atom(&mut self, text: &[u8]) -> Option<()> {
        self.0.extend_from_slice(&[tag::LATIN1_ATOM, 0, text.len().try_into().ok()?]);
        self.0.extend_from_slice(text);
        Some(())
    }

    /// Any term, as the VM's own `term_to_binary` wrote it.
    pub fn encoded(&mut self, bytes: &[u8]) -> Option<()> {
        bytes.strip_prefix(&[VERSION]).map(|bytes| self.0.extend_from_slice(bytes))
    }

    /// A binary. A large one is not copied, but held by what `share` returns.
    pub fn binary(&mut self, bytes: &[u8], share: impl FnOnce() -> Option<Bytes>) -> Option<()> {
        u32::try_from(bytes.len()).ok()?;
        if bytes.len() <= LARGE {
            put::binary(self.0, bytes);
            return Some(());
        }
        let contents = share().filter(|contents| contents.len() == bytes.len())?;
        put::header(self.0, tag::BINARY, contents.len());
        gather::contents(self.0, &contents);
        Some(())
    }

    /// A tuple, whose elements follow.
    #[inline]
    pub fn tuple(&mut self, arity: usize) {
        put::tuple(self.0, arity);
    }

    /// The empty list.
    pub fn nil(&mut self) {
        self.0.push(tag::NIL);
    }

    /// A list. `write` writes at least one element and then the tail, and counts the elements.
    pub fn list(&mut self, write: impl FnOnce(&mut Self) -> Option<usize>) -> Option<()> {
        let start = self.0.len();
        put::header(self.0, tag::LIST, 0);
        let length = write(self)?;
        put::set_size(self.0, start, length);
        // Only a list of bytes that is spelt as the VM spells it is printed as a string.
        if let (elements, [tag::NIL]) = self.0[start + 5..].as_chunks::<2>()
            && elements.len() == length
            && elements.iter().all(|[tag, _]| *tag == tag::BYTE)
            && u16::try_from(length).is_ok()
        {
            let bytes: Vec<_> = elements.iter().map(|[_, byte]| *byte).collect();
            self.0.truncate(start);
            put::token(self.0, Token::Chars(&bytes));
        }
        Some(())
    }
}

/// A term that a [`Maker`] can make in a few microseconds at most.
pub struct Plain(Term);

impl Plain {
    /// Gives the term back if it is not plain. This takes no time that depends on its size.
    #[inline]
    pub(crate) fn new(term: Term) -> Result<Self, Term> {
        let mut reader = term.reader();
        let mut is_plain = reader.rest.len() <= REPLY_BYTES;
        while is_plain && !reader.rest.is_empty() {
            is_plain = reader.skip_common().is_some() || {
                let mut other = reader;
                let token = other.token();
                reader = other;
                matches!(token, Ok(Token::Int(_) | Token::Binary(_) | Token::Chars(_)))
            };
        }
        if is_plain { Ok(Self(term)) } else { Err(term) }
    }

    pub(crate) fn term(&self) -> &Term {
        &self.0
    }

    /// Fails only for bytes that are no term, or if `maker` does.
    pub fn make<M: Maker>(&self, maker: &M) -> Option<M::Term> {
        make::share(&self.0, maker)
    }
}
