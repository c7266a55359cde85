//! A call that a proxy offers to its inline server, with the request still on the proxy's heap.
//!
//! A server that waits with an empty mailbox takes it as its next message. If the callback returns in
//! that poll, and nothing waits to leave before the reply, the proxy gets the reply from here too.

use std::any::{Any, TypeId};
use std::cell::OnceCell;

use anyhow::{Context as _, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::reply_to::LocalPid;
use crate::term::env::plain::Plain;
use crate::term::env::sink::{self, Made};
use crate::term::env::{Env, Word, de};
use crate::term::{EncodeError, Term};

/// The NIF call of the proxy, which runs on this thread.
pub trait Visit {
    /// The proxy's environment.
    fn env(&self) -> &dyn Env;

    /// A term for a request in that environment, which may outlive the visit.
    fn request(&self, request: Word) -> Term;

    /// The reply as a term of that environment, unless the VM refuses it.
    fn reply(&self, reply: &Plain) -> Option<Word>;
}

/// A call that a proxy offers to its inline server.
pub struct InlineCall<'a> {
    visit: &'a dyn Visit,
    pub(crate) key: u64,
    pub(crate) caller: LocalPid,
    request: Word,
    term: OnceCell<Term>,
    pub(crate) progress: Progress,
}

/// How far the server has come with an [`InlineCall`].
#[derive(Clone, Copy)]
pub enum Progress {
    /// The call must go through the mailbox.
    Offered,
    /// Any reply comes through the outbox.
    Taken,
    /// This is the reply, and the outbox has nothing for the proxy.
    Answered(Word),
}

/// A reply, in the form that it has come in.
pub(crate) enum Reply {
    /// It has been made in the proxy's environment, of about so many pieces.
    Word(Word, usize),
    Term(Term),
}

impl<'a> InlineCall<'a> {
    /// The proxy keeps the call's `From` under `key`.
    #[inline]
    pub fn new(visit: &'a dyn Visit, key: u64, caller: LocalPid, request: Word) -> Self {
        Self { visit, key, caller, request, term: OnceCell::new(), progress: Progress::Offered }
    }

    /// How far the server has come.
    #[inline]
    pub fn progress(&self) -> Progress {
        self.progress
    }

    pub(crate) fn request(&self) -> Term {
        self.term.get_or_init(|| self.visit.request(self.request)).clone()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn decode<Q: DeserializeOwned + 'static>(&self) -> Result<Q> {
        if TypeId::of::<Q>() == TypeId::of::<Term>() {
            let whole: &mut dyn Any = &mut Some(self.request());
            return whole.downcast_mut().and_then(Option::take).context("no term");
        }
        match de::read(self.visit.env(), self.request) {
            Some(request) => Ok(request),
            None => self.decode_encoded(),
        }
    }

    #[cold]
    fn decode_encoded<Q: DeserializeOwned>(&self) -> Result<Q> {
        Ok(self.request().decode_encoded()?)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn encode<R: Serialize + 'static>(&self, reply: R) -> Result<Reply, EncodeError> {
        if let Some(term) = (&reply as &dyn Any).downcast_ref::<Term>() {
            return Ok(Reply::Term(term.clone()));
        }
        match sink::write(self.visit.env(), &reply) {
            Ok((Made::Word(word), pieces)) => Ok(Reply::Word(word, pieces)),
            Ok((Made::Encoded(term), _)) => Ok(Reply::Term(*term)),
            Err(error) => Term::encode_if_refused(error, &reply).map(Reply::Term),
        }
    }

    /// The reply as a term of the proxy's, unless the BEAM side must decode it or it is too large to copy.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn word(&self, reply: &Reply) -> Option<Word> {
        match reply {
            Reply::Word(word, _) => Some(*word),
            Reply::Term(term) => {
                self.visit.reply(&Plain::new(term.clone()).ok().filter(|it| !it.is_large())?)
            }
        }
    }
}

impl Reply {
    /// Call this during the visit.
    pub(crate) fn into_term(self) -> Result<Term, EncodeError> {
        match self {
            Self::Word(word, pieces) => Term::made_in_visit(word, pieces),
            Self::Term(term) => Ok(term),
        }
    }
}
