//! Finds out what a `Deserialize` asks for at one place in its type.
//!
//! The tracer leads the type down a path, notes the request that it meets there, and fails. No
//! value of the whole type is made, so a part that would refuse a sample hides none of the others.

use std::any::{TypeId, type_name};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::Deserialize;
use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, Visitor};

use super::Interface;
use super::sample::{Fields, Sample, Stop, Variant};
use crate::term::put::build;
use crate::term::{self, Term};

/// Describes a type that is read as a raw term.
type Offer = fn(&mut Interface) -> Term;
type Names = &'static [&'static str];

#[derive(Clone, Copy)]
pub(super) enum Step {
    /// Into the element, field or variant of this index. A map has its key at 0 and its value at 1.
    Into(usize),
    /// Asks whether a struct can do without this field.
    Without(usize),
}

/// A type that has a name of its own.
#[derive(Clone, Copy)]
pub(super) struct Named {
    pub(super) name: &'static str,
    pub(super) id: TypeId,
}

pub(super) enum Found {
    Leaf(Term),
    Offered(Offer),
    Option,
    List,
    Map,
    Tuple(Option<Named>, usize),
    Newtype(Named),
    Struct(Named, Names),
    Enum(Named, Names),
    UnitVariant,
    NewtypeVariant,
    TupleVariant(usize),
    StructVariant(Names),
    Required,
}

thread_local! {
    static OFFERED: Cell<Option<Offer>> = const { Cell::new(None) };
}

/// Lets a type that is read as a raw term describe itself. Its `Deserialize` calls this first.
pub(crate) fn offer<'de, D: Deserializer<'de>>(describe: Offer) {
    if typeid::of::<D>() == TypeId::of::<Tracer<'static>>() {
        OFFERED.set(Some(describe));
    }
}

pub(super) type Trace = fn(&[Step]) -> Option<Found>;

pub(super) fn trace<T: Deserialize<'static>>(path: &[Step]) -> Option<Found> {
    let mut found = None;
    // A user's conversion may panic on a sample, which only leaves this place unknown.
    let _ = catch_unwind(AssertUnwindSafe(|| {
        T::deserialize(Tracer { path, found: &mut found }).is_ok()
    }));
    found
}

struct Tracer<'a> {
    path: &'a [Step],
    found: &'a mut Option<Found>,
}

impl Tracer<'_> {
    fn end<T>(self, found: Found) -> Result<T, Stop> {
        *self.found = Some(found);
        Err(Stop::Other)
    }

    /// Notes `here` if the path has ended, and else gives the index to go into.
    fn descend(self, here: Found) -> Result<(usize, Self), Stop> {
        match self.path {
            [Step::Into(index), path @ ..] => Ok((*index, Self { path, found: self.found })),
            _ => self.end(here),
        }
    }

    fn elements<'de, V: Visitor<'de>>(self, here: Found, visitor: V) -> Result<V::Value, Stop> {
        let (before, tracer) = self.descend(here)?;
        visitor.visit_seq(Parts { before, key: None, tracer: Some(tracer) })
    }

    fn fields<'de, V: Visitor<'de>>(
        self,
        here: Found,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        if let [Step::Without(index)] = *self.path {
            // serde names the first field that it misses, so only the earlier ones are given.
            return match visitor.visit_map(Fields::new(&fields[..index])) {
                Err(Stop::Missing(field)) if field == fields[index] => self.end(Found::Required),
                _ => Err(Stop::Other),
            };
        }
        let (index, tracer) = self.descend(here)?;
        visitor.visit_map(Parts { before: 0, key: Some(fields[index]), tracer: Some(tracer) })
    }
}

fn named<T>(name: &'static str) -> Named {
    Named { name, id: typeid::of::<T>() }
}

fn range(least: i64, most: i64) -> Term {
    build(("range", least, most))
}

/// The types of `term`, which all ask for a raw term.
fn raw<T>() -> Term {
    let known = [
        (TypeId::of::<term::Atom>(), "atom"),
        (TypeId::of::<term::BigInt>(), "integer"),
        (TypeId::of::<term::Binary>(), "binary"),
        (TypeId::of::<term::Pid>(), "pid"),
        (TypeId::of::<term::Reference>(), "reference"),
        (TypeId::of::<term::Date>(), "date"),
        (TypeId::of::<term::Time>(), "time"),
        (TypeId::of::<term::NaiveDateTime>(), "naive_date_time"),
        (TypeId::of::<term::DateTime>(), "date_time"),
    ];
    known.iter().find(|(id, _)| *id == typeid::of::<T>()).map_or("any", |(_, name)| name).into()
}

macro_rules! leaves {
    ($($($method:ident)* => $shape:expr,)*) => {$($(
        fn $method<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Stop> {
            self.end(Found::Leaf($shape.into()))
        }
    )*)*};
}

impl<'de> Deserializer<'de> for Tracer<'_> {
    type Error = Stop;

    leaves! {
        deserialize_any deserialize_identifier deserialize_ignored_any => "any",
        deserialize_bool => "boolean",
        deserialize_i8 => range(i8::MIN.into(), i8::MAX.into()),
        deserialize_i16 => range(i16::MIN.into(), i16::MAX.into()),
        deserialize_u8 => range(0, u8::MAX.into()),
        deserialize_u16 => range(0, u16::MAX.into()),
        deserialize_i32 deserialize_i64 deserialize_i128 => "integer",
        deserialize_u32 deserialize_u64 deserialize_u128 => "non_neg_integer",
        deserialize_f32 deserialize_f64 => "float",
        deserialize_char => "char",
        deserialize_str deserialize_string => "string",
        deserialize_bytes deserialize_byte_buf => "binary",
        deserialize_unit => build(("literal", "ok")),
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_some(self.descend(Found::Option)?.1)
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        _: V,
    ) -> Result<V::Value, Stop> {
        self.end(Found::Leaf(build(("literal", name))))
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        if term::raw::is_term(name) {
            return self.end(
                OFFERED.take().map_or_else(|| Found::Leaf(raw::<V::Value>()), Found::Offered),
            );
        }
        if name == "Keyword" && type_name::<V::Value>().starts_with("erl_bridge::") {
            return self.end(Found::Leaf("keyword".into()));
        }
        visitor.visit_newtype_struct(self.descend(Found::Newtype(named::<V::Value>(name)))?.1)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.elements(Found::List, visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.elements(Found::Tuple(None, length), visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.elements(Found::Tuple(Some(named::<V::Value>(name)), length), visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        let (before, tracer) = self.descend(Found::Map)?;
        visitor.visit_map(Parts { before, key: None, tracer: Some(tracer) })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.fields(Found::Struct(named::<V::Value>(name), fields), fields, visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        let (index, tracer) = self.descend(Found::Enum(named::<V::Value>(name), variants))?;
        visitor.visit_enum(Variant(variants[index], tracer))
    }
}

impl<'de> de::VariantAccess<'de> for Tracer<'_> {
    type Error = Stop;

    fn unit_variant(self) -> Result<(), Stop> {
        self.end(Found::UnitVariant)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Stop> {
        seed.deserialize(self.descend(Found::NewtypeVariant)?.1)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Stop> {
        self.elements(Found::TupleVariant(length), visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: Names, visitor: V) -> Result<V::Value, Stop> {
        self.fields(Found::StructVariant(fields), fields, visitor)
    }
}

/// Gives samples for the parts before the one that is traced.
struct Parts<'a> {
    before: usize,
    key: Option<&'static str>,
    tracer: Option<Tracer<'a>>,
}

impl Parts<'_> {
    fn next<'de, S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Stop> {
        if let Some(key) = self.key.take() {
            return seed.deserialize(StrDeserializer::new(key));
        }
        if let Some(before) = self.before.checked_sub(1) {
            self.before = before;
            return seed.deserialize(Sample::default());
        }
        seed.deserialize(self.tracer.take().ok_or(Stop::Other)?)
    }
}

impl<'de> de::SeqAccess<'de> for Parts<'_> {
    type Error = Stop;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Stop> {
        self.next(seed).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_> {
    type Error = Stop;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Stop> {
        self.next(seed).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Stop> {
        self.next(seed)
    }
}
