//! The replies that a proxy in the VM gets as terms, and not in an encoded batch.

use std::sync::Arc;

use super::lazy::VmTerm;
use super::{Env, Word, encode, make};
use crate::term::Term;
use crate::term::token::Token;

/// The most bytes that an encoded one has, apart from the contents of its large binaries.
const MOST_BYTES: usize = 1024;
/// Up to this many pieces, encoding a VM's term costs less than a visit of the proxy does.
const FEW_PIECES: usize = 64;
/// A scheduler copies this many in about half a millisecond.
const MANY_PIECES: usize = 64 * 1024;

/// A term of the VM's, or one that can be made in a few microseconds and does not name the VM.
pub struct Plain(Term);

impl Plain {
    /// Gives the term back if it is not plain. This takes no time that depends on its size.
    #[inline]
    pub(crate) fn new(term: Term) -> Result<Self, Term> {
        if term.vm_term().is_some() {
            return Ok(Self(term));
        }
        let mut reader = term.reader();
        let mut is_plain =
            reader.rest.len() <= MOST_BYTES && !make::may_hold_large_map(reader.rest);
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

    /// Whether a scheduler has no time to copy it.
    #[inline]
    pub(crate) fn is_large(&self) -> bool {
        self.vm_term().is_some_and(|term| term.pieces() > MANY_PIECES)
    }

    /// The term for a batch, unless it is the VM's and had better stay so, or must since it names a node.
    pub(crate) fn into_encoded(self) -> Result<Term, Self> {
        match self.vm_term().map(|term| term.pieces()) {
            None => Ok(self.0),
            Some(FEW_PIECES..=MANY_PIECES) => Err(self),
            Some(_) => {
                self.0.in_env(|env, term| encode::nameless(env, term, usize::MAX)).ok_or(self)
            }
        }
    }

    /// The VM's term, if it has been made already.
    #[inline]
    pub fn vm_term(&self) -> Option<&Arc<dyn VmTerm>> {
        self.0.vm_term()
    }

    /// Makes the term from its encoding. Fails only if the VM refuses it.
    #[inline]
    pub fn make(&self, env: &impl Env) -> Option<Word> {
        make::read(env, self.0.reader(), Some(&self.0))
    }
}
