//! The key of a map. It is read as any value is, except that an atom is text too.

use serde::de::{self, Visitor};

use super::{Deserializer, Read, buffer};
use crate::term::token::Token;
use crate::term::{DecodeError, iodata, raw};

pub(super) struct Key<'a, 'de> {
    pub(super) de: &'a mut Deserializer<'de>,
    /// A type that does not say what it wants is given the key as the name of a field.
    pub(super) is_name: bool,
}

macro_rules! as_any_value {
    ($($method:ident($($argument:ident: $kind:ty),*))*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, $($argument: $kind,)* visitor: V) -> Read<V::Value> {
            self.de.$method($($argument,)* visitor)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Key<'_, 'de> {
    type Error = DecodeError;

    as_any_value! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_bool() deserialize_f32() deserialize_f64() deserialize_char()
        deserialize_bytes() deserialize_byte_buf() deserialize_unit() deserialize_seq()
        deserialize_map() deserialize_ignored_any()
        deserialize_unit_struct(name: &'static str)
        deserialize_tuple(length: usize)
        deserialize_tuple_struct(name: &'static str, length: usize)
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let Self { de, is_name } = self;
        if !is_name {
            return de.any(visitor);
        }
        let at = de.reader;
        de.guessed |= !super::any::is_text(at.peek()?);
        let value = Key { de, is_name }.deserialize_identifier(visitor);
        de.buffered(at);
        value
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.de.token()?;
        if let Token::Atom(name) = token {
            return visitor.visit_str(self.de.give(&*name.text()));
        }
        self.de.reader = at;
        self.de.deserialize_str(visitor)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.de.reader.peek()? {
            Token::Atom(name) if !name.is("nil") && !name.is("undefined") => {
                self.de.nested(|de| visitor.visit_some(Key { de, is_name: false }))
            }
            _ => self.de.deserialize_option(visitor),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        if raw::is_term(name) {
            return self.de.deserialize_newtype_struct(name, visitor);
        }
        self.de.nested(|de| visitor.visit_newtype_struct(Key { de, is_name: false }))
    }

    /// The name of a field. Any term may be one that the struct does not know.
    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        let de = self.de;
        let (token, at) = de.token()?;
        match token {
            Token::Atom(name) => return visitor.visit_str(de.give(&*name.text())),
            Token::Binary(bytes) => return de.binary(bytes, visitor),
            _ => {}
        }
        if let Some(text) = de.flattened(at, iodata::text) {
            de.list_keys = true;
            return visitor.visit_str(de.give(text.as_str()));
        }
        // Serde would take an integer for the position of a field, and refuse most other terms.
        de.reader = at;
        let sealed = buffer::seal(at.over(de.reader.term()?));
        visitor.visit_bytes(de.give(sealed.as_slice()))
    }
}
