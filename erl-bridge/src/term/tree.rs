//! Conversion to and from eetf's tree, for code that matches on arbitrary terms.

use super::token::Token;
use super::walk::{Event, Walk};
use super::{DecodeError, EncodeError, MAX_DEPTH, Term, VERSION, put};

/// Fails for a term nested deeper than [`MAX_DEPTH`], because eetf's tree is dropped, compared and
/// printed by recursion, and for a native record, which it cannot hold.
impl TryFrom<&Term> for eetf::Term {
    type Error = DecodeError;

    fn try_from(term: &Term) -> Result<Self, DecodeError> {
        let mut walk = Walk::new(term.reader());
        while walk.next().is_some() {
            if walk.depth() > MAX_DEPTH {
                let expected = format_args!("a term nested at most {MAX_DEPTH} levels deep");
                return Err(DecodeError::expected(expected, term));
            }
        }
        let refused = |error| DecodeError::new(error).of(term);
        eetf::Term::decode(respell(term)?.as_slice()).map_err(refused)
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

impl TryFrom<&eetf::Term> for Term {
    type Error = EncodeError;

    fn try_from(tree: &eetf::Term) -> Result<Self, EncodeError> {
        let mut bytes = Vec::new();
        tree.encode(&mut bytes).map_err(serde::ser::Error::custom)?;
        Term::from_bytes(bytes).map_err(serde::ser::Error::custom)
    }
}
