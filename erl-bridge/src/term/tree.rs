//! Conversion to and from eetf's tree, for code that matches on arbitrary terms.

use serde::ser::Error as _;

use super::put::{self, Put};
use super::token::{Token, tag};
use super::walk::{Event, Walk};
use super::{DecodeError, EncodeError, FormatError, MAX_DEPTH, Term, VERSION, with_stack};

/// More than one level of eetf's decoder takes, in a debug build.
const EETF_STACK: usize = 32 * 1024;

/// Fails for a term nested deeper than [`MAX_DEPTH`], because eetf's tree is dropped, compared and
/// printed by recursion, and for what it cannot hold: a native record, or a map with both `0.0` and
/// `-0.0` as keys.
impl TryFrom<&Term> for eetf::Term {
    type Error = DecodeError;

    fn try_from(term: &Term) -> Result<Self, DecodeError> {
        let mut walk = Walk::new(term.reader());
        let mut negative_zero = false;
        let mut deepest = 0;
        while let Some(event) = walk.next() {
            negative_zero |=
                matches!(event, Event::Leaf(Token::Float(value)) if value.to_bits() == 1 << 63);
            deepest = deepest.max(walk.depth());
            if deepest > MAX_DEPTH {
                let expected = format_args!("a term nested at most {MAX_DEPTH} levels deep");
                return Err(DecodeError::expected(expected, term));
            }
        }
        let refused = |error| DecodeError::new(error).of(term);
        let bytes = respell(term)?;
        let stack = (deepest + 1) * EETF_STACK;
        let tree = stacker::maybe_grow(stack, stack, || eetf::Term::decode(bytes.as_slice()));
        let tree = tree.map_err(refused)?;
        if negative_zero && Term::try_from(&tree).as_ref() != Ok(term) {
            return Err(DecodeError::expected(
                "no keys that differ only in the sign of zero",
                term,
            ));
        }
        Ok(tree)
    }
}

/// The term as eetf can read it: atoms in UTF-8, and each list in one run.
fn respell(term: &Term) -> Result<Vec<u8>, DecodeError> {
    let mut out = vec![VERSION];
    // For each open list: where its header is, and how many elements it has so far.
    let mut open: Vec<Option<(usize, usize)>> = Vec::new();
    for event in Walk::new(term.reader()) {
        if let (Event::Leaf(_) | Event::Open(_), Some(Some((_, length)))) =
            (&event, open.last_mut())
        {
            *length += 1;
        }
        match event {
            Event::Leaf(token) => put::token(&mut out, token),
            Event::Open(Token::Record { .. }) => {
                return Err(DecodeError::expected("a term without native records", term));
            }
            Event::Open(Token::List(_) | Token::Chars(_)) => {
                open.push(Some((out.len(), 0)));
                put::token(&mut out, Token::List(0));
            }
            Event::Open(token) => {
                open.push(None);
                put::token(&mut out, token);
            }
            Event::Tail => {
                if let Some((start, length)) = open.last_mut().and_then(Option::take) {
                    put::set_size(&mut out, start, length);
                }
            }
            Event::Close => {
                if let Some((start, length)) = open.pop().flatten() {
                    put::set_size(&mut out, start, length);
                    put::token(&mut out, Token::Nil);
                }
            }
        }
    }
    Ok(out)
}

/// Fails for a tree nested deeper than [`MAX_DEPTH`], and for one that is no term to the BEAM.
impl TryFrom<&eetf::Term> for Term {
    type Error = EncodeError;

    fn try_from(tree: &eetf::Term) -> Result<Self, EncodeError> {
        let mut out = vec![VERSION];
        write(&mut out, tree, 0)?;
        Term::from_bytes(out).map_err(EncodeError::custom)
    }
}

fn child(out: &mut Vec<u8>, tree: &eetf::Term, above: usize) -> Result<(), EncodeError> {
    if above == MAX_DEPTH {
        return Err(EncodeError::TooDeep);
    }
    with_stack(above + 1, || write(out, tree, above + 1))
}

/// eetf writes only the leaves: it turns the list `[-1]` into `[255]`, and knows no depth limit.
fn write(out: &mut Vec<u8>, tree: &eetf::Term, depth: usize) -> Result<(), EncodeError> {
    use eetf::Term as Tree;

    let all = |out: &mut Vec<u8>, trees: &[Tree]| {
        trees.iter().try_for_each(|tree| child(out, tree, depth))
    };
    match tree {
        Tree::List(list) if list.is_nil() => out.push(tag::NIL),
        Tree::List(list) => {
            put::header(out, tag::LIST, list.elements.len());
            all(out, &list.elements)?;
            out.push(tag::NIL);
        }
        Tree::ImproperList(list) => {
            put::header(out, tag::LIST, list.elements.len());
            all(out, &list.elements)?;
            child(out, &list.last, depth)?;
        }
        Tree::ByteList(list) => {
            list.bytes.iter().map(|&byte| u32::from(byte)).collect::<Vec<_>>().put(out);
        }
        Tree::Tuple(tuple) => {
            put::tuple(out, tuple.elements.len());
            all(out, &tuple.elements)?;
        }
        Tree::Map(map) => {
            put::header(out, tag::MAP, map.map.len());
            let mut trees = map.map.iter().flat_map(|(key, value)| [key, value]);
            trees.try_for_each(|tree| child(out, tree, depth))?;
        }
        Tree::InternalFun(fun) => {
            let eetf::InternalFun::New {
                module,
                arity,
                pid,
                free_vars,
                index,
                uniq,
                old_index,
                old_uniq,
            } = &**fun
            else {
                return Err(EncodeError::custom("the BEAM no longer takes a fun in the old form"));
            };
            let start = out.len();
            let code = [&[*arity], &uniq[..], &index.to_be_bytes()].concat();
            put::token(out, Token::Closure { code: &code, free: free_vars.len() });
            let [old_index, old_uniq] = [*old_index, *old_uniq].map(eetf::FixInteger::from);
            all(
                out,
                &[module.clone().into(), old_index.into(), old_uniq.into(), pid.clone().into()],
            )?;
            all(out, free_vars)?;
            let size = out.len() - start - 1;
            put::set_size(out, start, size);
        }
        Tree::BitBinary(bits)
            if !bits.bytes.is_empty() && !(1..=8).contains(&bits.tail_bits_size) =>
        {
            return Err(EncodeError::custom(FormatError::Invalid("bitstring")));
        }
        leaf => {
            let start = out.len();
            leaf.encode(&mut *out).map_err(EncodeError::custom)?;
            out.remove(start);
        }
    }
    Ok(())
}
