//! What an [`Outbox`] asks of whatever carries its frames, and what it gives that.

use bytes::Bytes;

use super::Outbox;
use crate::term::env::plain::Plain;
use crate::term::{Term, vm};

/// Some frames, as an encoded list.
pub enum Batch<'a> {
    /// A few kilobytes at most.
    Borrowed(&'a [u8]),
    /// With the binaries that `erl_bridge_binaries:restore/2` puts into it.
    Owned(Vec<u8>, Vec<Bytes>),
    /// One reply, which is a term of the VM's and is copied faster than it is encoded.
    Reply(u64, Plain),
}

impl Batch<'_> {
    /// Any term, encoded as a batch is for a VM that shares this memory.
    pub fn of(term: &Term) -> Self {
        let mut bytes = Vec::new();
        let binaries = vm::detached(&mut bytes, term);
        Self::Owned(bytes, binaries)
    }

    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Owned(bytes, _) => bytes,
            Self::Reply(..) => &[],
        }
    }
}

/// What a transport gets for its visit, besides the plain replies.
pub struct Taken<T> {
    /// The key of a reply that has been sent, and that comes before all of this.
    pub after: Option<u64>,
    /// Made of the oldest batch, if one was waiting.
    pub batch: Option<T>,
    /// The transport must come again, and is not notified until it has.
    pub again: bool,
}

/// The way to one proxy. Its methods are called from any thread, and must not block.
pub trait Transport: Send + Sync + 'static {
    /// Says that frames wait. It is given the outbox if they end with the answer to the last open
    /// call: no others are likely to join them then, and it may take them on this thread.
    fn notify(&self, last_reply: Option<&Outbox>);

    /// The way to send the proxy a reply as a message, if this thread has one.
    fn sender(&self) -> Option<&dyn SendReply> {
        None
    }

    /// Whether the proxy lives, if this thread can tell at once.
    fn is_alive(&self) -> Option<bool> {
        None
    }
}

/// What [`Transport::sender`] lends to one thread.
pub trait SendReply {
    /// Sends `{Key, Reply}`.
    fn send(&self, key: u64, reply: Plain);
}

impl<F: Fn(Option<&Outbox>) + Send + Sync + 'static> Transport for F {
    fn notify(&self, last_reply: Option<&Outbox>) {
        self(last_reply);
    }
}
