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
        let mut is_plain = reader.rest.len() <= MOST_BYTES;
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

    /// The term for a batch, unless it is the VM's and had better stay so.
    pub(crate) fn into_encoded(self) -> Result<Term, Self> {
        if self.vm_term().is_none() {
            return Ok(self.0);
        }
        self.0.in_env(|env, term| encode::nameless(env, term, FEW_PIECES)).ok_or(self)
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
