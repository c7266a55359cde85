//! The terms of a VM that shares this memory, as they are on its heaps.
//!
//! `erl-bridge-nif` has the VM's C interface, and lends it to this folder as an [`Env`].
//!
//! | From | To | By |
//! |---|---|---|
//! | a VM's term | a typed value | `de`, which knows only the usual form of each type |
//! | a VM's term | a [`Term`] | `encode` |
//! | a typed value | a VM's term | `sink`, under the one serializer |
//! | a [`Term`] | a VM's term | `make` |
//!
//! A [`Term`] can also stand for a VM's term until its bytes are wanted; see `lazy`.

pub(crate) mod atoms;
pub(crate) mod de;
pub(crate) mod encode;
pub(crate) mod identity;
pub(crate) mod lazy;
pub(crate) mod make;
pub(crate) mod plain;
pub(crate) mod sink;

use bytes::Bytes;

#[cfg(doc)]
use super::Term;

/// What lies deeper is left to the VM, which needs no stack for it. A dirty scheduler has 320 KB.
const DEPTH: usize = 64;

/// The most keys that every VM can make a map of in one step on any thread. To sort more, a release
/// before OTP 27.3 takes a seed from the running scheduler, and crashes on a thread that is none.
pub const KEYS_ON_ANY_THREAD: usize = 128;

/// Gives a stack for the children of containers its first room, which is enough for most terms.
#[inline]
fn make_room(stack: &mut Vec<Word>) {
    if stack.capacity() == 0 {
        *stack = Vec::with_capacity(64);
    }
}

/// A VM's term. It is only given back to the [`Env`] that it came from, unless it is an atom.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Word(pub usize);

/// The kinds of term that an [`Env`] can take apart.
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "these are Erlang's types")]
pub enum Kind {
    Atom,
    Number,
    Binary,
    Tuple,
    List,
    Map,
    /// Such as a pid, a port, a reference or a fun, whose encoding can name the VM.
    Other,
}

/// An environment of the VM's. Each `get` gives `None` for a term of another kind.
#[allow(missing_docs, reason = "each method reads or makes what it is named after")]
pub trait Env {
    fn kind(&self, term: Word) -> Kind;
    fn get_integer(&self, term: Word) -> Option<i64>;
    fn get_float(&self, term: Word) -> Option<f64>;
    /// The text in Latin-1, if it is that.
    fn get_atom<'b>(&self, term: Word, buffer: &'b mut [u8; 256]) -> Option<&'b [u8]>;
    fn get_binary(&self, term: Word) -> Option<&[u8]>;
    /// The binary's own bytes, kept alive for as long as the result is.
    fn hold_binary(&self, term: Word) -> Option<Bytes>;
    /// A small binary is copied. A large one is held, so that the time does not depend on its size.
    #[inline]
    fn contents(&self, binary: Word) -> Option<Bytes> {
        match self.get_binary(binary)? {
            small if small.len() < super::store::LARGE => Some(Bytes::copy_from_slice(small)),
            _ => self.hold_binary(binary),
        }
    }
    fn get_tuple(&self, term: Word) -> Option<&[Word]>;
    /// The length of a proper list.
    fn get_length(&self, term: Word) -> Option<usize>;
    fn get_cons(&self, term: Word) -> Option<(Word, Word)>;
    /// Each key of a map and its value.
    fn get_pairs(&self, term: Word) -> Option<Vec<Word>>;
    fn get_map_size(&self, term: Word) -> Option<usize>;
    fn get_value(&self, map: Word, key: Word) -> Option<Word>;
    fn is_local_pid(&self, term: Word) -> bool;
    /// Appends what `term_to_binary` writes after its version byte.
    fn encode(&self, term: Word, out: &mut Vec<u8>) -> Option<()>;

    fn integer(&self, value: i64) -> Word;
    /// The value is finite.
    fn float(&self, value: f64) -> Word;
    /// The text has at most 255 characters.
    fn latin1_atom(&self, text: &[u8]) -> Option<Word>;
    fn binary(&self, bytes: &[u8]) -> Word;
    fn shared_binary(&self, bytes: Bytes) -> Word;
    fn list(&self, elements: &[Word]) -> Word;
    fn cons(&self, head: Word, tail: Word) -> Word;
    fn tuple(&self, elements: &[Word]) -> Word;
    /// Takes each key and its value. Gives `None` if a key comes twice.
    fn map(&self, pairs: &[Word]) -> Option<Word>;
    /// Whether the VM can sort more than [`KEYS_ON_ANY_THREAD`] keys on this thread.
    fn sorts_large_maps(&self) -> bool;
    /// Any term, as `binary_to_term` makes it. One with a large map needs [`Self::sorts_large_maps`].
    fn decode(&self, bytes: &[u8]) -> Option<Word>;
}
