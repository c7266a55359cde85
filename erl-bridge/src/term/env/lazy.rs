//! A [`Term`] that stands for a term of the VM's, and is encoded only if its bytes are wanted.
//!
//! A call to an inline server is one, and so is a reply that has been made for the VM. Decoding the
//! first and sending the second need no bytes. Whatever else looks at either sees an ordinary term.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Env, Word, de, sink};
use crate::term::store::{Other, Store};
use crate::term::token::Reader;
use crate::term::{EncodeError, Term};

/// A term of the VM's, and whatever keeps it alive.
pub trait VmTerm: Any + Send + Sync {
    /// Calls `read` if the term is still in an environment that this thread may use.
    fn read(&self, read: &mut dyn FnMut(&dyn Env, Word));

    /// The same term each time, which is not itself lazy.
    fn encoded(&self) -> &Term;

    /// About how many terms a reply is made of.
    fn pieces(&self) -> usize {
        0
    }
}

/// Makes a term, and says of about how many pieces.
pub type Make<'a> = &'a mut dyn FnMut(&dyn Env) -> Option<(Word, usize)>;

/// Lends an environment, and returns a [`Term`] for what has been made there.
pub(crate) type MakeReply = fn(Make<'_>) -> Option<Term>;

static MAKE_REPLY: OnceLock<MakeReply> = OnceLock::new();

pub(crate) fn make_replies_with(make: MakeReply) {
    MAKE_REPLY.get_or_init(|| make);
}

/// The way from a [`VmTerm`] to an element of a tuple in it. A method's argument lies within at most
/// three tuples.
#[derive(Clone, Copy, Default)]
pub(in crate::term) struct Path {
    length: u8,
    indices: [u8; 3],
}

impl Path {
    #[inline]
    fn steps(&self) -> impl Iterator<Item = usize> {
        self.indices[..self.length.into()].iter().map(|index| usize::from(*index))
    }

    fn then(mut self, index: usize) -> Option<Self> {
        *self.indices.get_mut(usize::from(self.length))? = index.try_into().ok()?;
        self.length += 1;
        Some(self)
    }

    #[inline]
    fn in_env(self, env: &dyn Env, root: Word) -> Option<Word> {
        self.steps().try_fold(root, |tuple, index| env.get_tuple(tuple)?.get(index).copied())
    }

    #[inline(never)]
    pub(in crate::term) fn reader(self, root: &dyn VmTerm) -> Reader<'_> {
        let whole = root.encoded().reader();
        let part = self.steps().try_fold(whole, |mut reader, index| {
            reader.arity()?;
            let bytes = (0..=index).map(|_| reader.term().ok()).last()??;
            Some(reader.over(bytes))
        });
        part.unwrap_or(whole)
    }
}

/// The [`Term`] that stands for a term of the VM's.
#[inline]
pub fn term(term: Arc<dyn VmTerm>) -> Term {
    Term(Store::Other(Other::Lazy(Path::default(), term)))
}

impl Term {
    /// The VM's term that this one stands for.
    #[inline]
    pub(crate) fn vm_term(&self) -> Option<&Arc<dyn VmTerm>> {
        self.lazy().filter(|(_, path)| path.length == 0).map(|(root, _)| root)
    }

    #[inline]
    fn lazy(&self) -> Option<(&Arc<dyn VmTerm>, Path)> {
        match &self.0 {
            Store::Other(Other::Lazy(path, root)) => Some((root, *path)),
            _ => None,
        }
    }

    /// What `look` finds in the VM's term, if this still is one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn in_env<T>(&self, look: impl Fn(&dyn Env, Word) -> Option<T>) -> Option<T> {
        let (root, path) = self.lazy()?;
        let mut found = None;
        root.read(&mut |env, root| found = path.in_env(env, root).and_then(|term| look(env, term)));
        found
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::term) fn decode_in_env<T: DeserializeOwned>(&self) -> Option<T> {
        self.in_env(de::read)
    }

    /// [`Self::elements`], which leaves in the VM those that are not small.
    pub(crate) fn lazy_elements(&self) -> Option<Vec<Self>> {
        let lazy = self.in_env(|env, tuple| {
            let (root, path) = self.lazy()?;
            let element = |(index, element): (usize, &Word)| {
                super::encode::nameless(env, *element, 1).or_else(|| {
                    Some(Self(Store::Other(Other::Lazy(path.then(index)?, root.clone()))))
                })
            };
            env.get_tuple(tuple)?.iter().enumerate().map(element).collect()
        });
        lazy.or_else(|| self.elements())
    }

    /// [`Self::encode`] for a reply that a proxy will send. In the VM it makes the VM's own term.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn encode_for_proxy(value: &impl Serialize) -> Result<Self, EncodeError> {
        let Some(make_reply) = MAKE_REPLY.get() else { return Self::encode(value) };
        let mut other = None;
        let made = make_reply(&mut |env| {
            other = Some(match sink::write(env, value) {
                Ok((sink::Made::Word(word), pieces)) => return Some((word, pieces)),
                Ok((sink::Made::Encoded(term), _)) => Ok(*term),
                Err(error) => Err(error),
            });
            None
        });
        match other {
            None => made.ok_or_else(sink::refused),
            Some(other) => other.or_else(|error| Self::encode_if_refused(error, value)),
        }
    }

    /// A scheduler can decode what this thread may not.
    #[cold]
    pub(crate) fn encode_if_refused(
        error: EncodeError,
        value: &impl Serialize,
    ) -> Result<Self, EncodeError> {
        if error == sink::refused() { Self::encode(value) } else { Err(error) }
    }

    /// The term for a reply that has been made in the environment of the proxy that is visiting.
    pub(crate) fn made_in_visit(word: Word, pieces: usize) -> Result<Self, EncodeError> {
        let made =
            MAKE_REPLY.get().and_then(|make_reply| make_reply(&mut |_| Some((word, pieces))));
        made.ok_or_else(sink::refused)
    }
}
