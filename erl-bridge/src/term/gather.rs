//! Makes a term of what is written to a buffer, and keeps its large binaries out of that buffer.
//!
//! Writers see a plain `Vec<u8>`. The thread remembers which one is becoming a term; a large binary
//! that is written to any other is copied into it.

use std::cell::Cell;

use bytes::Bytes;

use super::Term;
use super::store::{Held, SMALL};

#[derive(Default)]
struct Gathering {
    /// The address of the `Vec` itself, which cannot move while it is borrowed.
    buffer: usize,
    held: Vec<Held>,
}

thread_local! {
    static GATHERING: Cell<Gathering> = const { Cell::new(Gathering { buffer: 0, held: Vec::new() }) };
    static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// On a thread that is ending nothing is remembered, and so everything is copied.
fn replace(next: Gathering) -> Gathering {
    GATHERING.try_with(|current| current.replace(next)).unwrap_or_default()
}

/// Runs `write`, and returns the binaries that it left out of `out`.
pub(super) fn held_by<R>(
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>) -> R,
) -> (R, Vec<Held>) {
    /// A value's `Serialize` may build terms of its own, and may panic.
    struct Outer(Option<Gathering>);
    impl Drop for Outer {
        fn drop(&mut self) {
            self.0.take().map(replace);
        }
    }
    let buffer = std::ptr::from_mut(out).addr();
    let mut outer = Outer(Some(replace(Gathering { buffer, held: Vec::new() })));
    let result = write(out);
    (result, outer.0.take().map(replace).unwrap_or_default().held)
}

/// Appends the contents of a large binary, whose header has been written.
pub(super) fn contents(out: &mut Vec<u8>, contents: &Bytes) {
    let mut gathering = replace(Gathering::default());
    match gathering.buffer == std::ptr::from_mut(out).addr() {
        true => gathering.held.push(Held { at: out.len(), contents: contents.clone() }),
        false => out.extend_from_slice(contents),
    }
    replace(gathering);
}

/// The term that `write` writes. A small one takes one allocation at most.
pub(super) fn term<R>(write: impl FnOnce(&mut Vec<u8>) -> R) -> (R, Term) {
    let mut out = SCRATCH.try_with(Cell::take).unwrap_or_default();
    out.reserve(SMALL);
    let (result, held) = held_by(&mut out, write);
    if out.len() > SMALL || !held.is_empty() {
        return (result, Term::with_held(out.into(), held));
    }
    let term = Term::copied(&out);
    out.clear();
    let _ = SCRATCH.try_with(|scratch| scratch.set(out));
    (result, term)
}
