//! Iodata and chardata: binaries and integers in lists that nest to any depth.

use super::token::{Reader, Token};
use super::walk::{Event, Walk};

/// What `iolist_to_binary/1` returns.
pub(super) fn bytes(term: Reader<'_>) -> Option<Vec<u8>> {
    flatten(term, |out, byte| {
        out.push(byte.try_into().ok()?);
        Some(())
    })
}

/// What `unicode:characters_to_binary/1` returns.
pub(super) fn text(term: Reader<'_>) -> Option<String> {
    let bytes = flatten(term, |out, code| {
        let character = char::from_u32(code.try_into().ok()?)?;
        out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        Some(())
    })?;
    String::from_utf8(bytes).ok()
}

/// What to say was expected of a term that starts with `found`, and is no iodata.
pub(super) fn expected(found: Token<'_>) -> &'static str {
    if matches!(found, Token::List(_)) { "a binary or iodata" } else { "a binary" }
}

fn flatten(term: Reader<'_>, integer: impl Fn(&mut Vec<u8>, i64) -> Option<()>) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    // Most charlists are spelt like this, and need no stack.
    if let Token::Chars(bytes) = term.peek().ok()? {
        out.reserve(bytes.len());
        for &byte in bytes {
            integer(&mut out, byte.into())?;
        }
        return Some(out);
    }
    // An integer counts only as an element: not alone, and not as a tail.
    let mut is_element = false;
    for event in Walk::new(term) {
        match event {
            Event::Leaf(Token::Binary(bytes)) => out.extend_from_slice(bytes),
            Event::Leaf(Token::Int(value)) if is_element => integer(&mut out, value)?,
            Event::Leaf(Token::Nil) | Event::Open(Token::List(_) | Token::Chars(_)) => {}
            Event::Tail | Event::Close => {}
            Event::Leaf(_) | Event::Open(_) => return None,
        }
        is_element = !matches!(event, Event::Tail);
    }
    Some(out)
}
