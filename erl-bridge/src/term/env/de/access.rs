//! Serde's views into a VM's lists, tuples and maps.

use std::slice::Iter;

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer as _, Visitor};

use super::{Deserializer, GaveUp, Read, State};
use crate::term::env::{Kind, Word, atoms};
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

/// The pairs of a map.
pub(super) struct Pairs<'a, 'de> {
    state: &'a mut State<'de>,
    left: std::vec::IntoIter<Word>,
}

impl<'de> Pairs<'_, 'de> {
    /// Keys of one kind stay distinct, however [`Key`] lets them be read. Keys of several need not.
    pub(super) fn visit<V: Visitor<'de>>(
        state: &mut State<'de>,
        map: Word,
        visitor: V,
    ) -> Read<V::Value> {
        let pairs = state.env.get_pairs(map).ok_or(GaveUp)?;
        let mut kinds = pairs.iter().step_by(2).map(|key| state.env.kind(*key));
        let is_simple = |kind| matches!(kind, Kind::Atom | Kind::Binary | Kind::Number);
        if kinds.next().is_some_and(|first| !is_simple(first) || kinds.any(|kind| kind != first)) {
            return Err(GaveUp);
        }
        visitor.visit_map(Pairs { state, left: pairs.into_iter() })
    }
}

impl<'de> de::MapAccess<'de> for Pairs<'_, 'de> {
    type Error = GaveUp;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let Some(key) = self.left.next() else { return Ok(None) };
        self.state.nested(key, |inner| seed.deserialize(Key(inner))).map(Some)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        let value = self.left.next().ok_or(GaveUp)?;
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
        if !raw::is_term(name) {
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

/// A map that is read as a struct. Its fields are looked up, and its other keys are gone through only
/// if it has any.
pub(super) struct Fields<'a, 'de> {
    state: &'a mut State<'de>,
    map: Word,
    atoms: &'static [Word],
    /// The fields that have not been looked up.
    names: std::iter::Zip<Iter<'static, &'static str>, Iter<'static, Word>>,
    /// How many pairs have not been given.
    left: usize,
    others: Option<Vec<Word>>,
    value: Option<Word>,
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
        let mut left = env.get_map_size(map).ok_or(GaveUp)?;
        if name.starts_with("Elixir.") {
            let tag = atoms::usual(env).r#struct;
            let module = env.get_value(map, tag).ok_or(GaveUp)?;
            if Some(module) != atoms::named(env, name) {
                return Err(GaveUp);
            }
            left -= usize::from(!atoms.contains(&tag));
        }
        let names = names.iter().zip(atoms);
        visitor.visit_map(Fields { state, map, atoms, names, left, others: None, value: None })
    }

    /// Reads the next key that is not the atom of a field, nor `__struct__`.
    #[inline(never)]
    fn other_key<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let env = self.state.env;
        let others = self.others.get_or_insert_with(|| env.get_pairs(self.map).unwrap_or_default());
        let term = loop {
            let (Some(value), Some(key)) = (others.pop(), others.pop()) else { return Ok(None) };
            if !self.atoms.contains(&key) && key != atoms::usual(env).r#struct {
                self.value = Some(value);
                break key;
            }
        };
        let visit = |text: &str| seed.deserialize(StrDeserializer::new(text)).map(Some);
        match env.get_binary(term).map(std::str::from_utf8) {
            Some(Ok(text)) => self.state.check(visit(text)),
            _ => Deserializer { state: self.state, term }.atom_text(visit),
        }
    }
}

impl<'de> de::MapAccess<'de> for Fields<'_, 'de> {
    type Error = GaveUp;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        if self.left == 0 {
            return Ok(None);
        }
        for (name, atom) in &mut self.names {
            self.value = self.state.env.get_value(self.map, *atom);
            if self.value.is_some() {
                self.left -= 1;
                return seed.deserialize(StrDeserializer::new(name)).map(Some);
            }
        }
        self.other_key(seed)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        let value = self.value.take().ok_or(GaveUp)?;
        self.state.nested(value, |inner| seed.deserialize(inner))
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
    #[cfg_attr(not(debug_assertions), inline(always))]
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
