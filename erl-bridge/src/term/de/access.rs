//! Serde's views into a container: its elements, or its variant.

use std::any::{TypeId, type_name};
use std::borrow::Cow;
use std::marker::PhantomData;

use serde::de::value::{SeqDeserializer, StrDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer as _, Expected, IntoDeserializer, Visitor};

use super::{Deserializer, Read, mismatch};
use crate::term::token::{Name, Reader, Token, tag};
use crate::term::walk::{Item, Items};
use crate::term::{DecodeError, raw};

pub(super) enum Source<'de> {
    /// This many elements of a tuple, or pairs of a map, are left.
    Counted(usize),
    List(Items<'de>),
}

impl<'de> Source<'de> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn next(&mut self, reader: &mut Reader<'de>) -> Read<Item> {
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

    #[inline]
    pub(super) fn at_least(&self) -> usize {
        match self {
            Self::Counted(left) => *left,
            Self::List(items) => items.at_least(),
        }
    }
}

/// Whether `T` is named like `HashSet`, `BTreeSet` and `IndexSet`. Serde asks for them as for lists.
pub(super) fn is_set<T>() -> bool {
    type_name::<T>().split('<').next().is_some_and(|path| path.ends_with("Set"))
}

/// Moves from a set to the map whose keys are its members. That is a field of a `MapSet`. A set of
/// the module `sets` is such a map itself, so it counts only if `bare`.
pub(super) fn members(set: Reader<'_>, bare: bool) -> Option<Reader<'_>> {
    let map = match set.at_value("__struct__").map(Reader::peek) {
        Some(Ok(Token::Atom(module))) if module.is("Elixir.MapSet") => set.at_value("map")?,
        None if bare => set,
        _ => return None,
    };
    let mut reader = map;
    let Ok(Token::Map(pairs)) = reader.token() else { return None };
    for _ in 0..pairs {
        reader.term().ok()?;
        let Ok(Token::Nil) = reader.token() else { return None };
    }
    Some(map)
}

/// Whether a record's tag is a struct's name, as it is or in snake case.
fn names_record(tag: &str, name: &str) -> bool {
    let words = tag.chars().filter(|&letter| letter != '_');
    tag == name || words.eq(name.chars().flat_map(char::to_lowercase))
}

pub(super) struct Elements<'a, 'de> {
    de: &'a mut Deserializer<'de>,
    source: Source<'de>,
    index: usize,
    /// The elements are the keys of a map, and each is followed by `[]`.
    in_set: bool,
    /// The visitor asked for an element after the last.
    ran_out: bool,
}

impl<'a, 'de> Elements<'a, 'de> {
    #[inline]
    pub(super) fn new(de: &'a mut Deserializer<'de>, token: Token<'de>) -> Option<Self> {
        let source = match token {
            Token::Tuple(arity) => Source::Counted(arity),
            _ => Source::List(Items::of(token)?),
        };
        Some(Self { de, source, index: 0, in_set: false, ran_out: false })
    }

    /// The `count` elements that follow the tag of a tuple.
    fn after_tag(de: &'a mut Deserializer<'de>, count: usize) -> Self {
        Self { de, source: Source::Counted(count), index: 1, in_set: false, ran_out: false }
    }

    /// `at` is where the container starts.
    pub(super) fn visit<V: Visitor<'de>>(&mut self, at: Reader<'de>, visitor: V) -> Read<V::Value> {
        let value = visitor.visit_seq(&mut *self)?;
        self.de.give(self.index);
        match self.source.next(&mut self.de.reader)? {
            Item::End => Ok(value),
            _ => Err(mismatch(at, format_args!("{} elements", self.index))),
        }
    }

    /// `map` is what [`members`] found in the set that starts at `at`.
    pub(super) fn visit_set<V: Visitor<'de>>(
        de: &'a mut Deserializer<'de>,
        at: Reader<'de>,
        map: Reader<'de>,
        visitor: V,
    ) -> Read<V::Value> {
        de.reader = map;
        let source = Source::Counted(de.reader.token()?.children() / 2);
        let mut members = Self { de, source, index: 0, in_set: true, ran_out: false };
        let value = members.visit(at, visitor)?;
        members.de.reader = at;
        members.de.reader.term()?;
        Ok(value)
    }

    /// Reads the tuple at which `de` stands as a record for the struct `name`.
    #[inline(never)]
    pub(super) fn visit_record<V: Visitor<'de>>(
        de: &'a mut Deserializer<'de>,
        name: &str,
        visitor: V,
    ) -> Read<V::Value> {
        let (token, at) = de.token()?;
        if let Token::Tuple(arity @ 1..) = token
            && let Token::Atom(tag) = de.reader.token()?
            && names_record(&tag.text(), name)
        {
            return Self::after_tag(de, arity - 1).visit_fields(at, visitor);
        }
        let visitor: &dyn Expected = &visitor;
        Err(mismatch(at, format_args!("a map, a keyword list or the record for {visitor}")))
    }

    /// A record of another size has another definition, so a default does not fill it up.
    fn visit_fields<V: Visitor<'de>>(mut self, at: Reader<'de>, visitor: V) -> Read<V::Value> {
        let value = self.visit(at, visitor);
        if self.ran_out {
            return Err(mismatch(at, "a record with more fields"));
        }
        value
    }
}

impl<'de> de::SeqAccess<'de> for Elements<'_, 'de> {
    type Error = DecodeError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let value = match self.source.next(&mut self.de.reader)? {
            Item::Next => self.de.nested(|inner| seed.deserialize(inner)),
            Item::Byte(term) => self.de.elsewhere(term, seed),
            Item::End | Item::Tail => {
                self.ran_out = true;
                return Ok(None);
            }
        };
        let index = self.index;
        self.index += 1;
        if self.in_set && value.is_ok() {
            self.de.reader.term()?;
        }
        value.map(Some).map_err(|error| error.within(format_args!("[{index}]")))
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
        let at = de.reader;
        let (head, values) = match de.reader.arity() {
            Some(0) => (None, None),
            Some(arity) => (de.reader.atom(), Some(arity - 1)),
            None => (de.reader.atom(), None),
        };
        match head {
            Some(tag) if !is_result || tag.is("ok") || tag.is("error") => {
                let known = if is_result {
                    Some(if tag.is("ok") { "Ok" } else { "Err" })
                } else {
                    tag.among(variants)
                };
                Ok(Self { de, at, tag, known, is_result, values })
            }
            _ if is_result => Err(mismatch(at, "{ok, Value} or {error, Reason}")),
            _ => Err(mismatch(at, format_args!("one of {}", variants.join(", ")))),
        }
    }

    #[inline]
    fn expect(&self, values: usize) -> Read<()> {
        if self.values == Some(values) {
            Ok(())
        } else {
            Err(mismatch(self.at, format_args!("{{{}{}}}", self.tag.text(), ", _".repeat(values))))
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
        let name = StrDeserializer::<DecodeError>::new(self.de.give(&*name));
        Ok((seed.deserialize(name)?, self))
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
            // What an earlier value left in a buffer is not to be taken for this one.
            self.de.buffered(Reader::new(&[tag::NIL]));
            return seed.deserialize(Absent).or_else(|error| self.expect(1).and(Err(error)));
        }
        self.only_value(|inner| seed.deserialize(inner))
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Read<V::Value> {
        self.expect(length)?;
        Elements::after_tag(self.de, length).visit(self.at, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        let holds_pairs =
            || matches!(self.de.reader.peek(), Ok(Token::Map(_) | Token::List(_) | Token::Nil));
        match self.values {
            Some(count @ 1..) if count > 1 || fields.len() == 1 && !holds_pairs() => {
                Elements::after_tag(self.de, count).visit_fields(self.at, visitor)
            }
            _ => self.only_value(|inner| inner.deserialize_struct("", fields, visitor)),
        }
    }
}

/// The value of a bare `ok` or `error`. Only a type that can stand for nothing takes it.
struct Absent;

impl<'de> de::Deserializer<'de> for Absent {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_unit()
    }

    /// `Ok(Some(()))` is written as `ok`.
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        if typeid::of::<V::Value>() == TypeId::of::<Option<()>>() {
            return visitor.visit_some(self);
        }
        visitor.visit_none()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        if raw::is_term(name) {
            return Err(DecodeError::new("expected a value"));
        }
        if size_of::<V::Value>() == 0 {
            return visitor.visit_newtype_struct(self);
        }
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de> Deserializer<'de> {
    pub(super) fn byte_sequence<V: Visitor<'de>>(
        &mut self,
        bytes: &[u8],
        visitor: V,
    ) -> Read<V::Value> {
        if self.key_hash.is_some() {
            // As for a list of the same bytes.
            for &byte in bytes {
                self.give(byte);
            }
            self.give(bytes.len());
        }
        visit_bytes(bytes, visitor)
    }
}

/// Gives the bytes of a binary as a sequence.
pub(in crate::term) fn visit_bytes<'de, V: Visitor<'de>, E: de::Error>(
    bytes: &[u8],
    visitor: V,
) -> Result<V::Value, E> {
    let bytes = SeqDeserializer::new(bytes.iter().map(|byte| Byte(*byte, PhantomData)));
    de::Deserializer::deserialize_any(bytes, visitor)
}

/// One byte of a binary. Only `u8` takes it, so a binary never passes for a list of other numbers.
struct Byte<E>(u8, PhantomData<E>);

impl<E: de::Error> IntoDeserializer<'_, E> for Byte<E> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de, E: de::Error> de::Deserializer<'de> for Byte<E> {
    type Error = E;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, E> {
        Err(E::custom("expected a list, found a binary"))
    }

    fn deserialize_u8<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, E> {
        visitor.visit_u8(self.0)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}
