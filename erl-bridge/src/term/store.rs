//! Where a term's bytes are: in the value itself, in shared memory, split from its large binaries,
//! or not yet written.
//!
//! In a split term a large binary has its ordinary header in the flat bytes, and its contents in a
//! table beside them. Only the table says that contents are elsewhere, so no input can claim it.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;

use super::Term;
use super::env::lazy::{Path, VmTerm};
use super::token::Reader;

/// From this size on, sharing a binary costs less than copying it.
pub(super) const LARGE: usize = 4096;

const INLINE: usize = 22;

/// Bytes up to this size take one allocation, which holds their reference count too.
pub(super) const SMALL: usize = 256;

/// Two levels, because `Bytes` has room to mark only one other variant without growing.
#[derive(Clone)]
pub(super) enum Store {
    Shared(Bytes),
    Other(Other),
}

#[derive(Clone)]
pub(super) enum Other {
    Inline(u8, [u8; INLINE]),
    Split(Arc<Split>),
    Lazy(Path, Arc<dyn VmTerm>),
}

pub(super) struct Split {
    flat: Bytes,
    /// In order of position, and never empty.
    held: Vec<Held>,
}

/// The contents of a large binary, and the position in the flat bytes at which they are left out.
pub(super) struct Held {
    pub(super) at: usize,
    pub(super) contents: Bytes,
}

impl Split {
    fn position(&self, bytes: &[u8]) -> usize {
        bytes.as_ptr().addr().wrapping_sub(self.flat.as_ptr().addr())
    }

    /// The contents that are left out just before `rest`, a part of the flat bytes.
    pub(super) fn before(&self, rest: &[u8]) -> Option<&Bytes> {
        let index = self.held.binary_search_by_key(&self.position(rest), |held| held.at).ok()?;
        Some(&self.held[index].contents)
    }

    /// What is left out of `part`, a part of the flat bytes, and where in it.
    fn within(&self, part: &[u8]) -> impl Iterator<Item = (usize, &Bytes)> {
        let start = self.position(part);
        self.held[self.held.partition_point(|held| held.at <= start)..]
            .iter()
            .map(move |held| (held.at - start, &held.contents))
            .take_while(move |(at, _)| *at <= part.len())
    }
}

impl<'a> Reader<'a> {
    /// Gives `write` the flat runs of what is left to read, each with the contents that follow it.
    pub(super) fn runs(self, mut write: impl FnMut(&[u8], Option<&Bytes>)) {
        let mut done = 0;
        for (at, contents) in self.split.into_iter().flat_map(|split| split.within(self.rest)) {
            write(&self.rest[done..at], Some(contents));
            done = at;
        }
        write(&self.rest[done..], None);
    }

    /// Appends what is left to read, with every binary in its place.
    pub(super) fn write_plain(self, out: &mut Vec<u8>) {
        self.runs(|flat, contents| {
            out.extend_from_slice(flat);
            out.extend_from_slice(contents.map_or(&[], |contents| contents));
        });
    }

    /// What is left to read, with every binary in its place.
    pub(super) fn plain(self) -> Cow<'a, [u8]> {
        if self.split.is_none() {
            return Cow::Borrowed(self.rest);
        }
        let mut out = Vec::new();
        self.write_plain(&mut out);
        Cow::Owned(out)
    }
}

/// `Bytes` made from a vector allocates a second time when it is first shared.
fn shared(bytes: &[u8]) -> Bytes {
    fn padded<const N: usize>(bytes: &[u8]) -> Bytes {
        let mut array = [0; N];
        array[..bytes.len()].copy_from_slice(bytes);
        let mut shared = Bytes::from_owner(array);
        shared.truncate(bytes.len());
        shared
    }
    match bytes.len() {
        ..=64 => padded::<64>(bytes),
        65..=128 => padded::<128>(bytes),
        129..=SMALL => padded::<SMALL>(bytes),
        _ => Bytes::copy_from_slice(bytes),
    }
}

impl Term {
    pub(super) fn trusted(bytes: Bytes) -> Self {
        Self(Store::Shared(bytes))
    }

    #[inline]
    pub(super) fn copied(bytes: &[u8]) -> Self {
        Self::inline(&[], bytes).unwrap_or_else(|| Self::trusted(shared(bytes)))
    }

    /// The term of these bytes, if they fit in the value itself.
    #[inline]
    pub(super) fn inline(header: &[u8], rest: &[u8]) -> Option<Self> {
        let size = header.len() + rest.len();
        let mut inline = [0; INLINE];
        let (first, second) = inline.get_mut(..size)?.split_at_mut(header.len());
        first.copy_from_slice(header);
        second.copy_from_slice(rest);
        Some(Self(Store::Other(Other::Inline(size as u8, inline))))
    }

    pub(super) fn with_held(flat: Bytes, held: Vec<Held>) -> Self {
        if held.is_empty() {
            Self::trusted(flat)
        } else {
            Self(Store::Other(Other::Split(Arc::new(Split { flat, held }))))
        }
    }

    #[inline]
    pub(super) fn reader(&self) -> Reader<'_> {
        match &self.0 {
            Store::Shared(bytes) => Reader::new(bytes),
            Store::Other(Other::Inline(size, bytes)) => Reader::new(&bytes[..usize::from(*size)]),
            Store::Other(Other::Split(split)) => Reader { rest: &split.flat, split: Some(split) },
            Store::Other(Other::Lazy(path, root)) => path.reader(&**root),
        }
    }

    /// The term for `bytes`, which lie within this one unless they are very few.
    #[inline]
    pub(super) fn part(&self, bytes: &[u8]) -> Term {
        match &self.0 {
            Store::Other(Other::Split(split)) => self.split_part(split, bytes),
            Store::Other(Other::Lazy(_, root)) => root.encoded().lazy_part(bytes),
            _ if bytes.len() <= INLINE => Term::copied(bytes),
            _ => Term::trusted(self.share(bytes)),
        }
    }

    #[cold]
    fn lazy_part(&self, bytes: &[u8]) -> Term {
        self.part(bytes)
    }

    fn split_part(&self, split: &Split, bytes: &[u8]) -> Term {
        let held = split.within(bytes);
        let held: Vec<_> =
            held.map(|(at, contents)| Held { at, contents: contents.clone() }).collect();
        if held.is_empty() && bytes.len() <= INLINE {
            Term::copied(bytes)
        } else {
            Term::with_held(self.share(bytes), held)
        }
    }

    /// The contents of the binary that `reader` has just read from this term.
    pub(super) fn contents(&self, read: &[u8], reader: Reader<'_>) -> Bytes {
        match reader.split.and_then(|split| split.before(reader.rest)) {
            Some(contents) => contents.clone(),
            None => self.share(read),
        }
    }

    /// A small piece of a much larger whole is copied, so that keeping it keeps nothing else.
    fn share(&self, piece: &[u8]) -> Bytes {
        let whole = match &self.0 {
            Store::Shared(bytes) => bytes,
            Store::Other(Other::Split(split)) => &split.flat,
            Store::Other(Other::Inline(..)) => return shared(piece),
            Store::Other(Other::Lazy(_, root)) => return root.encoded().share(piece),
        };
        let wasteful = piece.len() < LARGE && whole.len() > 16 * piece.len().max(SMALL);
        if whole.as_ptr_range().contains(&piece.as_ptr()) && !wasteful {
            whole.slice_ref(piece)
        } else {
            shared(piece)
        }
    }

    /// How many bytes the plain encoding has.
    pub(crate) fn size(&self) -> usize {
        let mut size = 0;
        self.reader().runs(|flat, contents| size += flat.len() + contents.map_or(0, Bytes::len));
        size
    }

    /// Whether both are the same bytes in memory, as a term and its clone are.
    pub(crate) fn is_clone_of(&self, other: &Term) -> bool {
        let left = self.reader().rest;
        let right = other.reader().rest;
        match (&self.0, &other.0) {
            (Store::Other(Other::Inline(..)), Store::Other(Other::Inline(..))) => left == right,
            _ => std::ptr::eq(left, right),
        }
    }
}
