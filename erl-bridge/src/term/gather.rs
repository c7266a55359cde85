//! Makes a term of what is written to a buffer, and keeps its large binaries out of that buffer.
//!
//! Writers see a plain `Vec<u8>`. The thread remembers which one is becoming a term; a large binary
//! that is written to any other is copied into it.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use bytes::Bytes;

use super::Term;
use super::store::{Held, SMALL};

/// A thread keeps a buffer up to this size for its next term.
const KEPT_ROOM: usize = 8192;

#[derive(Clone, Copy)]
struct Gathering {
    /// The address of the `Vec` itself, which cannot move while it is borrowed.
    buffer: usize,
    /// How many at the end of `HELD` were left out of it.
    count: usize,
}

thread_local! {
    static GATHERING: Cell<Gathering> = const { Cell::new(Gathering { buffer: 0, count: 0 }) };
    static HELD: RefCell<Vec<Held>> = const { RefCell::new(Vec::new()) };
    static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// Goes back to an earlier gathering: a value's `Serialize` may build terms of its own, and may panic.
struct Nested<'a> {
    current: &'a Cell<Gathering>,
    outer: Gathering,
}

impl Nested<'_> {
    #[inline]
    fn take_held(&self) -> Vec<Held> {
        #[cold]
        fn take_last(count: usize) -> Vec<Held> {
            HELD.with_borrow_mut(|held| match held.len() - count {
                0 => std::mem::take(held),
                start => held.split_off(start),
            })
        }
        match self.current.replace(Gathering { buffer: 0, count: 0 }).count {
            0 => Vec::new(),
            count => take_last(count),
        }
    }
}

impl Drop for Nested<'_> {
    #[inline]
    fn drop(&mut self) {
        self.take_held();
        self.current.set(self.outer);
    }
}

/// Runs `write`, and returns the binaries that it left out of `out`.
#[inline]
pub(super) fn held_by<R>(
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>) -> R,
) -> (R, Vec<Held>) {
    GATHERING.with(|current| {
        let buffer = std::ptr::from_mut(out).addr();
        let nested = Nested { current, outer: current.replace(Gathering { buffer, count: 0 }) };
        (write(out), nested.take_held())
    })
}

/// Appends the contents of a large binary, whose header has been written.
pub(super) fn contents(out: &mut Vec<u8>, contents: &Bytes) {
    let Gathering { buffer, count } = GATHERING.get();
    let at = out.len();
    let hold = |held: &RefCell<Vec<_>>| {
        held.borrow_mut().push(Held { at, contents: contents.clone() });
    };
    // A thread that is ending can hold nothing.
    if buffer == std::ptr::from_mut(out).addr() && HELD.try_with(hold).is_ok() {
        GATHERING.set(Gathering { buffer, count: count + 1 })
    } else {
        out.extend_from_slice(contents)
    }
}

/// Replaces bytes of `out` with as many or fewer. The binaries left out after them move up too.
pub(super) fn replace(out: &mut Vec<u8>, range: Range<usize>, with: &[u8]) {
    let Gathering { buffer, count } = GATHERING.get();
    if count > 0 && buffer == std::ptr::from_mut(out).addr() {
        HELD.with_borrow_mut(|held| {
            for held in held.iter_mut().rev().take(count).filter(|held| held.at >= range.end) {
                held.at -= range.len() - with.len();
            }
        });
    }
    out.splice(range, with.iter().copied());
}

/// The term that `write` writes. A small one takes one allocation at most.
#[inline]
pub(super) fn term<R>(write: impl FnOnce(&mut Vec<u8>) -> R) -> (R, Term) {
    let mut out = SCRATCH.try_with(Cell::take).unwrap_or_default();
    out.reserve(SMALL);
    let (result, held) = held_by(&mut out, write);
    if out.capacity() > KEPT_ROOM {
        return (result, Term::with_held(out.into(), held));
    }
    let term = if held.is_empty() {
        Term::copied(&out)
    } else {
        Term::with_held(Bytes::copy_from_slice(&out), held)
    };
    out.clear();
    let _ = SCRATCH.try_with(|scratch| scratch.set(out));
    (result, term)
}
