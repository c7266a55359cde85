//! The answering end of a call: OTP's `From`.

use std::any::TypeId;
use std::fmt;
use std::sync::{Arc, OnceLock};

use serde::Serialize;

use super::Process;
use super::call::Payload;
use super::cell::Cell;
use super::direct::Key;
use super::effect::{Duty, Effect};
use super::mailbox::Kept;
use crate::term::put::{Put, build};
use crate::term::{EncodeError, Pid, Term};

/// Who is waiting for a reply: OTP's `From`. It can be kept, and answered from anywhere.
#[derive(Clone)]
pub struct Caller {
    server: Arc<Cell>,
    from: ReturnAddress,
}

#[derive(Clone)]
pub(crate) struct ReturnAddress {
    pid: Pid,
    tag: Tag,
}

#[derive(Clone)]
enum Tag {
    /// Echoed unchanged.
    Term(Term),
    /// The proxy has it. Encoding it and decoding it again would take longer than most calls.
    Kept(Arc<Kept>),
    /// A [direct](super::direct) request, and the type of reply that it takes without decoding.
    Direct(Key, Option<TypeId>),
}

impl ReturnAddress {
    #[inline]
    pub(super) fn direct(pid: Pid, key: Key, reply: Option<TypeId>) -> Self {
        Self { pid, tag: Tag::Direct(key, reply) }
    }

    /// Reads `{Pid, Tag}`.
    pub(crate) fn from_term(term: &Term) -> Option<Self> {
        let [pid, tag] = term.tuple()?;
        Some(Self { pid: pid.pid()?, tag: Tag::Term(tag) })
    }

    fn pack<R: Serialize + Send + 'static>(&self, reply: R) -> Result<Payload, EncodeError> {
        match self.tag {
            Tag::Direct(_, Some(wanted)) if wanted == TypeId::of::<R>() => {
                Ok(Payload::Typed(Box::new(reply)))
            }
            _ => Term::encode_owned(reply).map(Payload::Term),
        }
    }

    #[inline]
    fn send(&self, server: &Arc<Cell>, reply: Payload) {
        match (&self.tag, reply) {
            (Tag::Direct(key, _), reply) => server.answer_directly(*key, reply),
            (Tag::Term(tag), Payload::Term(reply)) => {
                server.perform(Effect::Reply(self.pid.clone(), tag.clone(), reply));
            }
            (Tag::Kept(kept), Payload::Term(reply)) => kept.answer(server, reply),
            (Tag::Term(_) | Tag::Kept(_), Payload::Typed(_)) => {}
        }
    }
}

impl Caller {
    pub(crate) fn new(server: &Process, from: ReturnAddress) -> Self {
        Self { server: server.cell.clone(), from }
    }

    /// The calling process.
    pub fn pid(&self) -> &Pid {
        &self.from.pid
    }

    /// Like `gen_server:reply/2`. It is discarded if the caller has timed out or the server has ended.
    pub fn reply(self, reply: impl Serialize + Send + 'static) -> Result<(), EncodeError> {
        self.from.pack(reply).map(|reply| self.from.send(&self.server, reply))
    }

    pub(crate) fn answer(self, reply: impl Put) {
        self.from.send(&self.server, Payload::Term(build(reply)));
    }
}

impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Caller").field(self.pid()).finish()
    }
}

/// The pid of a process that has called through a proxy. Few servers ask for it.
pub enum Sender {
    /// As it was encoded.
    Known(Box<Pid>),
    /// A process of the proxy's own VM: a word, and the function that encodes it.
    Local(usize, fn(usize) -> Option<Term>),
}

impl Sender {
    /// The VM may have another name by now, and the host keeps to the one in the proxy's pid.
    fn pid(&self, proxy: &Pid) -> Pid {
        match self {
            Self::Known(pid) => Pid::clone(pid),
            Self::Local(word, encode) => {
                let number = encode(*word).and_then(|pid| pid.pid()).map_or(0, |pid| pid.number);
                Pid { number, ..proxy.clone() }
            }
        }
    }
}

/// The call that a server has in hand. It costs less than a [`Caller`], which is only made on
/// demand, and in return it must be [closed](Self::close).
pub(crate) enum Asker {
    Addressed(ReturnAddress),
    /// The proxy keeps the `From` under this key. Once there is a `Caller`, they share it.
    Keyed(u64, Sender, OnceLock<Arc<Kept>>),
}

impl Asker {
    #[inline]
    pub(crate) fn keyed(key: u64, sender: Sender) -> Self {
        Self::Keyed(key, sender, OnceLock::new())
    }

    pub(crate) fn caller(&self, server: &Process) -> Caller {
        let from = match self {
            Self::Addressed(from) => from.clone(),
            Self::Keyed(key, sender, shared) => {
                let kept = shared.get_or_init(|| Arc::new(Kept::new(&server.cell, *key)));
                ReturnAddress { pid: sender.pid(server.pid()), tag: Tag::Kept(kept.clone()) }
            }
        };
        Caller::new(server, from)
    }

    pub(crate) fn pack<R: Serialize + Send + 'static>(
        &self,
        reply: R,
    ) -> Result<Payload, EncodeError> {
        match self {
            Self::Addressed(from) => from.pack(reply),
            Self::Keyed(..) => Term::encode_owned(reply).map(Payload::Term),
        }
    }

    /// With no reply, the call is left to any `Caller` that has been made.
    #[inline]
    pub(crate) fn close(&self, server: &Arc<Cell>, reply: Option<Payload>) {
        match (self, reply) {
            (Self::Addressed(from), Some(reply)) => from.send(server, reply),
            (Self::Addressed(_), None) => {}
            (Self::Keyed(key, _, shared), reply) => match (shared.get(), reply) {
                (None, Some(Payload::Term(reply))) => server.ask_proxy(Duty::Answer(*key, reply)),
                (None, _) => server.ask_proxy(Duty::Release(*key)),
                (Some(kept), Some(Payload::Term(reply))) => kept.answer(server, reply),
                (Some(_), _) => {}
            },
        }
    }
}
