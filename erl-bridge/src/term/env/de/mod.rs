//! A serde deserializer that reads a VM's terms where they are.
//!
//! It knows the form in which each type is written, and little else. At any other term, and at any
//! error, it gives up. The term is then encoded and read by [the full deserializer](crate::term::de),
//! which so decides what the other forms mean and words every error. Whatever this one accepts, that
//! one must read as the same value.

mod access;

use serde::de::{self, DeserializeOwned, Visitor};

use self::access::{Fields, List, Pairs, Tuple, Variant};
use super::{Env, Word, atoms, encode};
use crate::term::{MAX_DEPTH, raw, with_stack};

/// A failure has no cause to give, so it is not the size of one.
#[derive(Debug)]
pub(super) struct GaveUp;

type Read<T> = Result<T, GaveUp>;

impl std::fmt::Display for GaveUp {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the term must be encoded to be read")
    }
}

impl std::error::Error for GaveUp {}

impl de::Error for GaveUp {
    fn custom<T: std::fmt::Display>(_: T) -> Self {
        Self
    }
}

#[inline]
pub(crate) fn read<T: DeserializeOwned>(env: &dyn Env, term: Word) -> Option<T> {
    let mut state = State { env, depth: 0, has_given_up: false };
    let value = T::deserialize(Deserializer { state: &mut state, term }).ok()?;
    (!state.has_given_up).then_some(value)
}

struct State<'de> {
    env: &'de dyn Env,
    depth: usize,
    /// A type can ignore the failure of a part, which the full deserializer might have read.
    has_given_up: bool,
}

impl<'de> State<'de> {
    /// Counts levels as the full deserializer does, and stops before that would.
    #[inline]
    fn nested<T>(
        &mut self,
        term: Word,
        read: impl FnOnce(Deserializer<'_, 'de>) -> Read<T>,
    ) -> Read<T> {
        if self.depth + 2 >= MAX_DEPTH {
            return self.give_up();
        }
        self.depth += 1;
        let value = with_stack(self.depth, || read(Deserializer { state: self, term }));
        self.depth -= 1;
        value
    }

    #[cold]
    fn give_up<T>(&mut self) -> Read<T> {
        self.has_given_up = true;
        Err(GaveUp)
    }

    /// Passes a value on, and notes a failure.
    #[inline]
    fn check<T>(&mut self, value: Read<T>) -> Read<T> {
        self.has_given_up |= value.is_err();
        value
    }
}

struct Deserializer<'a, 'de> {
    state: &'a mut State<'de>,
    term: Word,
}

impl<'de> Deserializer<'_, 'de> {
    /// Visits what `get` finds in the term.
    #[inline]
    fn leaf<T, R>(
        self,
        get: impl FnOnce(&'de dyn Env, Word) -> Option<T>,
        visit: impl FnOnce(T) -> Read<R>,
    ) -> Read<R> {
        let value = get(self.state.env, self.term).ok_or(GaveUp).and_then(visit);
        self.state.check(value)
    }
}

macro_rules! integers {
    ($($method:ident $visit:ident),*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
            self.leaf(|env, term| env.get_integer(term)?.try_into().ok(), |value| visitor.$visit(value))
        }
    )*};
}

macro_rules! give_up {
    ($($method:ident),*) => {$(
        fn $method<V: Visitor<'de>>(self, _: V) -> Read<V::Value> {
            self.state.give_up()
        }
    )*};
}

#[inline]
fn number(env: &dyn Env, term: Word) -> Option<f64> {
    env.get_float(term).or_else(|| env.get_integer(term).map(|value| value as f64))
}

#[allow(
    clippy::useless_conversion,
    clippy::unnecessary_fallible_conversions,
    reason = "one macro serves every width"
)]
impl<'de> de::Deserializer<'de> for Deserializer<'_, 'de> {
    type Error = GaveUp;

    integers!(deserialize_i8 visit_i8, deserialize_i16 visit_i16, deserialize_i32 visit_i32);
    integers!(deserialize_u8 visit_u8, deserialize_u16 visit_u16, deserialize_u32 visit_u32);
    integers!(deserialize_i64 visit_i64, deserialize_i128 visit_i128);
    integers!(deserialize_u64 visit_u64, deserialize_u128 visit_u128);
    give_up!(deserialize_any, deserialize_identifier);

    #[inline]
    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let usual = atoms::usual(self.state.env);
        let get = |_, term| (term == usual.yes || term == usual.no).then_some(term == usual.yes);
        self.leaf(get, |value| visitor.visit_bool(value))
    }

    #[inline]
    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let get = |env, term| Some(number(env, term)? as f32).filter(|value| value.is_finite());
        self.leaf(get, |value| visitor.visit_f32(value))
    }

    #[inline]
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.leaf(number, |value| visitor.visit_f64(value))
    }

    fn deserialize_char<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let get = |env: &dyn Env, term| char::from_u32(env.get_integer(term)?.try_into().ok()?);
        self.leaf(get, |value| visitor.visit_char(value))
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let get = |env: &'de dyn Env, term| std::str::from_utf8(env.get_binary(term)?).ok();
        self.leaf(get, |text| visitor.visit_borrowed_str(text))
    }

    #[inline]
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.leaf(Env::get_binary, |bytes| visitor.visit_borrowed_bytes(bytes))
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_bytes(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let usual = atoms::usual(self.state.env);
        let value = if self.term == usual.nil || self.term == usual.undefined {
            visitor.visit_none()
        } else {
            self.state.nested(self.term, |inner| visitor.visit_some(inner))
        };
        self.state.check(value)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let usual = atoms::usual(self.state.env);
        let get = |_, term| [usual.ok, usual.nil, usual.undefined].contains(&term).then_some(());
        self.leaf(get, |()| visitor.visit_unit())
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        let get = |env, term| (atoms::named(env, name)? == term).then_some(());
        self.leaf(get, |()| visitor.visit_unit())
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        if name == raw::BINARY
            && let Some(bytes) = self.state.env.contents(self.term)
        {
            return self.state.check(raw::hand_over_bytes(bytes, visitor));
        }
        if raw::is_term(name) {
            let depth = self.state.depth;
            let get = |env, term| encode::nameless(env, term, usize::MAX);
            return self.leaf(get, |term| raw::hand_over(term, depth, visitor));
        }
        let value = self.state.nested(self.term, |inner| visitor.visit_newtype_struct(inner));
        self.state.check(value)
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let Self { state, term } = self;
        let value = match state.env.get_length(term) {
            Some(left) => List { state, rest: term, left }.visit(visitor),
            None => state
                .env
                .get_binary(term)
                .ok_or(GaveUp)
                .and_then(|bytes| crate::term::de::visit_bytes(bytes, visitor)),
        };
        state.check(value)
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Read<V::Value> {
        let Self { state, term } = self;
        let value = match state.env.get_tuple(term) {
            Some(rest) if rest.len() == length => Tuple { state, rest }.visit(visitor),
            _ => Err(GaveUp),
        };
        state.check(value)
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
        let value = Pairs::visit(self.state, self.term, visitor);
        self.state.check(value)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        let value = Fields::visit(self.state, self.term, name, fields, visitor);
        self.state.check(value)
    }

    #[inline]
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        let variant = Variant::new(self.state, self.term, name, variants);
        let value = variant.ok_or(GaveUp).and_then(|variant| visitor.visit_enum(variant));
        self.state.check(value)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.state.check(visitor.visit_unit())
    }
}
