//! Makes terms in the VM's own form, which spares `binary_to_term`.

use std::hash::BuildHasher;
use std::mem::MaybeUninit;
use std::sync::OnceLock;

use bytes::Bytes;
use erl_bridge::host::Maker;
use foldhash::fast::FixedState;
use rustler::sys::{self, ErlNifEnv, ErlNifTerm};
use rustler::{Encoder, Env, NewBinary, Term};

use crate::binaries;

/// Makes terms in the environment of a NIF call.
#[derive(Clone, Copy)]
pub(crate) struct In<'a>(pub(crate) Env<'a>);

/// A term of the environment `'a`. Unlike rustler's it is one word, as the VM wants it in an array.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Made<'a>(ErlNifTerm, std::marker::PhantomData<Env<'a>>);

impl<'a> From<Term<'a>> for Made<'a> {
    fn from(term: Term<'a>) -> Self {
        Self::new(term.as_c_arg())
    }
}

impl Made<'_> {
    fn new(raw: ErlNifTerm) -> Self {
        Self(raw, std::marker::PhantomData)
    }
}

impl<'a> In<'a> {
    pub(crate) fn term(self, made: Made<'a>) -> Term<'a> {
        // SAFETY: a `Made` comes from this environment, or is an atom, which belongs to none.
        unsafe { Term::new(self.0, made.0) }
    }

    fn raw(self) -> *mut ErlNifEnv {
        self.0.as_c_arg()
    }
}

fn array(terms: &[Made<'_>]) -> *const ErlNifTerm {
    terms.as_ptr().cast()
}

impl<'a> Maker for In<'a> {
    type Term = Made<'a>;

    #[inline]
    fn integer(&self, value: i64) -> Made<'a> {
        value.encode(self.0).into()
    }

    #[inline]
    fn float(&self, value: f64) -> Made<'a> {
        value.encode(self.0).into()
    }

    /// The VM never frees an atom, so the first that it makes stay in a table of fixed size.
    #[inline]
    fn ascii_atom(&self, text: &[u8]) -> Option<Made<'a>> {
        const SLOTS: usize = 4096;
        const TRIES: usize = 4;
        type Slot = OnceLock<(Box<[u8]>, ErlNifTerm)>;
        static TABLE: [Slot; SLOTS + TRIES] = [const { OnceLock::new() }; SLOTS + TRIES];

        let first = FixedState::default().hash_one(text) as usize % SLOTS;
        let slots = &TABLE[first..first + TRIES];
        for (known, atom) in slots.iter().map_while(OnceLock::get) {
            if **known == *text {
                return Some(Made::new(*atom));
            }
        }
        let atom = rustler::Atom::from_bytes(self.0, text.is_ascii().then_some(text)?).ok()?;
        if let Some(free) = slots.iter().find(|slot| slot.get().is_none()) {
            let _ = free.set((text.into(), atom.as_c_arg()));
        }
        Some(Made::new(atom.as_c_arg()))
    }

    #[inline]
    fn binary(&self, bytes: &[u8]) -> Made<'a> {
        let mut binary = NewBinary::new(self.0, bytes.len());
        binary.copy_from_slice(bytes);
        Term::from(binary).into()
    }

    fn shared_binary(&self, bytes: Bytes) -> Made<'a> {
        binaries::lend(self.0, bytes).into()
    }

    #[inline]
    fn list(&self, elements: &[Made<'a>]) -> Made<'a> {
        // SAFETY: the array has at least so many terms, all of this environment. The external
        // format counts them in 32 bits too.
        Made::new(unsafe {
            sys::enif_make_list_from_array(self.raw(), array(elements), elements.len() as u32)
        })
    }

    #[inline]
    fn cons(&self, head: Made<'a>, tail: Made<'a>) -> Made<'a> {
        self.term(tail).list_prepend(self.term(head)).into()
    }

    #[inline]
    fn tuple(&self, elements: &[Made<'a>]) -> Made<'a> {
        // SAFETY: as for a list. A tuple of more than 255 elements is `decoded`.
        Made::new(unsafe {
            sys::enif_make_tuple_from_array(self.raw(), array(elements), elements.len() as u32)
        })
    }

    #[inline]
    fn map(&self, keys: &[Made<'a>], values: &[Made<'a>]) -> Option<Made<'a>> {
        let pairs = keys.len().min(values.len());
        let mut map = MaybeUninit::uninit();
        // SAFETY: both arrays have at least so many terms, all of this environment. The map is read
        // only if the VM has written it.
        unsafe {
            let made = map.as_mut_ptr();
            (sys::enif_make_map_from_arrays(self.raw(), array(keys), array(values), pairs, made)
                != 0)
                .then(|| Made::new(map.assume_init()))
        }
    }

    fn decoded(&self, bytes: &[u8]) -> Option<Made<'a>> {
        // SAFETY: "trusted" only means that this may make new atoms, as `binary_to_term` does.
        unsafe { self.0.binary_to_term_trusted(bytes) }.map(|(term, _)| term.into())
    }
}
