//! The VM's functions for reading and making terms, as `erl-bridge` wants them.

mod maps;

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::{ptr, slice};

use bytes::Bytes;
use erl_bridge::host::{Env, Kind, Word};
use rustler::Term;
use rustler::sys::ErlNifCharEncoding::ERL_NIF_LATIN1;
use rustler::sys::{self, ErlNifEnv, ErlNifMapIteratorEntry, ErlNifTerm};

use crate::binaries;

/// An environment that this thread may use for `'a`. It is given only its own terms and atoms, and
/// every `unsafe` below relies on that and on this lifetime.
#[derive(Clone, Copy)]
pub(crate) struct In<'a> {
    raw: *mut ErlNifEnv,
    /// It belongs to no process.
    has_no_heap: bool,
    lifetime: PhantomData<&'a ErlNifEnv>,
}

impl<'a> From<rustler::Env<'a>> for In<'a> {
    fn from(env: rustler::Env<'a>) -> Self {
        Self { raw: env.as_c_arg(), has_no_heap: false, lifetime: PhantomData }
    }
}

pub(crate) fn word(term: Term<'_>) -> Word {
    wrap(term.as_c_arg())
}

#[inline]
pub(crate) fn wrap(term: ErlNifTerm) -> Word {
    // SAFETY: both are a transparent `usize`.
    unsafe { std::mem::transmute(term) }
}

#[inline]
pub(crate) fn raw(term: Word) -> ErlNifTerm {
    // SAFETY: both are a transparent `usize`.
    unsafe { std::mem::transmute(term) }
}

impl<'a> In<'a> {
    pub(crate) fn raw(self) -> *mut ErlNifEnv {
        self.raw
    }

    pub(crate) fn term(self, word: Word) -> Term<'a> {
        // SAFETY: see the type. rustler is only asked what it does alike in any environment.
        unsafe { Term::new(rustler::Env::new(&(), self.raw), raw(word)) }
    }

    /// # Safety
    ///
    /// The term's environment is alive, and no other thread changes the term.
    pub(crate) unsafe fn copy(self, term: Word) -> Word {
        // SAFETY: as the caller promises.
        wrap(unsafe { sys::enif_make_copy(self.raw, raw(term)) })
    }

    /// Call this before a binary is made. With no heap, the VM would allocate a fragment for that
    /// binary alone. For a float it allocates one with room for dozens.
    #[inline]
    fn make_room(self) {
        if self.has_no_heap {
            self.float(0.0);
        }
    }

    /// The value that a function of the VM's writes if it succeeds.
    ///
    /// # Safety
    ///
    /// `get` is sound, and has written the value if it does not return zero.
    #[inline]
    unsafe fn get<T>(self, get: impl FnOnce(*mut ErlNifEnv, *mut T) -> i32) -> Option<T> {
        // The compiler would make room for one word with a `push`. AMD's Zen then guesses that the
        // load below reads what was pushed, and the wrong guess takes longer than the whole call.
        let [value, ..] = &mut [const { MaybeUninit::uninit() }; 4];
        // SAFETY: as the caller promises.
        (get(self.raw, value.as_mut_ptr()) != 0).then(|| unsafe { value.assume_init_read() })
    }
}

/// A `Word` is transparent.
fn array(terms: &[Word]) -> *const ErlNifTerm {
    terms.as_ptr().cast()
}

impl Env for In<'_> {
    /// `enif_term_type` would not do: a later release can give a value that rustler's enum lacks.
    #[inline]
    fn kind(&self, word: Word) -> Kind {
        match self.term(word) {
            term if term.is_atom() => Kind::Atom,
            term if term.is_number() => Kind::Number,
            term if term.is_tuple() => Kind::Tuple,
            term if term.is_binary() => Kind::Binary,
            term if term.is_list() => Kind::List,
            term if term.is_map() => Kind::Map,
            _ => Kind::Other,
        }
    }

    #[inline]
    fn get_integer(&self, term: Word) -> Option<i64> {
        // SAFETY: see the type.
        unsafe { self.get(|env, value| sys::enif_get_int64(env, raw(term), value)) }
    }

    #[inline]
    fn get_float(&self, term: Word) -> Option<f64> {
        // SAFETY: see the type.
        unsafe { self.get(|env, value| sys::enif_get_double(env, raw(term), value)) }
    }

    #[inline]
    fn get_atom<'b>(&self, term: Word, buffer: &'b mut [u8; 256]) -> Option<&'b [u8]> {
        let text = buffer.as_mut_ptr().cast();
        // SAFETY: the VM is told the buffer's size. It counts the NUL that it writes last.
        let written = unsafe { sys::enif_get_atom(self.raw, raw(term), text, 256, ERL_NIF_LATIN1) };
        buffer.get(..usize::try_from(written).ok()?.checked_sub(1)?)
    }

    #[inline]
    fn get_binary(&self, term: Word) -> Option<&[u8]> {
        let mut binary = MaybeUninit::uninit();
        // SAFETY: on success the VM has written the two fields that are read, and the bytes stay in
        // place as long as the environment does. Those of an empty binary may be nowhere.
        unsafe {
            let binary = binary.as_mut_ptr();
            (sys::enif_inspect_binary(self.raw, raw(term), binary) != 0).then(|| {
                match (*binary).size {
                    0 => &[],
                    size => slice::from_raw_parts((*binary).data, size),
                }
            })
        }
    }

    fn hold_binary(&self, term: Word) -> Option<Bytes> {
        let env = Owned::new();
        // SAFETY: see the type. A large binary's contents are not copied with it.
        let bytes = ptr::from_ref(env.env().get_binary(unsafe { env.env().copy(term) })?);
        Some(Bytes::from_owner(Held { bytes, _env: env }))
    }

    #[inline]
    fn get_tuple(&self, term: Word) -> Option<&[Word]> {
        let mut arity = 0;
        // SAFETY: on success the VM has pointed to that many terms, which stay in place as long as
        // the environment does.
        unsafe {
            let first =
                self.get(|env, first| sys::enif_get_tuple(env, raw(term), &mut arity, first))?;
            Some(slice::from_raw_parts(first.cast(), arity as usize))
        }
    }

    #[inline]
    fn get_length(&self, term: Word) -> Option<usize> {
        // SAFETY: see the type.
        unsafe { self.get(|env, length| sys::enif_get_list_length(env, raw(term), length)) }
            .map(|length| length as usize)
    }

    #[inline]
    fn get_cons(&self, term: Word) -> Option<(Word, Word)> {
        let mut head = ErlNifTerm::default();
        // SAFETY: see the type.
        let tail = unsafe {
            self.get(|env, tail| sys::enif_get_list_cell(env, raw(term), &mut head, tail))
        }?;
        Some((wrap(head), wrap(tail)))
    }

    fn get_pairs(&self, term: Word) -> Option<Vec<Word>> {
        let mut pairs = Vec::with_capacity(2 * self.get_map_size(term)?);
        let mut iterator = MaybeUninit::uninit();
        let iterator = iterator.as_mut_ptr();
        let first = ErlNifMapIteratorEntry::ERL_NIF_MAP_ITERATOR_HEAD;
        let mut key = ErlNifTerm::default();
        let mut value = ErlNifTerm::default();
        // SAFETY: the iterator is used only once the VM has made it, and is destroyed once.
        unsafe {
            if sys::enif_map_iterator_create(self.raw, raw(term), iterator, first) == 0 {
                return None;
            }
            while sys::enif_map_iterator_get_pair(self.raw, iterator, &mut key, &mut value) != 0 {
                pairs.extend([wrap(key), wrap(value)]);
                if sys::enif_map_iterator_next(self.raw, iterator) == 0 {
                    break;
                }
            }
            sys::enif_map_iterator_destroy(self.raw, iterator);
        }
        Some(pairs)
    }

    #[inline]
    fn get_map_size(&self, term: Word) -> Option<usize> {
        // SAFETY: see the type.
        unsafe { self.get(|env, size| sys::enif_get_map_size(env, raw(term), size)) }
    }

    #[inline]
    fn get_value(&self, map: Word, key: Word) -> Option<Word> {
        // SAFETY: see the type.
        unsafe { self.get(|env, value| sys::enif_get_map_value(env, raw(map), raw(key), value)) }
            .map(wrap)
    }

    fn is_local_pid(&self, term: Word) -> bool {
        self.term(term).decode::<rustler::LocalPid>().is_ok()
    }

    fn encode(&self, term: Word, out: &mut Vec<u8>) -> Option<()> {
        let mut binary = MaybeUninit::uninit();
        let binary = binary.as_mut_ptr();
        // SAFETY: on success the VM has allocated a binary, and has written the fields that are read.
        // The binary has a version byte at least, and is released once.
        unsafe {
            if sys::enif_term_to_binary(self.raw, raw(term), binary) == 0 {
                return None;
            }
            out.extend_from_slice(&slice::from_raw_parts((*binary).data, (*binary).size)[1..]);
            sys::enif_release_binary(binary);
        }
        Some(())
    }

    #[inline]
    fn integer(&self, value: i64) -> Word {
        // SAFETY: see the type.
        wrap(unsafe { sys::enif_make_int64(self.raw, value) })
    }

    #[inline]
    fn float(&self, value: f64) -> Word {
        // SAFETY: see the type. Only a value that is not finite would give no term.
        wrap(unsafe {
            sys::enif_make_double(self.raw, if value.is_finite() { value } else { 0.0 })
        })
    }

    fn latin1_atom(&self, text: &[u8]) -> Option<Word> {
        // SAFETY: the VM copies the text. Only a longer one would give no term.
        let make =
            || unsafe { sys::enif_make_atom_len(self.raw, text.as_ptr().cast(), text.len()) };
        (text.len() <= 255).then(make).map(wrap)
    }

    #[inline]
    fn binary(&self, bytes: &[u8]) -> Word {
        self.make_room();
        let mut term = ErlNifTerm::default();
        // SAFETY: the VM returns room for so many bytes, or aborts.
        unsafe {
            let room = sys::enif_make_new_binary(self.raw, bytes.len(), &mut term);
            room.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        wrap(term)
    }

    fn shared_binary(&self, bytes: Bytes) -> Word {
        // SAFETY: see the type.
        wrap(unsafe { binaries::lend(self.raw, bytes) })
    }

    #[inline]
    fn list(&self, elements: &[Word]) -> Word {
        // SAFETY: the array has at least so many terms. The external format counts them in 32 bits too.
        wrap(unsafe {
            sys::enif_make_list_from_array(self.raw, array(elements), elements.len() as u32)
        })
    }

    #[inline]
    fn cons(&self, head: Word, tail: Word) -> Word {
        // SAFETY: see the type.
        wrap(unsafe { sys::enif_make_list_cell(self.raw, raw(head), raw(tail)) })
    }

    #[inline]
    fn tuple(&self, elements: &[Word]) -> Word {
        // SAFETY: as for a list. The serializer refuses an arity that the VM cannot hold.
        wrap(unsafe {
            sys::enif_make_tuple_from_array(self.raw, array(elements), elements.len() as u32)
        })
    }

    fn map(&self, pairs: &[Word]) -> Option<Word> {
        maps::make(*self, pairs.as_chunks().0)
    }

    fn sorts_large_maps(&self) -> bool {
        maps::sorts_large()
    }

    fn decode(&self, bytes: &[u8]) -> Option<Word> {
        let mut term = ErlNifTerm::default();
        // SAFETY: the VM checks the bytes, and writes the term if it has read any.
        let read = unsafe {
            sys::enif_binary_to_term(self.raw, bytes.as_ptr(), bytes.len(), &mut term, 0)
        };
        (read > 0).then_some(wrap(term))
    }
}

/// An environment that belongs to no process. It is large, so a thread keeps one for its next use.
pub(crate) struct Owned(*mut ErlNifEnv);

struct Spare(*mut ErlNifEnv);

thread_local!(static SPARE: Cell<Option<Spare>> = const { Cell::new(None) });

// SAFETY: such an environment may be used and freed by any one thread at a time.
unsafe impl Send for Owned {}

impl Owned {
    pub(crate) fn new() -> Self {
        match SPARE.try_with(Cell::take) {
            Ok(Some(spare)) => Self(std::mem::ManuallyDrop::new(spare).0),
            // SAFETY: the VM aborts rather than return null.
            _ => Self(unsafe { sys::enif_alloc_env() }),
        }
    }

    pub(crate) fn env(&self) -> In<'_> {
        In { raw: self.0, has_no_heap: true, lifetime: PhantomData }
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: nothing borrows the environment or its terms any more.
        unsafe { sys::enif_clear_env(self.0) };
        let spare = Spare(self.0);
        let _ = SPARE.try_with(|slot| slot.replace(Some(spare)));
    }
}

impl Drop for Spare {
    fn drop(&mut self) {
        // SAFETY: this is the environment's only owner.
        unsafe { sys::enif_free_env(self.0) };
    }
}

/// A binary of the VM's, and the environment that keeps it alive.
struct Held {
    bytes: *const [u8],
    _env: Owned,
}

// SAFETY: the bytes are never written.
unsafe impl Send for Held {}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: a binary's data stays in place until its environment is cleared, and nothing but
        // this value's drop touches that environment.
        unsafe { &*self.bytes }
    }
}
