//! Terms in serde's data model, for the types that do not say what they want: `serde_json::Value`,
//! and the buffers behind `untagged`, `tag` and `flatten`.
//!
//! | Term | Given as |
//! |---|---|
//! | a number of up to 64 bits, `true`, `false`, a map | itself |
//! | `nil`, `undefined`, `null` | the unit |
//! | another atom | text that is not borrowed |
//! | a binary | borrowed text, or borrowed bytes if it is not UTF-8 |
//! | a list, a tuple, a `MapSet` | a sequence |
//! | anything else, and the tail of an improper list | a newtype of [sealed](buffer::seal) bytes |
//!
//! Serde's buffers remember what was borrowed, which is how `buffer` tells an atom from a binary.

use std::any::type_name;

use serde::de::value::BytesDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer as _, Visitor};

use super::access::{self, Elements};
use super::entries::{Entries, Wanted};
use super::{Deserializer, Read, buffer, mismatch};
use crate::term::DecodeError;
use crate::term::token::{Reader, Token};
use crate::term::walk::{Item, Items};

/// Whether a term is given as text or bytes wherever it stands.
#[inline]
pub(super) fn is_text(token: Token<'_>) -> bool {
    match token {
        Token::Atom(name) => {
            !matches!(name.ascii(), Some(b"true" | b"false" | b"nil" | b"undefined" | b"null"))
        }
        _ => matches!(token, Token::Binary(_)),
    }
}

/// Whether one of the next `pairs` has text for its key, so that the map may be meant for a struct.
fn has_text_key(mut reader: Reader<'_>, pairs: usize) -> Read<bool> {
    for _ in 0..pairs {
        if is_text(reader.peek()?) {
            return Ok(true);
        }
        reader.term()?;
        reader.term()?;
    }
    Ok(false)
}

impl<'de> Deserializer<'de> {
    pub(super) fn any<V: Visitor<'de>>(&mut self, visitor: V) -> Read<V::Value> {
        let (token, at) = self.token()?;
        let value = match token {
            Token::Map(pairs) => Ok(self.any_map(at, pairs, visitor)?),
            Token::Tuple(_) | Token::Nil | Token::Chars(_) | Token::List(_) => {
                Ok(self.any_sequence(token, at, visitor)?)
            }
            _ => self.any_leaf(token, at, visitor),
        };
        // Also after a leaf that was refused, so that the error can quote it.
        self.buffered(at);
        value
    }

    pub(super) fn binary<V: Visitor<'de>>(
        &mut self,
        bytes: &'de [u8],
        visitor: V,
    ) -> Read<V::Value> {
        match std::str::from_utf8(bytes) {
            Ok(text) => visitor.visit_borrowed_str(self.give(text)),
            Err(_) => visitor.visit_borrowed_bytes(self.give(bytes)),
        }
    }

    fn any_leaf<V: Visitor<'de>>(
        &mut self,
        token: Token<'de>,
        at: Reader<'de>,
        visitor: V,
    ) -> Read<V::Value> {
        match token {
            Token::Int(value) => visitor.visit_i64(self.give(i128::from(value)) as i64),
            Token::Big { negative: false, digits } if digits.len() <= 8 => {
                self.reader = at;
                self.deserialize_u64(visitor)
            }
            Token::Float(value) => visitor.visit_f64(f64::from_bits(self.give(value.to_bits()))),
            Token::Atom(name) => match self.give(&*name.text()) {
                "true" => visitor.visit_bool(true),
                "false" => visitor.visit_bool(false),
                "nil" | "undefined" => visitor.visit_unit(),
                "null" if !self.literal => {
                    self.guessed = true;
                    visitor.visit_unit()
                }
                text => visitor.visit_str(text),
            },
            Token::Binary(bytes) => self.binary(bytes, visitor),
            _ => {
                self.reader = at;
                let sealed = buffer::seal(at.over(self.reader.term()?));
                visitor.visit_newtype_struct(BytesDeserializer::new(self.give(sealed.as_slice())))
            }
        }
    }

    fn any_map<V: Visitor<'de>>(
        &mut self,
        at: Reader<'de>,
        pairs: usize,
        visitor: V,
    ) -> Read<V::Value> {
        // The size and the first key rule out most maps, and spare them a pass over their values.
        if !self.literal
            && matches!(pairs, 2 | 3)
            && let Token::Atom(first) = self.reader.peek()?
            && first.among(&["__struct__", "map", "version"]).is_some()
            && let Some(members) = access::members(at, false)
        {
            self.guessed = true;
            return Elements::visit_set(self, at, members, visitor);
        }
        let names = !self.literal && has_text_key(self.reader, pairs)?;
        self.reader = at;
        let entries = Entries::new(self, Wanted::Any { names });
        entries.ok_or_else(|| mismatch(at, "a map"))?.visit(visitor)
    }

    fn any_sequence<V: Visitor<'de>>(
        &mut self,
        token: Token<'de>,
        at: Reader<'de>,
        visitor: V,
    ) -> Read<V::Value> {
        let Token::List(length) = token else {
            let elements = Elements::new(self, token);
            return elements.ok_or_else(|| mismatch(at, "a list"))?.visit(at, visitor);
        };
        // Serde would take the first pair of a keyword list for the value of an enum's `tag`.
        if let Token::Tuple(2) = self.reader.peek()?
            && type_name::<V>().contains("::TaggedContentVisitor<")
        {
            self.reader = at;
            let entries = Entries::new(self, Wanted::Any { names: true });
            return entries.ok_or_else(|| mismatch(at, "a keyword list"))?.visit(visitor);
        }
        let mut list = List { de: self, items: Items::Run(length), index: 0 };
        let value = visitor.visit_seq(&mut list)?;
        list.de.give(list.index);
        match list.items.next(&mut list.de.reader)? {
            Item::End => Ok(value),
            _ => Err(mismatch(at, format_args!("{} elements", list.index))),
        }
    }
}

/// A list that may be improper, as iodata often is. A buffer keeps its tail as one more element,
/// which no type can be read from.
struct List<'a, 'de> {
    de: &'a mut Deserializer<'de>,
    items: Items<'de>,
    index: usize,
}

impl<'de> de::SeqAccess<'de> for List<'_, 'de> {
    type Error = DecodeError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let value = match self.items.next(&mut self.de.reader)? {
            Item::Next => self.de.nested(|inner| seed.deserialize(inner)),
            Item::Byte(term) => self.de.elsewhere(term, seed),
            Item::End => return Ok(None),
            Item::Tail => {
                let at = self.de.reader;
                let tail = buffer::seal_tail(at.over(self.de.reader.term()?));
                self.items = Items::Chars(&[]);
                let tail = seed.deserialize(Tail(self.de.give(tail.as_slice())));
                return tail.map(Some).map_err(|_| mismatch(at, "a proper list, which ends in []"));
            }
        };
        let index = self.index;
        self.index += 1;
        value.map(Some).map_err(|error| error.within(format_args!("[{index}]")))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.items.at_least())
    }
}

struct Tail<'a>(&'a [u8]);

impl<'de> de::Deserializer<'de> for Tail<'_> {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_newtype_struct(BytesDeserializer::new(self.0))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}
