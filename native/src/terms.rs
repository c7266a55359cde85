//! Reads and makes small terms in the VM's own form, which spares encoding them there.

use std::mem::MaybeUninit;
use std::slice;

use bytes::Bytes;
use erl_bridge::host::{Maker, Writer};
use rustler::sys::{self, ErlNifCharEncoding::ERL_NIF_LATIN1};
use rustler::types::map::MapIterator;
use rustler::{Atom, Binary, Encoder, Env, NewBinary, Term, TermType};

use crate::binaries;

/// More than `erl_bridge_plain` lets through. It bounds the recursion whoever calls the NIF.
const MOST_PIECES: u32 = 128;

/// Reads what `erl_bridge_plain` has found plain.
pub(crate) fn read(term: Term<'_>) -> Option<erl_bridge::Term> {
    Writer::term(|out| write(term, out, &mut { MOST_PIECES }))
}

fn write(term: Term<'_>, out: &mut Writer<'_>, room: &mut u32) -> Option<()> {
    *room = room.checked_sub(1)?;
    match term.get_type() {
        TermType::Atom => return write_atom(term, out),
        TermType::Integer => out.integer(term.decode().ok()?),
        TermType::Float => out.float(term.decode().ok()?),
        TermType::Binary => {
            return out.binary(&Binary::from_term(term).ok()?, || binaries::hold(term));
        }
        TermType::Tuple => {
            let mut elements = elements(term)?;
            out.tuple(elements.len());
            return elements.try_for_each(|element| write(element, out, room));
        }
        TermType::List if term.is_empty_list() => out.nil(),
        TermType::List => {
            return out.list(|out| {
                let mut rest = term;
                let mut length = 0;
                while let Ok((head, tail)) = rest.list_get_cell() {
                    write(head, out, room)?;
                    rest = tail;
                    length += 1;
                }
                write(rest, out, room).map(|()| length)
            });
        }
        TermType::Map => {
            out.map(term.map_size().ok()?);
            let mut parts = MapIterator::new(term)?.flat_map(<[_; 2]>::from);
            return parts.try_for_each(|part| write(part, out, room));
        }
        _ => return None,
    }
    Some(())
}

#[inline(never)]
fn write_atom(atom: Term<'_>, out: &mut Writer<'_>) -> Option<()> {
    let env = atom.get_env().as_c_arg();
    let mut buffer = MaybeUninit::<[u8; 256]>::uninit();
    let text = buffer.as_mut_ptr().cast::<u8>();
    // SAFETY: the VM is told the buffer's size. It returns how many bytes it has written, the last
    // of them a NUL, or zero for an atom that is not Latin-1.
    let text = unsafe {
        let written = sys::enif_get_atom(env, atom.as_c_arg(), text.cast(), 256, ERL_NIF_LATIN1);
        slice::from_raw_parts(text, written as usize)
    };
    match text.split_last() {
        Some((_, text)) => out.latin1_atom(text),
        None => out.encoded(&atom.to_binary()),
    }
}

/// The elements of a tuple. rustler's own function puts them in a vector.
pub(crate) fn elements(tuple: Term<'_>) -> Option<impl ExactSizeIterator<Item = Term<'_>>> {
    let env = tuple.get_env();
    let mut arity = 0;
    let mut first = std::ptr::null();
    // SAFETY: on success the VM has pointed to that many terms of the tuple's environment, which
    // stay in place as long as that does.
    unsafe {
        let is_tuple =
            sys::enif_get_tuple(env.as_c_arg(), tuple.as_c_arg(), &mut arity, &mut first);
        let terms = (is_tuple != 0).then(|| slice::from_raw_parts(first, arity as usize))?;
        Some(terms.iter().map(move |term| Term::new(env, *term)))
    }
}

/// Makes terms in the environment of a NIF call.
pub(crate) struct In<'a>(pub(crate) Env<'a>);

impl<'a> Maker for In<'a> {
    type Term = Term<'a>;

    fn integer(&self, value: i64) -> Term<'a> {
        value.encode(self.0)
    }

    fn float(&self, value: f64) -> Term<'a> {
        value.encode(self.0)
    }

    fn ascii_atom(&self, text: &[u8]) -> Option<Term<'a>> {
        Atom::from_bytes(self.0, text).ok().map(|atom| atom.to_term(self.0))
    }

    fn binary(&self, bytes: &[u8]) -> Term<'a> {
        let mut binary = NewBinary::new(self.0, bytes.len());
        binary.copy_from_slice(bytes);
        binary.into()
    }

    fn shared_binary(&self, bytes: Bytes) -> Term<'a> {
        binaries::lend(self.0, bytes)
    }

    fn nil(&self) -> Term<'a> {
        Term::list_new_empty(self.0)
    }

    fn cons(&self, head: Term<'a>, tail: Term<'a>) -> Term<'a> {
        tail.list_prepend(head)
    }

    fn tuple(&self, elements: &[Term<'a>]) -> Term<'a> {
        // rustler needs no vector for these.
        match *elements {
            [a, b] => (a, b).encode(self.0),
            [a, b, c] => (a, b, c).encode(self.0),
            _ => rustler::types::tuple::make_tuple(self.0, elements),
        }
    }

    fn map(&self, entries: &[Term<'a>]) -> Option<Term<'a>> {
        let (keys, values): (Vec<_>, Vec<_>) =
            entries.as_chunks().0.iter().map(|&[key, value]| (key, value)).unzip();
        Term::map_from_term_arrays(self.0, &keys, &values).ok()
    }
}
