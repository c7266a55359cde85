//! Where the reply to a call goes.

use std::any::TypeId;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Instant;

use serde::Serialize;

use super::cell::{Cell, Key, Payload};
use crate::process::types::effect::{Command, Effect};
use crate::term::env::Word;
use crate::term::{EncodeError, Pid, Term};

#[derive(Clone)]
pub(crate) enum ReplyTo {
    /// OTP's `{Pid, Tag}`.
    From(Pid, Term),
    /// A direct request, and the type of reply that it takes without decoding.
    Direct(Pid, Key, TypeId),
    /// The proxy retains the `From`. Encoding it and decoding it would take longer than most calls.
    Proxy(Arc<ProxyCall>),
}

pub(crate) struct ProxyCall {
    pub(crate) from: Retained,
    /// When it reached the mailbox, if that is known.
    pub(crate) came: Option<Instant>,
    pub(crate) caller: CallerPid,
}

pub(crate) enum CallerPid {
    Known(Pid),
    Local(LocalPid),
}

/// A pid of the VM that shares this memory. Few servers ask who is calling, so it is read only then.
#[derive(Clone, Copy)]
pub struct LocalPid {
    /// The VM's term, which belongs to no environment.
    pub word: Word,
    /// Gives the number in that term's encoding.
    pub number: fn(Word) -> Option<u64>,
}

impl ProxyCall {
    #[inline]
    pub(crate) fn new(
        cell: &Arc<Cell>,
        key: u64,
        came: Option<Instant>,
        caller: CallerPid,
    ) -> Arc<Self> {
        Arc::new(Self { from: Retained::new(cell, key), came, caller })
    }

    /// A new call in the memory of one that the same cell has answered, if there is such.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn reuse(
        mut answered: Option<Arc<Self>>,
        cell: &Arc<Cell>,
        key: u64,
        caller: LocalPid,
    ) -> Arc<Self> {
        if let Some(call) = answered.as_mut().and_then(Arc::get_mut) {
            call.from.key = key;
            call.from.released = false.into();
            call.caller = CallerPid::Local(caller);
            if let Some(call) = answered {
                return call;
            }
        }
        Self::new(cell, key, None, CallerPid::Local(caller))
    }

    /// Whether this is the open call with that key, and nobody else can answer it.
    #[inline]
    pub(crate) fn is_sole(self: &Arc<Self>, key: u64) -> bool {
        Arc::strong_count(self) == 1 && self.from.key() == Some(key)
    }
}

impl ReplyTo {
    pub(crate) fn from_term(from: &Term) -> Option<Self> {
        let [pid, tag] = from.tuple()?;
        Some(Self::From(pid.pid()?, tag))
    }

    pub(crate) fn caller(&self, server: &Cell) -> Pid {
        match self {
            Self::From(pid, _) | Self::Direct(pid, ..) => pid.clone(),
            Self::Proxy(call) => match &call.caller {
                CallerPid::Known(pid) => pid.clone(),
                // The VM may have another name by now, and the host keeps to the one in the proxy's pid.
                CallerPid::Local(LocalPid { word, number }) => {
                    Pid { number: number(*word).unwrap_or(0), ..server.pid().clone() }
                }
            },
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pack<R>(&self, reply: R) -> Result<Payload, EncodeError>
    where
        R: Serialize + Send + 'static,
    {
        match self {
            Self::Direct(_, _, wanted) if *wanted == TypeId::of::<R>() => {
                Ok(Payload::Typed(Box::new(reply)))
            }
            Self::Proxy(_) => Term::unless_term(reply, Term::encode_for_proxy).map(Payload::Term),
            _ => Term::unless_term(reply, |it| Term::encode(it)).map(Payload::Term),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn send(&self, server: &Arc<Cell>, reply: Payload) {
        match (self, reply) {
            (Self::Direct(_, key, _), reply) => server.answer_direct(*key, reply),
            (Self::From(pid, tag), Payload::Term(reply)) => {
                server.perform(Effect::Reply(pid.clone(), tag.clone(), reply));
            }
            (Self::Proxy(call), Payload::Term(reply)) => {
                // The proxy uses a key again once it is answered, so a second reply must not go.
                if !call.from.released.swap(true, Ordering::Relaxed)
                    && let Some(proxy) = server.proxy()
                {
                    server.through_gate(|| proxy.answer(call.from.key, reply));
                }
            }
            (Self::From(..) | Self::Proxy(_), Payload::Typed(_)) => {}
        }
    }
}

/// While this lives, the proxy retains a term under its key: a call's `From`, or a whole message.
pub(crate) struct Retained {
    cell: Weak<Cell>,
    key: u64,
    released: AtomicBool,
}

impl Retained {
    #[inline]
    pub(crate) fn new(cell: &Arc<Cell>, key: u64) -> Self {
        Self { cell: Arc::downgrade(cell), key, released: AtomicBool::new(false) }
    }

    /// `None` once the call has been answered.
    #[inline]
    pub(crate) fn key(&self) -> Option<u64> {
        (!self.released.load(Ordering::Relaxed)).then_some(self.key)
    }

    /// From now on, the proxy hears neither an answer nor a release through this.
    #[inline]
    pub(crate) fn disarm(&self) {
        self.released.store(true, Ordering::Relaxed);
    }

    #[cold]
    fn release(&self) {
        if let Some(cell) = self.cell.upgrade() {
            cell.ask_proxy(Command::Release(self.key));
        }
    }
}

impl Drop for Retained {
    #[inline]
    fn drop(&mut self) {
        if !*self.released.get_mut() {
            self.release();
        }
    }
}
