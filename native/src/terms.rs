//! Reads small terms in the VM's own form, which spares `term_to_binary`.

use std::mem::MaybeUninit;
use std::slice;

use erl_bridge::host::Writer;
use rustler::sys::{self, ErlNifCharEncoding::ERL_NIF_LATIN1};
use rustler::{Binary, Term, TermType};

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
