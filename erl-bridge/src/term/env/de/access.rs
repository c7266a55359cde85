//! Serde's views into a VM's lists, tuples and maps.

use std::ops::Range;

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer as _, Visitor};

use super::{Deserializer, GaveUp, Read, State};
use crate::term::env::{Kind, Word, atoms, make_room};
use crate::term::raw;

pub(super) struct List<'a, 'de> {
    pub(super) state: &'a mut State<'de>,
    pub(super) rest: Word,
    pub(super) left: usize,
}

impl<'de> List<'_, 'de> {
    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> Read<V::Value> {
        let value = visitor.visit_seq(&mut self)?;
        if self.left == 0 { Ok(value) } else { Err(GaveUp) }
    }
}

impl<'de> de::SeqAccess<'de> for List<'_, 'de> {
    type Error = GaveUp;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        if self.left == 0 {
            return Ok(None);
        }
        let (head, tail) = self.state.env.get_cons(self.rest).ok_or(GaveUp)?;
        self.rest = tail;
        self.left -= 1;
        self.state.nested(head, |inner| seed.deserialize(inner)).map(Some)
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        Some(self.left)
    }
}

pub(super) struct Tuple<'a, 'de> {
    pub(super) state: &'a mut State<'de>,
    pub(super) rest: &'de [Word],
}

impl<'de> Tuple<'_, 'de> {
    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> Read<V::Value> {
        let value = visitor.visit_seq(&mut self)?;
        if self.rest.is_empty() { Ok(value) } else { Err(GaveUp) }
    }
}

impl<'de> de::SeqAccess<'de> for Tuple<'_, 'de> {
    type Error = GaveUp;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let Some(element) = self.rest.split_off_first() else { return Ok(None) };
        self.state.nested(*element, |inner| seed.deserialize(inner)).map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.rest.len())
    }
}

/// The pairs of a map, which lie at the end of the state's while it is read.
pub(super) struct Pairs<'a, 'de> {
    state: &'a mut State<'de>,
    left: Range<usize>,
    value: Option<Word>,
}

impl<'de> Pairs<'_, 'de> {
    #[inline]
    fn with<T>(
        state: &mut State<'de>,
        map: Word,
        read: impl FnOnce(Pairs<'_, 'de>) -> Read<T>,
    ) -> Read<T> {
        let start = state.pairs.len();
        make_room(&mut state.pairs);
        state.env.get_pairs(map, &mut state.pairs).ok_or(GaveUp)?;
        let left = start..state.pairs.len();
        let value = read(Pairs { state, left, value: None });
        state.pairs.truncate(start);
        value
    }

    /// Keys of one kind stay distinct, however [`Key`] lets them be read. Keys of several need not.
    pub(super) fn visit<V: Visitor<'de>>(
        state: &mut State<'de>,
        map: Word,
        visitor: V,
    ) -> Read<V::Value> {
        Pairs::with(state, map, |pairs| {
            let keys = pairs.state.pairs[pairs.left.clone()].iter().step_by(2);
            let mut kinds = keys.map(|key| pairs.state.env.kind(*key));
            match kinds.next() {
                None => visitor.visit_map(pairs),
                Some(first @ (Kind::Atom | Kind::Binary | Kind::Number))
                    if kinds.all(|kind| kind == first) =>
                {
                    visitor.visit_map(pairs)
                }
                Some(_) => Err(GaveUp),
            }
        })
    }

    #[inline]
    fn next_key(&mut self) -> Option<Word> {
        let &[key, value, ..] = self.state.pairs.get(self.left.clone())? else { return None };
        self.left.start += 2;
        self.value = Some(value);
        Some(key)
    }
}

impl<'de> de::MapAccess<'de> for Pairs<'_, 'de> {
    type Error = GaveUp;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let Some(key) = self.next_key() else { return Ok(None) };
        self.state.nested(key, |inner| seed.deserialize(Key(inner))).map(Some)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        let value = self.value.take().ok_or(GaveUp)?;
        self.state.nested(value, |inner| seed.deserialize(inner))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.left.len() / 2)
    }
}

/// The key of a map, for the types that read distinct terms of one kind as distinct values.
struct Key<'a, 'de>(Deserializer<'a, 'de>);

macro_rules! as_any_value {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
            self.0.$method(visitor)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Key<'_, 'de> {
    type Error = GaveUp;

    as_any_value! {
        deserialize_any deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        if self.0.state.env.kind(self.0.term) == Kind::Atom {
            return self.0.atom_text(|text| visitor.visit_str(text));
        }
        self.0.deserialize_str(visitor)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        if name != raw::TERM {
            return self.0.state.give_up();
        }
        self.0.deserialize_newtype_struct(name, visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i128 u128 f32 f64 char bytes byte_buf option unit unit_struct seq tuple tuple_struct map
        struct enum identifier ignored_any
    }
}

impl Deserializer<'_, '_> {
    /// Visits the text of an atom that is ASCII.
    #[inline(never)]
    fn atom_text<T>(self, visit: impl FnOnce(&str) -> Read<T>) -> Read<T> {
        let mut buffer = [0; 256];
        let text = self.state.env.get_atom(self.term, &mut buffer).filter(|text| text.is_ascii());
        let text = text.and_then(|text| std::str::from_utf8(text).ok());
        self.state.check(text.ok_or(GaveUp).and_then(visit))
    }
}

/// The pairs of a map that is read as a struct.
pub(super) struct Fields<'a, 'de> {
    pairs: Pairs<'a, 'de>,
    names: &'static [&'static str],
    atoms: &'static [Word],
}

impl<'de> Fields<'_, 'de> {
    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(
        state: &mut State<'de>,
        map: Word,
        name: &'static str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        let env = state.env;
        let atoms = atoms::all(env, names).ok_or(GaveUp)?;
        Pairs::with(state, map, |pairs| {
            if name.starts_with("Elixir.") {
                let tag = [atoms::usual(env).r#struct, atoms::named(env, name).ok_or(GaveUp)?];
                if !pairs.state.pairs[pairs.left.clone()].as_chunks().0.contains(&tag) {
                    return Err(GaveUp);
                }
            }
            visitor.visit_map(Fields { pairs, names, atoms })
        })
    }

    /// Reads a key that is not the atom of a field, and the keys after it if it is `__struct__`.
    #[inline(never)]
    fn other_key<S: DeserializeSeed<'de>>(
        &mut self,
        term: Word,
        seed: S,
    ) -> Read<Option<S::Value>> {
        let state = &mut *self.pairs.state;
        if term == atoms::usual(state.env).r#struct {
            return de::MapAccess::next_key_seed(self, seed);
        }
        let visit = |text: &str| seed.deserialize(StrDeserializer::new(text)).map(Some);
        match state.env.get_binary(term).map(std::str::from_utf8) {
            Some(Ok(text)) => state.check(visit(text)),
            _ => Deserializer { state, term }.atom_text(visit),
        }
    }
}

impl<'de> de::MapAccess<'de> for Fields<'_, 'de> {
    type Error = GaveUp;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let Some(key) = self.pairs.next_key() else { return Ok(None) };
        match self.atoms.iter().zip(self.names).find(|(atom, _)| **atom == key) {
            Some((_, name)) => seed.deserialize(StrDeserializer::new(name)).map(Some),
            None => self.other_key(key, seed),
        }
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        self.pairs.next_value_seed(seed)
    }
}

/// An atom, or a tuple that starts with one.
pub(super) struct Variant<'a, 'de> {
    state: &'a mut State<'de>,
    name: &'static str,
    /// The elements that follow the tag; `None` for a bare atom.
    values: Option<&'de [Word]>,
}

impl<'a, 'de> Variant<'a, 'de> {
    #[inline]
    pub(super) fn new(
        state: &'a mut State<'de>,
        term: Word,
        name: &str,
        variants: &'static [&'static str],
    ) -> Option<Self> {
        let env = state.env;
        let (tag, values) = match env.get_tuple(term) {
            Some(elements) => elements.split_first().map(|(tag, values)| (*tag, Some(values)))?,
            None => (term, None),
        };
        let index = if name == "Result" && variants == ["Ok", "Err"] {
            let usual = atoms::usual(env);
            [usual.ok, usual.error].iter().position(|atom| *atom == tag)?
        } else {
            atoms::all(env, variants)?.iter().position(|atom| *atom == tag)?
        };
        Some(Self { state, name: variants.get(index)?, values })
    }
}

impl<'de> de::EnumAccess<'de> for Variant<'_, 'de> {
    type Error = GaveUp;
    type Variant = Self;

    #[inline]
    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::new(self.name))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_, 'de> {
    type Error = GaveUp;

    fn unit_variant(self) -> Read<()> {
        if self.values.is_none() { Ok(()) } else { self.state.give_up() }
    }

    #[inline]
    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<S::Value> {
        let Some(&[value]) = self.values else { return self.state.give_up() };
        self.state.nested(value, |inner| seed.deserialize(inner))
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Read<V::Value> {
        match self.values {
            Some(rest) if rest.len() == length => Tuple { state: self.state, rest }.visit(visitor),
            _ => self.state.give_up(),
        }
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        let Some(&[value]) = self.values else { return self.state.give_up() };
        self.state.nested(value, |inner| inner.deserialize_struct("", fields, visitor))
    }
}
