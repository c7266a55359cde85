//! The external term format, read one token at a time.
//!
//! A container is a token followed by its children, so passing over a term takes a counter and no
//! stack. Nothing here allocates by a length that the input names.

use std::borrow::Cow;
use std::ffi::CStr;

use super::common::same_text;
use super::store::{LARGE, Split};
use super::{Atom, FormatError, Pid, Reference};

pub(super) mod tag {
    pub(crate) const RECORD: u8 = 67;
    pub(crate) const FLOAT: u8 = 70;
    pub(crate) const BITS: u8 = 77;
    pub(crate) const PID: u8 = 88;
    pub(crate) const PORT_32: u8 = 89;
    pub(crate) const REFERENCE: u8 = 90;
    pub(crate) const BYTE: u8 = 97;
    pub(crate) const INTEGER: u8 = 98;
    pub(crate) const TEXT_FLOAT: u8 = 99;
    pub(crate) const LATIN1_ATOM: u8 = 100;
    pub(crate) const OLDEST_REFERENCE: u8 = 101;
    pub(crate) const OLD_PORT: u8 = 102;
    pub(crate) const OLD_PID: u8 = 103;
    pub(crate) const SMALL_TUPLE: u8 = 104;
    pub(crate) const TUPLE: u8 = 105;
    pub(crate) const NIL: u8 = 106;
    pub(crate) const BYTE_LIST: u8 = 107;
    pub(crate) const LIST: u8 = 108;
    pub(crate) const BINARY: u8 = 109;
    pub(crate) const SMALL_BIG: u8 = 110;
    pub(crate) const BIG: u8 = 111;
    pub(crate) const CLOSURE: u8 = 112;
    pub(crate) const EXPORT: u8 = 113;
    pub(crate) const OLD_REFERENCE: u8 = 114;
    pub(crate) const SMALL_LATIN1_ATOM: u8 = 115;
    pub(crate) const MAP: u8 = 116;
    pub(crate) const ATOM: u8 = 118;
    pub(crate) const SMALL_ATOM: u8 = 119;
    pub(crate) const PORT: u8 = 120;
}

/// An atom's text as the input has it.
#[derive(Clone, Copy)]
pub(super) struct Name<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) latin1: bool,
}

impl<'a> Name<'a> {
    #[inline]
    pub(super) fn text(self) -> Cow<'a, str> {
        match std::str::from_utf8(self.bytes) {
            Ok(text) if !self.latin1 || text.is_ascii() => Cow::Borrowed(text),
            _ => Cow::Owned(self.bytes.iter().map(|&byte| char::from(byte)).collect()),
        }
    }

    #[inline]
    pub(super) fn is(self, text: &str) -> bool {
        if self.latin1 && !text.is_ascii() {
            return self.text() == text;
        }
        same_text(self.bytes, text.as_bytes())
    }

    /// The one of `texts` that this is, if the input spells it in UTF-8 or it is ASCII.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn among(self, texts: &[&'static str]) -> Option<&'static str> {
        for &text in texts {
            if same_text(self.bytes, text.as_bytes()) {
                return (!self.latin1 || text.is_ascii()).then_some(text);
            }
        }
        None
    }

    #[inline]
    pub(super) fn ascii(self) -> Option<&'a [u8]> {
        self.bytes.is_ascii().then_some(self.bytes)
    }

    pub(super) fn to_atom(self) -> Option<Atom> {
        self.ascii().and_then(Atom::remembered).or_else(|| self.text().parse().ok())
    }

    pub(super) fn check(self) -> Result<(), FormatError> {
        let valid = if self.latin1 || self.bytes.is_ascii() {
            self.bytes.len() <= 255
        } else {
            std::str::from_utf8(self.bytes).is_ok_and(|text| Atom::check(text).is_ok())
        };
        valid.then_some(()).ok_or(FormatError::Invalid("atom"))
    }
}

/// A pid or a port.
#[derive(Clone, Copy)]
pub(super) struct Id<'a> {
    pub(super) node: Name<'a>,
    pub(super) number: u64,
    pub(super) creation: u32,
}

impl Id<'_> {
    pub(super) fn to_pid(self) -> Option<Pid> {
        Some(Pid { node: self.node.to_atom()?, number: self.number, creation: self.creation })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Ref<'a> {
    pub(super) node: Name<'a>,
    pub(super) words: &'a [u8],
    pub(super) creation: u32,
}

impl Ref<'_> {
    pub(super) fn words(self) -> [u32; 5] {
        let mut words = [0; 5];
        for (word, bytes) in words.iter_mut().zip(self.words.as_chunks().0) {
            *word = u32::from_be_bytes(*bytes);
        }
        words
    }

    pub(super) fn to_reference(self) -> Option<Reference> {
        Some(Reference { node: self.node.to_atom()?, words: self.words(), creation: self.creation })
    }
}

/// Where the format has several spellings of one value, they give the same token.
#[derive(Clone, Copy)]
pub(super) enum Token<'a> {
    Int(i64),
    /// An integer outside `i64`: little-endian digits, the last not zero.
    Big {
        negative: bool,
        digits: &'a [u8],
    },
    Float(f64),
    Atom(Name<'a>),
    Binary(&'a [u8]),
    /// A bitstring that uses the high 1 to 7 bits of its last byte.
    Bits {
        bytes: &'a [u8],
        used: u8,
    },
    Nil,
    /// A whole, non-empty list of bytes.
    Chars(&'a [u8]),
    /// This many elements follow, at least one, and then the tail.
    List(usize),
    Tuple(usize),
    /// This many keys and values follow, in turn.
    Map(usize),
    Pid(Id<'a>),
    Port(Id<'a>),
    Ref(Ref<'a>),
    Export {
        module: Name<'a>,
        function: Name<'a>,
        arity: u8,
    },
    /// `code` is the arity, checksum and index. Module, old index, old checksum and creator
    /// follow, and then the free variables.
    Closure {
        code: &'a [u8],
        free: usize,
    },
    /// A native record (OTP 29). Module and name follow, then every field's name, then every value.
    Record {
        flags: u8,
        fields: usize,
    },
}

impl Token<'_> {
    /// How many terms follow that belong to this one.
    #[inline]
    pub(super) fn children(self) -> usize {
        match self {
            Token::List(length) => length.saturating_add(1),
            Token::Tuple(arity) => arity,
            Token::Map(pairs) => pairs.saturating_mul(2),
            Token::Closure { free, .. } => free.saturating_add(4),
            Token::Record { fields, .. } => fields.saturating_add(1).saturating_mul(2),
            _ => 0,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub(super) rest: &'a [u8],
    /// Where the contents of large binaries are, if not in `rest`.
    pub(super) split: Option<&'a Split>,
}

type Read<T> = Result<T, FormatError>;

impl<'a> Reader<'a> {
    #[inline]
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, split: None }
    }

    /// A reader of `bytes`, which this one has passed over.
    #[inline]
    pub(super) fn over(self, bytes: &'a [u8]) -> Self {
        Self { rest: bytes, ..self }
    }

    #[inline]
    pub(super) fn peek(mut self) -> Read<Token<'a>> {
        self.token()
    }

    /// Passes over one whole term and returns its bytes.
    pub(super) fn term(&mut self) -> Read<&'a [u8]> {
        let start = self.rest;
        let mut reader = *self;
        let mut pending = 1usize;
        while pending > 0 {
            let children = match reader.skip_common().or_else(|| reader.skip_id().and(Some(0))) {
                Some(children) => children,
                None => {
                    *self = reader;
                    let children = self.token()?.children();
                    reader = *self;
                    children
                }
            };
            pending = (pending - 1).saturating_add(children);
        }
        *self = reader;
        Ok(&start[..start.len() - self.rest.len()])
    }

    /// Reads the tags that typed messages are made of, and leaves the others to [`Self::rare`].
    /// Inlined, it shrinks to the one tag that its caller wants.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn token(&mut self) -> Read<Token<'a>> {
        Ok(match self.u8()? {
            tag::BYTE => Token::Int(self.u8()?.into()),
            tag::INTEGER => Token::Int(i32::from_be_bytes(self.array()?).into()),
            tag::FLOAT => Token::Float(f64::from_be_bytes(self.array()?)),
            tag::SMALL_ATOM => Token::Atom(Name { bytes: self.sized::<1>()?, latin1: false }),
            tag::LATIN1_ATOM => Token::Atom(Name { bytes: self.sized::<2>()?, latin1: true }),
            tag::BINARY => Token::Binary(self.binary()?),
            tag::NIL => Token::Nil,
            tag::SMALL_TUPLE => Token::Tuple(self.size::<1>()?),
            tag::MAP => Token::Map(self.size::<4>()?),
            other => return self.rare(other),
        })
    }

    #[inline(never)]
    fn rare(&mut self, tag: u8) -> Read<Token<'a>> {
        Ok(match tag {
            tag::LIST => return self.list(),
            tag::BYTE_LIST => match self.sized::<2>()? {
                [] => Token::Nil,
                bytes => Token::Chars(bytes),
            },
            tag::TUPLE => Token::Tuple(self.size::<4>()?),
            tag::ATOM | tag::SMALL_LATIN1_ATOM => Token::Atom(self.name_after(tag)?),
            tag::SMALL_BIG => return self.size::<1>().and_then(|size| self.big(size)),
            tag::BIG => return self.size::<4>().and_then(|size| self.big(size)),
            tag::TEXT_FLOAT => Token::Float(self.text_float()?),
            tag::BITS => return self.bits(),
            tag::PID | tag::OLD_PID => {
                let node = self.name()?;
                let id = self.u32()?;
                let serial = self.u32()?;
                let number = u64::from(serial) << 32 | u64::from(id);
                Token::Pid(Id { node, number, creation: self.creation(tag == tag::PID)? })
            }
            tag::PORT | tag::PORT_32 | tag::OLD_PORT => {
                let node = self.name()?;
                let number = match tag {
                    tag::PORT => u64::from_be_bytes(self.array()?),
                    _ => self.u32()?.into(),
                };
                Token::Port(Id { node, number, creation: self.creation(tag != tag::OLD_PORT)? })
            }
            tag::REFERENCE | tag::OLD_REFERENCE => {
                let count = self.size::<2>()?;
                let node = self.name()?;
                let creation = self.creation(tag == tag::REFERENCE)?;
                if !(1..=5).contains(&count) {
                    return Err(FormatError::Invalid("reference"));
                }
                Token::Ref(Ref { node, creation, words: self.take(count * 4)? })
            }
            tag::OLDEST_REFERENCE => {
                let node = self.name()?;
                let words = self.take(4)?;
                Token::Ref(Ref { node, words, creation: self.creation(false)? })
            }
            tag::EXPORT => match (self.name()?, self.name()?, self.array()?) {
                (module, function, [tag::BYTE, arity]) => Token::Export { module, function, arity },
                _ => return Err(FormatError::Invalid("fun")),
            },
            tag::CLOSURE => {
                let _size = self.u32()?;
                let code = self.take(21)?;
                Token::Closure { code, free: self.size::<4>()? }
            }
            tag::RECORD => Token::Record { fields: self.size::<4>()?, flags: self.u8()? },
            other => return Err(FormatError::Tag(other)),
        })
    }

    #[inline]
    fn binary(&mut self) -> Read<&'a [u8]> {
        let size = self.size::<4>()?;
        if size >= LARGE
            && let Some(contents) = self.split.and_then(|split| split.before(self.rest))
        {
            return Ok(contents);
        }
        self.take(size)
    }

    /// A list of no elements is only its tail.
    fn list(&mut self) -> Read<Token<'a>> {
        loop {
            match (self.size::<4>()?, self.rest) {
                (0, [tag::LIST, rest @ ..]) => self.rest = rest,
                (0, _) => return self.token(),
                (length, _) => return Ok(Token::List(length)),
            }
        }
    }

    fn big(&mut self, size: usize) -> Read<Token<'a>> {
        let negative = self.u8()? != 0;
        let mut digits = self.take(size)?;
        while let [rest @ .., 0] = digits {
            digits = rest;
        }
        let small = magnitude(digits).and_then(|value| signed(negative, value));
        Ok(match small.and_then(|value| i64::try_from(value).ok()) {
            Some(value) => Token::Int(value),
            None => Token::Big { negative, digits },
        })
    }

    fn bits(&mut self) -> Read<Token<'a>> {
        let size = self.size::<4>()?;
        let used = self.u8()?;
        match (self.take(size)?, used) {
            (bytes @ [], 0) | (bytes @ [_, ..], 8) => Ok(Token::Binary(bytes)),
            (bytes @ [_, ..], 1..=7) => Ok(Token::Bits { bytes, used }),
            _ => Err(FormatError::Invalid("bitstring")),
        }
    }

    /// The BEAM wants digits on both sides of the point, and a zero byte after the text.
    fn text_float(&mut self) -> Read<f64> {
        let text = CStr::from_bytes_until_nul(self.take(31)?).ok();
        let value = text.and_then(|text| {
            let (whole, fraction) = text.to_str().ok()?.split_once(['.', ','])?;
            let digit = |c: char| c.is_ascii_digit();
            (whole.ends_with(digit) && fraction.starts_with(digit)).then_some(())?;
            format!("{whole}.{fraction}").parse().ok()
        });
        value.ok_or(FormatError::Invalid("float"))
    }

    fn creation(&mut self, wide: bool) -> Read<u32> {
        if wide { self.u32() } else { self.u8().map(u32::from) }
    }

    pub(super) fn name(&mut self) -> Read<Name<'a>> {
        let tag = self.u8()?;
        self.name_after(tag)
    }

    fn name_after(&mut self, tag: u8) -> Read<Name<'a>> {
        let bytes = match tag {
            tag::SMALL_ATOM | tag::SMALL_LATIN1_ATOM => self.sized::<1>()?,
            tag::ATOM | tag::LATIN1_ATOM => self.sized::<2>()?,
            _ => return Err(FormatError::Invalid("atom")),
        };
        Ok(Name { bytes, latin1: matches!(tag, tag::SMALL_LATIN1_ATOM | tag::LATIN1_ATOM) })
    }

    #[inline]
    fn sized<const WIDTH: usize>(&mut self) -> Read<&'a [u8]> {
        let size = self.size::<WIDTH>()?;
        self.take(size)
    }

    #[inline]
    fn size<const WIDTH: usize>(&mut self) -> Read<usize> {
        Ok(self.array::<WIDTH>()?.iter().fold(0, |size, &byte| size << 8 | usize::from(byte)))
    }

    #[inline]
    fn u8(&mut self) -> Read<u8> {
        self.array().map(u8::from_be_bytes)
    }

    fn u32(&mut self) -> Read<u32> {
        self.array().map(u32::from_be_bytes)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Read<[u8; N]> {
        let (head, rest) = self.rest.split_first_chunk().ok_or(FormatError::Truncated)?;
        self.rest = rest;
        Ok(*head)
    }

    #[inline]
    fn take(&mut self, count: usize) -> Read<&'a [u8]> {
        self.rest.split_off(..count).ok_or(FormatError::Truncated)
    }
}

pub(super) fn magnitude(digits: &[u8]) -> Option<u128> {
    let mut bytes = [0; 16];
    bytes.get_mut(..digits.len())?.copy_from_slice(digits);
    Some(u128::from_le_bytes(bytes))
}

pub(super) fn signed(negative: bool, magnitude: u128) -> Option<i128> {
    if negative { 0i128.checked_sub_unsigned(magnitude) } else { magnitude.try_into().ok() }
}
