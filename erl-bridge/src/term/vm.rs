//! Terms to and from a VM that shares this memory: large binaries cross by reference.

use bytes::Bytes;

use super::put::{self, Put};
use super::store::{Held, LARGE};
use super::token::{Reader, Token, tag};
use super::{FormatError, Term, VERSION, gather};

/// With four bytes of index after it, this is the binary that `erl_bridge_binaries` replaces.
const MARKER: &[u8] = b"$erl_bridge";

/// To put binaries in their places the BEAM rebuilds the term, which costs about this many times
/// more for a byte than copying does.
const WALK_COST: usize = 8;

impl Term {
    /// Copies what the VM's own `term_to_binary` wrote. A small term takes one allocation at most.
    pub(crate) fn copy_from_vm(bytes: &[u8]) -> Result<Self, FormatError> {
        bytes.strip_prefix(&[VERSION]).map(Self::copied).ok_or(FormatError::Version)
    }

    /// Takes what the VM's own `term_to_iovec` returned.
    ///
    /// One segment takes constant time. Of several, each that is just the contents of a large
    /// binary is kept as it is, and the others are copied. They may be split anywhere.
    pub(crate) fn from_segments(
        segments: impl IntoIterator<Item = Bytes>,
    ) -> Result<Self, FormatError> {
        let mut segments = segments.into_iter().peekable();
        let first = segments.next().unwrap_or_default();
        if segments.peek().is_none() {
            return Self::from_vm(first);
        }
        let mut flat = first.strip_prefix(&[VERSION]).ok_or(FormatError::Version)?.to_vec();
        let mut held = Vec::new();
        let mut read = 0;
        for segment in segments {
            if segment.len() >= LARGE && awaits_contents(&flat, &mut read, segment.len()) {
                read = flat.len();
                held.push(Held { at: read, contents: segment });
            } else {
                flat.extend_from_slice(&segment);
            }
        }
        Ok(Self::with_held(flat.into(), held))
    }
}

/// Whether `flat` ends in the header of a binary of that size, and not just in bytes that look
/// like one. `read` is where a token starts, and moves on.
fn awaits_contents(flat: &[u8], read: &mut usize, size: usize) -> bool {
    let mut reader = Reader::new(&flat[*read..]);
    while reader.token().is_ok() {
        *read = flat.len() - reader.rest.len();
    }
    matches!(flat[*read..], [tag::BINARY, a, b, c, d] if u32::from_be_bytes([a, b, c, d]) as usize == size)
}

/// Appends `value` as `term_to_binary` would write it, but for the binaries that it returns.
/// `erl_bridge_binaries:restore/2` puts those back. There are none unless that pays.
pub(crate) fn detached(out: &mut Vec<u8>, value: impl Put) -> Vec<Bytes> {
    out.push(VERSION);
    let start = out.len();
    let ((), mut held) = gather::held_by(out, |out| value.put(out));
    if held.is_empty() {
        return Vec::new();
    }
    held.iter_mut().for_each(|held| held.at -= start);
    let spared: usize = held.iter().map(|held| held.contents.len()).sum();
    let pays = spared / WALK_COST > out.len() - start;
    let term = Term::with_held(out.split_off(start).into(), held);
    if pays {
        return mark(out, &term);
    }
    term.reader().write_plain(out);
    Vec::new()
}

fn mark(out: &mut Vec<u8>, term: &Term) -> Vec<Bytes> {
    let mut reader = term.reader();
    let mut binaries = Vec::new();
    while !reader.rest.is_empty() {
        let before = reader;
        match reader.token() {
            // A binary that looks like a marker is detached too, so every marker is one of ours.
            Ok(Token::Binary(bytes))
                if bytes.len() >= LARGE
                    || bytes.len() == MARKER.len() + 4 && bytes.starts_with(MARKER) =>
            {
                put::header(out, tag::BINARY, MARKER.len() + 4);
                out.extend_from_slice(MARKER);
                out.extend_from_slice(&(binaries.len() as u32).to_be_bytes());
                binaries.push(term.contents(bytes, reader));
            }
            // Erlang code cannot rebuild these, so what they hold is copied.
            Ok(Token::Closure { .. } | Token::Record { .. }) => {
                reader = before;
                let Ok(whole) = reader.term() else { break };
                before.over(whole).write_plain(out);
            }
            Ok(_) => out.extend_from_slice(&before.rest[..before.rest.len() - reader.rest.len()]),
            Err(_) => break,
        }
    }
    binaries
}

#[cfg(test)]
mod tests;
