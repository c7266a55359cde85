//! Serde's views into a container: its elements, its entries, or its variant.

use std::borrow::Cow;

use serde::de::value::{StrDeserializer, UnitDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer as _, IntoDeserializer, Visitor};

use super::{Deserializer, Read, mismatch};
use crate::term::token::{Name, Reader, Token, tag};
use crate::term::walk::{Item, Items};
use crate::term::{DecodeError, Term, display};

/// The value of a proplist's bare atom.
const TRUE: &[u8] = &[tag::SMALL_ATOM, 4, b't', b'r', b'u', b'e'];

enum Source<'de> {
    /// This many elements of a tuple, or pairs of a map, are left.
    Counted(usize),
    List(Items<'de>),
}

impl<'de> Source<'de> {
    #[inline]
    fn next(&mut self, reader: &mut Reader<'de>) -> Read<Item> {
        match self {
            Self::Counted(0) => Ok(Item::End),
            Self::Counted(left) => {
                *left -= 1;
                Ok(Item::Next)
            }
            Self::List(items) => match items.next(reader)? {
                Item::Tail => Err(mismatch(*reader, "a proper list, which ends in []")),
                item => Ok(item),
            },
        }
    }

    fn at_least(&self) -> usize {
        match self {
            Self::Counted(left) => *left,
            Self::List(items) => items.at_least(),
        }
    }
}

pub(super) struct Elements<'a, 'de> {
    de: &'a mut Deserializer<'de>,
    source: Source<'de>,
    index: usize,
}

impl<'a, 'de> Elements<'a, 'de> {
    pub(super) fn new(de: &'a mut Deserializer<'de>, token: Token<'de>) -> Option<Self> {
        let source = match token {
            Token::Tuple(arity) => Source::Counted(arity),
            _ => Source::List(Items::of(token)?),
        };
        Some(Self { de, source, index: 0 })
    }

    /// `at` is where the container starts.
    pub(super) fn visit<V: Visitor<'de>>(mut self, at: Reader<'de>, visitor: V) -> Read<V::Value> {
        let value = visitor.visit_seq(&mut self)?;
        match self.source.next(&mut self.de.reader)? {
            Item::End => Ok(value),
            _ => Err(mismatch(at, format_args!("{} elements", self.index))),
        }
    }
}

impl<'de> de::SeqAccess<'de> for Elements<'_, 'de> {
    type Error = DecodeError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let value = match self.source.next(&mut self.de.reader)? {
            Item::Next => self.de.nested(|inner| seed.deserialize(inner)),
            Item::Byte(term) => self.de.elsewhere(term, seed),
            Item::End | Item::Tail => return Ok(None),
        };
        let index = self.index;
        self.index += 1;
        value.map(Some).map_err(|error| error.within(format_args!("[{index}]")))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.source.at_least())
    }
}

/// The pairs of a map, a keyword list or a proplist.
pub(super) struct Entries<'a, 'de> {
    de: &'a mut Deserializer<'de>,
    source: Source<'de>,
    /// Those of the struct that is being read, to which `__struct__` is no field.
    fields: Option<&'static [&'static str]>,
    /// In a list the first of two equal keys counts, as for `Keyword.get` and `proplists:get_value`.
    seen: Option<foldhash::HashSet<Term>>,
    key: Reader<'de>,
    bare_atom: bool,
}

impl<'a, 'de> Entries<'a, 'de> {
    #[inline]
    pub(super) fn new(
        de: &'a mut Deserializer<'de>,
        token: Token<'de>,
        fields: Option<&'static [&'static str]>,
    ) -> Option<Self> {
        let source = match token {
            Token::Map(pairs) => Source::Counted(pairs),
            Token::Nil | Token::List(_) => Source::List(Items::of(token)?),
            _ => return None,
        };
        let key = de.reader;
        Some(Self { de, source, fields, seen: None, key, bare_atom: false })
    }

    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> Read<V::Value> {
        let value = visitor.visit_map(&mut self)?;
        while !matches!(self.source, Source::Counted(0)) && self.advance()? {
            self.skip()?;
        }
        Ok(value)
    }

    /// Moves the reader to the next key that counts, if there is one.
    #[inline]
    fn advance(&mut self) -> Read<bool> {
        loop {
            let wanted = match (self.source.next(&mut self.de.reader)?, &self.source) {
                (Item::End, _) => return Ok(false),
                (Item::Next, Source::Counted(_)) => {
                    !(self.fields.is_some() && self.at_struct_key())
                }
                (Item::Next, Source::List(_)) => self.enter_pair()?,
                _ => {
                    return Err(DecodeError::new(
                        "expected {Key, Value} or an atom, found an integer",
                    ));
                }
            };
            if wanted {
                return Ok(true);
            }
            self.skip()?;
        }
    }

    /// Takes the next key of a map if it is an atom that names a field, which nearly all are. That
    /// spares the check of its text.
    #[inline]
    fn field(&mut self) -> Option<&'static str> {
        let (Source::Counted(left @ 1..), Some(fields)) = (&mut self.source, self.fields) else {
            return None;
        };
        let mut reader = self.de.reader;
        let Ok(Token::Atom(name)) = reader.token() else { return None };
        let field = name.among(fields)?;
        *left -= 1;
        self.key = std::mem::replace(&mut self.de.reader, reader);
        Some(field)
    }

    #[inline]
    fn at_struct_key(&self) -> bool {
        // A look at one byte spares nearly every key the comparison.
        self.de.reader.rest.get(3) == Some(&b'_')
            && matches!(self.de.reader.peek(), Ok(Token::Atom(name)) if name.is("__struct__"))
    }

    /// Returns whether the key is new.
    fn enter_pair(&mut self) -> Read<bool> {
        let (token, at) = self.de.token()?;
        self.bare_atom = match token {
            Token::Tuple(2) => false,
            Token::Atom(_) => true,
            _ => return Err(mismatch(at, "{Key, Value} or an atom")),
        };
        if self.bare_atom {
            self.de.reader = at;
        }
        let mut key = self.de.reader;
        Ok(self.seen.get_or_insert_default().insert(self.de.source.part(key.term()?)))
    }

    fn skip(&mut self) -> Read<()> {
        self.de.reader.term()?;
        if !self.bare_atom {
            self.de.reader.term()?;
        }
        Ok(())
    }

    #[cold]
    fn at_key(&self, error: DecodeError) -> DecodeError {
        let key = display::abridged(self.key, 40);
        match self.key.peek() {
            Ok(Token::Atom(_)) => error.within(format_args!(".{key}")),
            _ => error.within(format_args!("[{key}]")),
        }
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_, 'de> {
    type Error = DecodeError;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        if let Some(field) = self.field() {
            return seed.deserialize(StrDeserializer::new(field)).map(Some);
        }
        if matches!(self.source, Source::Counted(0)) || !self.advance()? {
            return Ok(None);
        }
        self.key = self.de.reader;
        self.de.nested(|inner| seed.deserialize(inner)).map(Some)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        let value = match self.bare_atom {
            true => self.de.elsewhere(TRUE, seed),
            false => self.de.nested(|inner| seed.deserialize(inner)),
        };
        value.map_err(|error| self.at_key(error))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.source.at_least())
    }
}

/// An atom, or a tuple that starts with one.
pub(super) struct Variant<'a, 'de> {
    de: &'a mut Deserializer<'de>,
    at: Reader<'de>,
    tag: Name<'de>,
    /// The variant of that name, which spares checking the tag for UTF-8.
    known: Option<&'static str>,
    is_result: bool,
    /// How many elements follow the tag; `None` for a bare atom.
    values: Option<usize>,
}

impl<'a, 'de> Variant<'a, 'de> {
    #[inline]
    pub(super) fn new(
        de: &'a mut Deserializer<'de>,
        name: &str,
        variants: &[&'static str],
    ) -> Read<Self> {
        let is_result = name == "Result" && variants == ["Ok", "Err"];
        let (token, at) = de.token()?;
        let (head, values) = match token {
            Token::Tuple(arity @ 1..) => (de.reader.token()?, Some(arity - 1)),
            _ => (token, None),
        };
        match head {
            Token::Atom(tag) if !is_result || tag.is("ok") || tag.is("error") => {
                let known = match is_result {
                    true => Some(if tag.is("ok") { "Ok" } else { "Err" }),
                    false => tag.among(variants),
                };
                Ok(Self { de, at, tag, known, is_result, values })
            }
            _ if is_result => Err(mismatch(at, "{ok, Value} or {error, Reason}")),
            _ => Err(mismatch(at, format_args!("one of {}", variants.join(", ")))),
        }
    }

    #[inline]
    fn expect(&self, values: usize) -> Read<()> {
        match self.values == Some(values) {
            true => Ok(()),
            false => Err(mismatch(
                self.at,
                format_args!("{{{}{}}}", self.tag.text(), ", _".repeat(values)),
            )),
        }
    }

    fn only_value<T>(self, read: impl FnOnce(&mut Deserializer<'de>) -> Read<T>) -> Read<T> {
        self.expect(1)?;
        self.de.nested(read).map_err(|error| error.within("[1]"))
    }
}

impl<'de> de::EnumAccess<'de> for Variant<'_, 'de> {
    type Error = DecodeError;
    type Variant = Self;

    #[inline]
    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<(S::Value, Self)> {
        let name = self.known.map_or_else(|| self.tag.text(), Cow::Borrowed);
        Ok((seed.deserialize(StrDeserializer::<DecodeError>::new(&name))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_, 'de> {
    type Error = DecodeError;

    fn unit_variant(self) -> Read<()> {
        match self.values {
            None => Ok(()),
            Some(_) => Err(mismatch(self.at, format_args!("the atom {}", self.tag.text()))),
        }
    }

    #[inline]
    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<S::Value> {
        if self.is_result && self.values.is_none() {
            let unit = seed.deserialize(UnitDeserializer::<DecodeError>::new());
            return unit.or_else(|error| self.expect(1).and(Err(error)));
        }
        self.only_value(|inner| seed.deserialize(inner))
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Read<V::Value> {
        self.expect(length)?;
        Elements { de: self.de, source: Source::Counted(length), index: 1 }.visit(self.at, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        self.only_value(|inner| inner.deserialize_struct("", fields, visitor))
    }
}

/// One byte of a binary. Only `u8` takes it, so a binary never passes for a list of other numbers.
pub(super) struct Byte(pub(super) u8);

impl IntoDeserializer<'_, DecodeError> for Byte {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> de::Deserializer<'de> for Byte {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Read<V::Value> {
        Err(DecodeError::new("expected a list, found a binary"))
    }

    fn deserialize_u8<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_u8(self.0)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}
