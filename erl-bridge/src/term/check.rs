//! Checks bytes from outside for what the BEAM would refuse.

use super::FormatError;
use super::token::{Id, Reader, Ref, Token};

type Read<T> = Result<T, FormatError>;

/// Checks the term at the front of `bytes`, and returns its size.
pub(super) fn check(bytes: &[u8]) -> Read<usize> {
    let mut reader = Reader::new(bytes);
    let mut pending = 1usize;
    while pending > 0 {
        let token = reader.token()?;
        match token {
            Token::Float(value) if !value.is_finite() => return Err(FormatError::Invalid("float")),
            Token::Atom(name) => name.check()?,
            Token::Pid(Id { node, .. }) | Token::Port(Id { node, .. }) => node.check()?,
            Token::Ref(Ref { node, .. }) => node.check()?,
            Token::Export { module, function, .. } => module.check().and(function.check())?,
            Token::Closure { .. } => check_closure(reader)?,
            Token::Record { fields, .. } => check_names(reader, fields.saturating_add(2))?,
            _ => {}
        }
        pending = (pending - 1).saturating_add(token.children());
    }
    Ok(bytes.len() - reader.rest.len())
}

fn check_closure(mut reader: Reader<'_>) -> Read<()> {
    match [reader.token()?, reader.token()?, reader.token()?, reader.token()?] {
        [Token::Atom(_), Token::Int(_), Token::Int(_), Token::Pid(_)] => Ok(()),
        _ => Err(FormatError::Invalid("fun")),
    }
}

fn check_names(mut reader: Reader<'_>, count: usize) -> Read<()> {
    (0..count).try_for_each(|_| reader.name().map(drop))
}
