//! Any value of serde's data model, as the BEAM describes it. It makes just the calls that it names.

use erl_bridge::term::Binary;
use erl_bridge::{Atom, Term};
use serde::ser::{SerializeMap, SerializeSeq, SerializeStruct, SerializeStructVariant};
use serde::ser::{SerializeTuple, SerializeTupleStruct, SerializeTupleVariant};
use serde::{Deserialize, Serialize, Serializer};

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Model {
    Bool(bool),
    Signed(i128),
    Unsigned(u128),
    /// The bits of an `f64`.
    Float(u64),
    Char(char),
    Str(String),
    Bytes(Binary),
    Term(Term),
    None,
    Some(Box<Model>),
    Unit,
    UnitStruct(String),
    UnitVariant(String),
    NewtypeStruct(Box<Model>),
    NewtypeVariant(String, Box<Model>),
    Seq(Vec<Model>),
    /// A sequence that goes on after an element has failed.
    CarelessSeq(Vec<Model>),
    /// It announces this length.
    Tuple(usize, Vec<Model>),
    TupleStruct(Vec<Model>),
    TupleVariant(String, Vec<Model>),
    Map(Vec<(Model, Model)>),
    /// A map that writes each value before its key.
    BackwardMap(Vec<(Model, Model)>),
    Struct(Atom, Vec<(String, Model)>),
    StructVariant(String, Vec<(String, Model)>),
}

/// Serde wants names that live for ever.
fn name(text: &str) -> &'static str {
    text.to_owned().leak()
}

impl Serialize for Model {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Bool(value) => out.serialize_bool(*value),
            Self::Signed(value) => out.serialize_i128(*value),
            Self::Unsigned(value) => out.serialize_u128(*value),
            Self::Float(bits) => out.serialize_f64(f64::from_bits(*bits)),
            Self::Char(value) => out.serialize_char(*value),
            Self::Str(text) => out.serialize_str(text),
            Self::Bytes(bytes) => bytes.serialize(out),
            Self::Term(term) => term.serialize(out),
            Self::None => out.serialize_none(),
            Self::Some(value) => out.serialize_some(value),
            Self::Unit => out.serialize_unit(),
            Self::UnitStruct(text) => out.serialize_unit_struct(name(text)),
            Self::UnitVariant(tag) => out.serialize_unit_variant("Enum", 0, name(tag)),
            Self::NewtypeStruct(value) => out.serialize_newtype_struct("Newtype", value),
            Self::NewtypeVariant(tag, value) => {
                out.serialize_newtype_variant("Enum", 0, name(tag), value)
            }
            Self::Seq(elements) => out.collect_seq(elements),
            Self::CarelessSeq(elements) => {
                let mut seq = out.serialize_seq(None)?;
                for element in elements {
                    let _ = seq.serialize_element(element);
                }
                seq.end()
            }
            Self::Tuple(length, elements) => {
                let mut tuple = out.serialize_tuple(*length)?;
                elements.iter().try_for_each(|element| tuple.serialize_element(element))?;
                tuple.end()
            }
            Self::TupleStruct(fields) => {
                let mut tuple = out.serialize_tuple_struct("Tuple", fields.len())?;
                fields.iter().try_for_each(|field| tuple.serialize_field(field))?;
                tuple.end()
            }
            Self::TupleVariant(tag, fields) => {
                let mut tuple = out.serialize_tuple_variant("Enum", 0, name(tag), fields.len())?;
                fields.iter().try_for_each(|field| tuple.serialize_field(field))?;
                tuple.end()
            }
            Self::Map(pairs) => out.collect_map(pairs.iter().map(|(key, value)| (key, value))),
            Self::BackwardMap(pairs) => {
                let mut map = out.serialize_map(None)?;
                for (key, value) in pairs {
                    map.serialize_value(value)?;
                    map.serialize_key(key)?;
                }
                map.end()
            }
            Self::Struct(module, fields) => {
                let mut map = out.serialize_struct(name(module.as_str()), fields.len())?;
                fields.iter().try_for_each(|(key, value)| map.serialize_field(name(key), value))?;
                map.end()
            }
            Self::StructVariant(tag, fields) => {
                let mut map = out.serialize_struct_variant("Enum", 0, name(tag), fields.len())?;
                fields.iter().try_for_each(|(key, value)| map.serialize_field(name(key), value))?;
                map.end()
            }
        }
    }
}
