//! Reads the tokens that typed messages are made of, for a caller that knows which it wants.
//!
//! A whole [`Token`] does not fit in registers, so these take a fraction of the
//! time. Each knows only the usual spellings. For any other it gives `None` and moves nowhere, and
//! the caller reads a token after all.

use super::store::LARGE;
use super::token::{Name, Reader, Token, tag};

#[inline]
fn size(bytes: [u8; 4]) -> usize {
    u32::from_be_bytes(bytes) as usize
}

impl<'a> Reader<'a> {
    #[inline]
    fn then<T>(&mut self, rest: &'a [u8], value: T) -> Option<T> {
        self.rest = rest;
        Some(value)
    }

    #[inline]
    pub(super) fn common_integer(&mut self) -> Option<i64> {
        match *self.rest {
            [tag::BYTE, byte, ref rest @ ..] => self.then(rest, byte.into()),
            [tag::INTEGER, a, b, c, d, ref rest @ ..] => {
                self.then(rest, i32::from_be_bytes([a, b, c, d]).into())
            }
            _ => None,
        }
    }

    #[inline]
    pub(super) fn common_float(&mut self) -> Option<f64> {
        let (bytes, rest) = self.rest.strip_prefix(&[tag::FLOAT])?.split_first_chunk()?;
        self.then(rest, f64::from_be_bytes(*bytes))
    }

    #[inline]
    pub(super) fn common_atom(&mut self) -> Option<Name<'a>> {
        let (size, rest, latin1) = match *self.rest {
            [tag::SMALL_ATOM, size, ref rest @ ..] => (size, rest, false),
            [tag::LATIN1_ATOM, 0, size, ref rest @ ..] => (size, rest, true),
            _ => return None,
        };
        let (bytes, rest) = rest.split_at_checked(size.into())?;
        self.then(rest, Name { bytes, latin1 })
    }

    /// A binary that is too small for its contents to be elsewhere.
    #[inline]
    pub(super) fn common_binary(&mut self) -> Option<&'a [u8]> {
        let mut reader = Reader::new(self.rest);
        let size = reader.header(tag::BINARY).filter(|size| *size < LARGE)?;
        let (bytes, rest) = reader.rest.split_at_checked(size)?;
        self.then(rest, bytes)
    }

    /// How many elements follow.
    #[inline]
    pub(super) fn common_tuple(&mut self) -> Option<usize> {
        let [tag::SMALL_TUPLE, arity, ref rest @ ..] = *self.rest else { return None };
        self.then(rest, arity.into())
    }

    /// How many pairs follow.
    #[inline]
    pub(super) fn common_map(&mut self) -> Option<usize> {
        self.header(tag::MAP)
    }

    /// How many elements come before the tail.
    #[inline]
    pub(super) fn common_list(&mut self) -> Option<usize> {
        let mut reader = Reader::new(self.rest);
        let length = reader.header(tag::LIST).filter(|length| *length > 0)?;
        self.then(reader.rest, length)
    }

    #[inline]
    pub(super) fn common_nil(&mut self) -> Option<()> {
        self.then(self.rest.strip_prefix(&[tag::NIL])?, ())
    }

    #[inline]
    fn header(&mut self, tag: u8) -> Option<usize> {
        let (bytes, rest) = self.rest.strip_prefix(&[tag])?.split_first_chunk()?;
        self.then(rest, size(*bytes))
    }

    /// Passes over a pid or a reference.
    #[inline]
    pub(super) fn skip_id(&mut self) -> Option<()> {
        // A node's name comes first, and then so many words, of which the creation is one.
        let (words, rest) = match *self.rest {
            [tag::PID, ref rest @ ..] => (3, rest),
            [tag::REFERENCE, 0, count @ 1..=5, ref rest @ ..] => (usize::from(count) + 1, rest),
            _ => return None,
        };
        let mut reader = Reader::new(rest);
        reader.common_atom()?;
        self.then(reader.rest.get(4 * words..)?, ())
    }

    /// Passes over any of these but a pid or a reference, and says how many terms follow that belong to it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn skip_common(&mut self) -> Option<usize> {
        match *self.rest.first()? {
            tag::BYTE | tag::INTEGER => self.common_integer().and(Some(0)),
            tag::FLOAT => self.common_float().and(Some(0)),
            tag::SMALL_ATOM | tag::LATIN1_ATOM => self.common_atom().and(Some(0)),
            tag::BINARY => self.common_binary().and(Some(0)),
            tag::NIL => self.common_nil().and(Some(0)),
            tag::SMALL_TUPLE => self.common_tuple(),
            tag::LIST => self.common_list().map(|length| length.saturating_add(1)),
            tag::MAP => self.common_map().map(|pairs| pairs.saturating_mul(2)),
            _ => None,
        }
    }
}

/// These read the next token if it is of their kind, however it is spelt.
impl<'a> Reader<'a> {
    #[inline]
    pub(super) fn atom(&mut self) -> Option<Name<'a>> {
        let pick = |token| if let Token::Atom(name) = token { Some(name) } else { None };
        self.common_atom().or_else(|| self.token_if(pick))
    }

    /// A tuple's.
    #[inline]
    pub(super) fn arity(&mut self) -> Option<usize> {
        let pick = |token| if let Token::Tuple(arity) = token { Some(arity) } else { None };
        self.common_tuple().or_else(|| self.token_if(pick))
    }

    #[inline]
    pub(super) fn bytes(&mut self) -> Option<&'a [u8]> {
        let pick = |token| if let Token::Binary(bytes) = token { Some(bytes) } else { None };
        self.common_binary().or_else(|| self.token_if(pick))
    }

    #[inline(never)]
    fn token_if<T>(&mut self, pick: impl FnOnce(Token<'a>) -> Option<T>) -> Option<T> {
        let mut reader = *self;
        let picked = pick(reader.token().ok()?)?;
        self.then(reader.rest, picked)
    }
}

/// `==`, without a call for the short texts that names are.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn same_text(left: &[u8], right: &[u8]) -> bool {
    fn ends<const N: usize>(text: &[u8]) -> (Option<&[u8; N]>, Option<&[u8; N]>) {
        (text.first_chunk(), text.last_chunk())
    }
    left.len() == right.len()
        && match left.len() {
            2..4 => ends::<2>(left) == ends(right),
            4..8 => ends::<4>(left) == ends(right),
            8..=16 => ends::<8>(left) == ends(right),
            _ => left == right,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_passed_over_exactly_when_it_is_read_as_a_token() {
        let pid = [b"Xw\x03a@b", &[1; 12][..]].concat();
        let reference = |count| [b"Z\0", &[count][..], b"d\0\x03a@b", &[1; 28]].concat();
        for id in (0..=6).map(reference).chain([pid]) {
            for length in 0..=id.len() {
                let [mut skipping, mut reading] = [Reader::new(&id[..length]); 2];
                let skipped = skipping.skip_id().map(|()| skipping.rest);
                assert_eq!(skipped, reading.token().ok().map(|_| reading.rest));
            }
        }
    }

    #[test]
    fn texts_that_differ_in_any_one_byte_are_not_the_same() {
        for length in 0..40 {
            let text = vec![b'a'; length];
            assert!(same_text(&text, &text.clone()) && !same_text(&text, &vec![b'a'; length + 1]));
            for index in 0..length {
                let mut other = text.clone();
                other[index] = b'b';
                assert!(!same_text(&text, &other));
            }
        }
    }
}
