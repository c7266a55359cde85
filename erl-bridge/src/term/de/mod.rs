//! A serde deserializer that reads the external term format.

mod access;

use std::fmt::Display;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Expected, Visitor};

use self::access::{Byte, Elements, Entries, Variant};
use super::token::{self, Reader, Token};
use super::walk::{Item, Items};
use super::{DecodeError, MAX_DEPTH, Term, display, raw, with_stack};

type Read<T> = Result<T, DecodeError>;

pub(super) fn read<T: DeserializeOwned>(term: &Term) -> Read<T> {
    let mut deserializer = Deserializer { reader: term.reader(), source: term, depth: 0 };
    T::deserialize(&mut deserializer).map_err(|error| error.of(term))
}

struct Deserializer<'de> {
    reader: Reader<'de>,
    source: &'de Term,
    depth: usize,
}

/// Says that the term at which `reader` stands is not what was expected.
#[cold]
fn mismatch(reader: Reader<'_>, expected: impl Display) -> DecodeError {
    let found = display::abridged(reader, 100);
    DecodeError::new(format_args!("expected {expected}, found {found}"))
}

fn unwanted(reader: Reader<'_>, visitor: &dyn Expected) -> DecodeError {
    mismatch(reader, visitor)
}

/// The nearest float.
#[inline]
fn number(token: Token<'_>) -> Option<f64> {
    match token {
        Token::Float(value) => Some(value),
        Token::Int(value) => Some(value as f64),
        // No float has more than 1024 bits before its point.
        Token::Big { negative, digits } if digits.len() <= 128 => {
            let sign = if negative { "-" } else { "" };
            let text = format!("{sign}{}", num_bigint::BigUint::from_bytes_le(digits));
            text.parse().ok().filter(|value: &f64| value.is_finite())
        }
        _ => None,
    }
}

impl<'de> Deserializer<'de> {
    /// The next token, and the reader as it stood before it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn token(&mut self) -> Read<(Token<'de>, Reader<'de>)> {
        let before = self.reader;
        Ok((self.reader.token()?, before))
    }

    /// Every step down goes through here, so no type can recurse without bound.
    #[inline]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Read<T>) -> Read<T> {
        if self.depth == MAX_DEPTH {
            let problem = format_args!("expected at most {MAX_DEPTH} levels of nesting");
            return Err(DecodeError::new(problem));
        }
        self.depth += 1;
        let value = with_stack(self.depth, || read(self));
        self.depth -= 1;
        value
    }

    /// Reads `seed` from other bytes than the next ones.
    fn elsewhere<S: DeserializeSeed<'de>>(&self, bytes: &'de [u8], seed: S) -> Read<S::Value> {
        seed.deserialize(&mut Deserializer { reader: Reader::new(bytes), ..*self })
    }

    fn charlist(&mut self, mut items: Items<'de>) -> Option<String> {
        let mut text = String::new();
        loop {
            let token = match items.next(&mut self.reader).ok()? {
                Item::Next => self.reader.token(),
                Item::Byte(term) => Reader::new(term).token(),
                Item::End => return Some(text),
                Item::Tail => return None,
            };
            let Ok(Token::Int(code)) = token else { return None };
            text.push(char::from_u32(code.try_into().ok()?)?);
        }
    }

    fn expect_struct(&self, name: &str) -> Read<()> {
        match self.reader.at_value("__struct__").map(Reader::peek) {
            Some(Ok(Token::Atom(module))) if module.is(name) => Ok(()),
            _ => Err(mismatch(self.reader, format_args!("%{}{{}}", &name["Elixir.".len()..]))),
        }
    }

    fn entries<V: Visitor<'de>>(
        &mut self,
        fields: Option<&'static [&'static str]>,
        visitor: V,
    ) -> Read<V::Value> {
        let (token, at) = self.token()?;
        match Entries::new(self, token, fields) {
            Some(entries) => entries.visit(visitor),
            None => Err(mismatch(
                at,
                format_args!("a map or keyword list for {}", &visitor as &dyn Expected),
            )),
        }
    }
}

macro_rules! integers {
    ($($method:ident $visit:ident $integer:ident),*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
            let (token, at) = self.token()?;
            let value = match token {
                Token::Int(value) => $integer::try_from(value).ok(),
                Token::Big { negative, digits } => token::magnitude(digits).and_then(|size| match negative {
                    true => token::signed(true, size)?.try_into().ok(),
                    false => size.try_into().ok(),
                }),
                _ => None,
            };
            let expected = concat!("an integer that fits ", stringify!($integer));
            visitor.$visit(value.ok_or_else(|| mismatch(at, expected))?)
        }
    )*};
}

#[allow(
    clippy::useless_conversion,
    clippy::unnecessary_fallible_conversions,
    reason = "one macro serves every width"
)]
impl<'de> de::Deserializer<'de> for &mut Deserializer<'de> {
    type Error = DecodeError;

    integers!(deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16, deserialize_i32 visit_i32 i32);
    integers!(deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32);
    integers!(deserialize_i64 visit_i64 i64, deserialize_i128 visit_i128 i128);
    integers!(deserialize_u64 visit_u64 u64, deserialize_u128 visit_u128 u128);

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        match token {
            Token::Int(value) => visitor.visit_i64(value),
            Token::Big { negative: false, digits } if digits.len() <= 8 => {
                self.reader = at;
                self.deserialize_u64(visitor)
            }
            Token::Float(value) => visitor.visit_f64(value),
            Token::Atom(name) => match &*name.text() {
                "true" => visitor.visit_bool(true),
                "false" => visitor.visit_bool(false),
                "nil" | "undefined" => visitor.visit_unit(),
                text => visitor.visit_str(text),
            },
            Token::Binary(bytes) => match std::str::from_utf8(bytes) {
                Ok(text) => visitor.visit_borrowed_str(text),
                Err(_) => visitor.visit_borrowed_bytes(bytes),
            },
            Token::Map(_) => {
                self.reader = at;
                self.entries(None, visitor)
            }
            _ => match Elements::new(self, token) {
                Some(elements) => elements.visit(at, visitor),
                None => {
                    self.reader = at;
                    let plain = at.over(self.reader.term()?).plain();
                    let bytes = de::value::BytesDeserializer::new(&plain);
                    visitor.visit_map(MapDeserializer::new([(raw::TERM, bytes)].into_iter()))
                }
            },
        }
    }

    #[inline]
    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.token()? {
            (Token::Atom(name), _) if name.is("true") => visitor.visit_bool(true),
            (Token::Atom(name), _) if name.is("false") => visitor.visit_bool(false),
            (_, at) => Err(mismatch(at, "true or false")),
        }
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        let value = number(token).map(|value| value as f32).filter(|value| value.is_finite());
        visitor.visit_f32(value.ok_or_else(|| mismatch(at, "a number that fits f32"))?)
    }

    #[inline]
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        visitor.visit_f64(number(token).ok_or_else(|| mismatch(at, "a number that fits f64"))?)
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        let character = match token {
            Token::Int(code) => code.try_into().ok().and_then(char::from_u32),
            _ => None,
        };
        visitor.visit_char(character.ok_or_else(|| mismatch(at, "a code point"))?)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        let refused = || mismatch(at, "a UTF-8 binary or a charlist");
        if let Token::Binary(bytes) = token {
            return visitor.visit_borrowed_str(std::str::from_utf8(bytes).map_err(|_| refused())?);
        }
        let text = Items::of(token).and_then(|items| self.charlist(items));
        visitor.visit_string(text.ok_or_else(refused)?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.token()? {
            (Token::Binary(bytes), _) => visitor.visit_borrowed_bytes(bytes),
            (_, at) => Err(mismatch(at, "a binary")),
        }
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.token()? {
            (Token::Atom(name), _) if name.is("nil") || name.is("undefined") => {
                visitor.visit_none()
            }
            (_, at) => {
                self.reader = at;
                self.nested(|inner| visitor.visit_some(inner))
            }
        }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.token()? {
            (Token::Nil | Token::Tuple(0), _) => visitor.visit_unit(),
            (Token::Atom(name), _)
                if ["ok", "nil", "undefined"].iter().any(|text| name.is(text)) =>
            {
                visitor.visit_unit()
            }
            (_, at) => Err(mismatch(at, "ok, nil, undefined, [] or {}")),
        }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        match self.token()? {
            (Token::Atom(found), _) if found.is(name) => visitor.visit_unit(),
            (_, at) => Err(mismatch(at, format_args!("the atom {name}"))),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        if name == raw::TERM {
            return raw::hand_over(self.source.part(self.reader.term()?), visitor);
        }
        self.nested(|inner| visitor.visit_newtype_struct(inner))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.token()? {
            (Token::Binary(bytes), _) => {
                SeqDeserializer::new(bytes.iter().copied().map(Byte)).deserialize_any(visitor)
            }
            (Token::Tuple(_), at) => Err(mismatch(at, "a list")),
            (token, at) => {
                Elements::new(self, token).ok_or_else(|| mismatch(at, "a list"))?.visit(at, visitor)
            }
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        match token {
            Token::Binary(bytes) if bytes.len() == length => {
                self.reader = at;
                self.deserialize_seq(visitor)
            }
            Token::Tuple(arity) if arity != length => Err(unwanted(at, &visitor)),
            _ => match Elements::new(self, token) {
                Some(elements) => elements.visit(at, visitor),
                None => Err(unwanted(at, &visitor)),
            },
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        length: usize,
        visitor: V,
    ) -> Read<V::Value> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.entries(None, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        if name.starts_with("Elixir.") {
            self.expect_struct(name)?;
        }
        self.entries(Some(fields), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        visitor.visit_enum(Variant::new(self, name, variants)?)
    }

    #[inline]
    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.token()? {
            (Token::Atom(name), _) => visitor.visit_str(&name.text()),
            (Token::Binary(bytes), _) => visitor.visit_str(&String::from_utf8_lossy(bytes)),
            (_, at) => Err(mismatch(at, "an atom or a binary as a key")),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.reader.term()?;
        visitor.visit_unit()
    }
}
