//! A serde deserializer that reads the external term format.
//!
//! This file says which terms each kind of Rust type is read from. `access` and `entries` go through
//! containers. `any` serves the types that do not say what they want, and `buffer` and `place` make
//! up for what is lost when serde holds a value in its own data model.

mod access;
mod any;
pub(super) mod buffer;
mod entries;
mod key;
mod place;

use std::any::TypeId;
use std::fmt::Display;
use std::hash::{BuildHasher, Hash};

use serde::de::{self, DeserializeOwned, DeserializeSeed, Expected, Visitor};

pub(super) use self::access::visit_bytes;
use self::access::{Elements, Variant};
use self::entries::{Entries, Wanted};
use super::token::{self, Reader, Token, tag};
use super::{Binary, DecodeError, MAX_DEPTH, Term, display, iodata, raw, with_stack};

type Read<T> = Result<T, DecodeError>;

pub(super) fn read<T: DeserializeOwned>(term: &Term) -> Read<T> {
    let mut deserializer = Deserializer::new(term, 0);
    T::deserialize(&mut deserializer).or_else(|mut error| {
        deserializer.place(&mut error);
        if deserializer.guessed {
            let mut literal = Deserializer::new(term, 0);
            literal.literal = true;
            if let Ok(value) = T::deserialize(&mut literal) {
                return Ok(value);
            }
        }
        Err(error.of(term))
    })
}

/// Reads a part of a larger term, which was met `depth` levels down in it.
pub(super) fn read_part<T: DeserializeOwned>(term: &Term, depth: usize) -> Read<T> {
    Deserializer::new(term, depth).nested(|inner| T::deserialize(inner))
}

struct Deserializer<'de> {
    reader: Reader<'de>,
    source: &'de Term,
    depth: usize,
    /// While the key of a map is read: a hash of all that its type has been given. Terms that
    /// differ can be one key in Rust, as `a` and `<<"a">>` are, and then their hashes are equal.
    key_hash: Option<u64>,
    /// A type that did not say what it wants got a term's usual meaning: nothing for `null`, the
    /// members for a `MapSet`. If the value then does not fit, it is read again with `literal`.
    guessed: bool,
    literal: bool,
    /// A list was given as the name of a field.
    list_keys: bool,
    /// Set once a value may have gone into one of serde's buffers.
    buffering: Option<buffer::Guard>,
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
fn number(reader: &mut Reader<'_>) -> Option<f64> {
    match reader.token().ok()? {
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
    #[inline]
    fn new(source: &'de Term, depth: usize) -> Self {
        Self {
            reader: source.reader(),
            source,
            depth,
            key_hash: None,
            guessed: false,
            literal: false,
            list_keys: false,
            buffering: None,
        }
    }

    /// The next token, and the reader as it stood before it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn token(&mut self) -> Read<(Token<'de>, Reader<'de>)> {
        let before = self.reader;
        Ok((self.reader.token()?, before))
    }

    /// Reads an integer that takes more than 32 bits. Gives `None` for another term.
    #[inline(never)]
    fn wide_integer<T: TryFrom<i128> + TryFrom<u128>>(&mut self) -> Read<Option<T>> {
        Ok(match self.reader.token()? {
            Token::Int(value) => i128::from(value).try_into().ok(),
            Token::Big { negative, digits } => token::magnitude(digits).and_then(|size| {
                if negative {
                    token::signed(true, size)?.try_into().ok()
                } else {
                    size.try_into().ok()
                }
            }),
            _ => None,
        })
    }

    /// Says that the term which starts at `at` is not what was expected.
    #[cold]
    fn mismatch(&self, at: &'de [u8], expected: impl Display) -> DecodeError {
        mismatch(self.reader.over(at), expected)
    }

    /// Every step down goes through here, so no type can recurse without bound.
    #[inline]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Read<T>) -> Read<T> {
        if self.depth == MAX_DEPTH {
            let problem = format_args!("expected at most {MAX_DEPTH} levels of nesting");
            return Err(DecodeError::new(problem));
        }
        self.depth += 1;
        let mut value = with_stack(self.depth, || read(self));
        if let Err(error) = &mut value {
            self.place(error);
        }
        self.depth -= 1;
        value
    }

    /// Reads `seed` from other bytes than the next ones.
    fn elsewhere<S: DeserializeSeed<'de>>(&mut self, bytes: &'de [u8], seed: S) -> Read<S::Value> {
        let next = std::mem::replace(&mut self.reader, Reader::new(bytes));
        let value = self.nested(|inner| seed.deserialize(inner));
        self.reader = next;
        value
    }

    /// Adds what a visitor is about to be given to the hash of the key, if this is part of one.
    #[inline]
    fn give<T: Hash>(&mut self, value: T) -> T {
        #[cold]
        fn mix<T: Hash>(hash: &mut u64, value: &T) {
            let hasher = foldhash::quality::FixedState::default();
            *hash = hasher.hash_one((*hash, size_of::<T>(), value));
        }
        if let Some(hash) = &mut self.key_hash {
            mix(hash, &value);
        }
        value
    }

    /// Reads the list that starts at `at` with one of [`iodata`]'s functions.
    fn flattened<T>(&mut self, at: Reader<'de>, flatten: fn(Reader<'_>) -> Option<T>) -> Option<T> {
        let flat = flatten(at)?;
        self.reader = at;
        self.reader.term().ok()?;
        Some(flat)
    }

    fn expect_struct(&self, name: &str) -> Read<()> {
        match self.reader.at_value("__struct__").map(Reader::peek) {
            Some(Ok(Token::Atom(module))) if module.is(name) => Ok(()),
            _ => Err(mismatch(self.reader, format_args!("%{}{{}}", &name["Elixir.".len()..]))),
        }
    }

    #[inline]
    fn entries<V: Visitor<'de>>(&mut self, wanted: Wanted, visitor: V) -> Read<V::Value> {
        let at = self.reader.rest;
        match Entries::new(self, wanted) {
            Some(entries) => entries.visit(visitor),
            None => Err(self.mismatch(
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
            let at = self.reader.rest;
            let value = match self.reader.common_integer() {
                Some(value) => $integer::try_from(value).ok(),
                None => self.wide_integer()?,
            };
            let expected = concat!("an integer that fits ", stringify!($integer));
            let value = value.ok_or_else(|| self.mismatch(at, expected))?;
            visitor.$visit(self.give::<$integer>(value))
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
        self.any(visitor)
    }

    #[inline]
    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let at = self.reader.rest;
        match self.reader.atom() {
            Some(name) if name.is("true") => visitor.visit_bool(self.give(true)),
            Some(name) if name.is("false") => visitor.visit_bool(self.give(false)),
            _ => Err(self.mismatch(at, "true or false")),
        }
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let at = self.reader.rest;
        let value = self.reader.common_float().or_else(|| number(&mut self.reader));
        let value = value.map(|value| value as f32).filter(|value| value.is_finite());
        let value = value.ok_or_else(|| self.mismatch(at, "a number that fits f32"))?;
        self.give(value.to_bits());
        visitor.visit_f32(value)
    }

    #[inline]
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let at = self.reader.rest;
        let value = self.reader.common_float().or_else(|| number(&mut self.reader));
        let value = value.ok_or_else(|| self.mismatch(at, "a number that fits f64"))?;
        self.give(value.to_bits());
        visitor.visit_f64(value)
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        let character = match token {
            Token::Int(code) => code.try_into().ok().and_then(char::from_u32),
            _ => None,
        };
        visitor.visit_char(self.give(character.ok_or_else(|| mismatch(at, "a code point"))?))
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        const TEXT: &str = "a UTF-8 binary or a charlist";
        let at = self.reader.rest;
        if let Some(bytes) = self.reader.bytes() {
            let text = std::str::from_utf8(bytes).map_err(|_| self.mismatch(at, TEXT))?;
            return visitor.visit_borrowed_str(self.give(text));
        }
        let text = self.flattened(self.reader, iodata::text);
        let text = text.ok_or_else(|| self.mismatch(at, TEXT))?;
        self.give(text.as_str());
        visitor.visit_string(text)
    }

    #[inline]
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        if let Token::Binary(bytes) = token {
            return visitor.visit_borrowed_bytes(self.give(bytes));
        }
        let bytes = self.flattened(at, iodata::bytes);
        let bytes = bytes.ok_or_else(|| mismatch(at, iodata::expected(token)))?;
        self.give(bytes.as_slice());
        visitor.visit_byte_buf(bytes)
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_bytes(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let at = self.reader.rest;
        if self.reader.atom().is_some_and(|name| name.is("nil") || name.is("undefined")) {
            self.give(());
            return visitor.visit_none();
        }
        self.reader.rest = at;
        self.nested(|inner| visitor.visit_some(inner))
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
        if !raw::is_term(name) {
            return self.nested(|inner| visitor.visit_newtype_struct(inner));
        }
        let bytes = self.reader.term()?;
        if self.key_hash.is_some() {
            let term = self.reader.over(bytes);
            let is_binary = typeid::of::<V::Value>() == TypeId::of::<Binary>();
            let flat = if is_binary { iodata::bytes(term) } else { None };
            self.give(flat.as_deref().unwrap_or(&term.plain()));
        }
        raw::hand_over(self.source.part(bytes), self.depth, visitor)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let at = self.reader;
        let token = match self.reader.common_list() {
            Some(length) => Token::List(length),
            None => self.reader.token()?,
        };
        if let Token::List(_) = token
            && typeid::of::<V::Value>() == TypeId::of::<Vec<u8>>()
            && let Some(bytes) = self.flattened(at, iodata::bytes)
        {
            return self.byte_sequence(&bytes, visitor);
        }
        match token {
            Token::Binary(bytes) => self.byte_sequence(bytes, visitor),
            Token::Map(_) => match access::members(at, access::is_set::<V::Value>()) {
                Some(members) => Elements::visit_set(self, at, members, visitor),
                None => Err(mismatch(at, "a list or a set")),
            },
            Token::Tuple(_) => Err(mismatch(at, "a list")),
            _ => {
                Elements::new(self, token).ok_or_else(|| mismatch(at, "a list"))?.visit(at, visitor)
            }
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        match token {
            Token::Binary(bytes) if bytes.len() == length => self.byte_sequence(bytes, visitor),
            Token::Tuple(arity) if arity != length => Err(unwanted(at, &visitor)),
            _ => match Elements::new(self, token) {
                Some(mut elements) => elements.visit(at, visitor),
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
        self.entries(Wanted::Map, visitor)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        if name.starts_with("Elixir.") {
            self.expect_struct(name)?;
        } else if matches!(self.reader.rest, [tag::SMALL_TUPLE | tag::TUPLE, ..]) {
            return Elements::visit_record(self, name, visitor);
        }
        self.entries(Wanted::Struct(fields), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        visitor.visit_enum(Variant::new(self, name, variants)?)
    }

    /// The value of a `tag`. The names of fields are read by [`key::Key`].
    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.token()? {
            (Token::Atom(name), _) => visitor.visit_str(self.give(&*name.text())),
            (Token::Binary(_) | Token::Chars(_) | Token::List(_), at) => {
                self.reader = at;
                self.deserialize_str(visitor)
            }
            (_, at) => Err(mismatch(at, "an atom or a binary")),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.reader.term()?;
        visitor.visit_unit()
    }
}
