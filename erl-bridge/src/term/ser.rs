//! A serde serializer that writes the external term format.

use std::ops::Range;

use bytes::Bytes;
use serde::Serialize;
use serde::ser::{self, Error};

use super::put::{self, Put};
use super::store::LARGE;
use super::token::tag;
use super::{Atom, EncodeError, MAX_DEPTH, Term, compare, gather, raw, with_stack};

type Written = Result<(), EncodeError>;

pub(super) fn write(out: &mut Vec<u8>, value: &impl Serialize) -> Written {
    value.serialize(&mut Serializer {
        out,
        depth: 0,
        verbatim: false,
        in_key: false,
        unit_at: None,
    })
}

struct Serializer<'o> {
    out: &'o mut Vec<u8>,
    depth: usize,
    /// The next bytes are an encoded term, not a binary.
    verbatim: bool,
    /// Keys are compared in the buffer, so all of their bytes must be there.
    in_key: bool,
    /// Where `()` was last written, so that `Ok(())` can shrink to `ok`.
    unit_at: Option<usize>,
}

fn fits(size: usize) -> Result<usize, EncodeError> {
    u32::try_from(size).map(|_| size).map_err(|_| EncodeError::TooLarge)
}

impl<'o> Serializer<'o> {
    fn atom(&mut self, text: &str) -> Written {
        Atom::check(text)?;
        put::atom(self.out, text);
        Ok(())
    }

    fn nested<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        if self.depth == MAX_DEPTH {
            return Err(EncodeError::TooDeep);
        }
        self.depth += 1;
        let written = with_stack(self.depth, || value.serialize(&mut *self));
        self.depth -= 1;
        written
    }

    fn tuple<'s>(
        &'s mut self,
        tag: Option<&str>,
        length: usize,
    ) -> Result<Tuple<'s, 'o>, EncodeError> {
        put::tuple(self.out, fits(length + usize::from(tag.is_some()))?);
        tag.map_or(Ok(()), |tag| self.atom(tag))?;
        Ok(Tuple { serializer: self, left: length })
    }

    fn counted<'s>(&'s mut self, tag: u8) -> Counted<'s, 'o> {
        let start = self.out.len();
        put::header(self.out, tag, 0);
        Counted { serializer: self, start, count: 0, keys: Vec::new() }
    }
}

macro_rules! integers {
    ($($method:ident $integer:ty),*) => {$(
        fn $method(self, value: $integer) -> Written {
            put::integer(self.out, value.into());
            Ok(())
        }
    )*};
}

impl<'s, 'o> ser::Serializer for &'s mut Serializer<'o> {
    type Ok = ();
    type Error = EncodeError;
    type SerializeSeq = Counted<'s, 'o>;
    type SerializeTuple = Tuple<'s, 'o>;
    type SerializeTupleStruct = Tuple<'s, 'o>;
    type SerializeTupleVariant = Tuple<'s, 'o>;
    type SerializeMap = Counted<'s, 'o>;
    type SerializeStruct = Counted<'s, 'o>;
    type SerializeStructVariant = Counted<'s, 'o>;

    integers!(serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64);
    integers!(serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64);
    integers!(serialize_i128 i128);

    fn serialize_u128(self, value: u128) -> Written {
        match i128::try_from(value) {
            Ok(value) => put::integer(self.out, value),
            Err(_) => put::big(self.out, false, &value.to_le_bytes()),
        }
        Ok(())
    }

    fn serialize_bool(self, value: bool) -> Written {
        self.atom(if value { "true" } else { "false" })
    }

    fn serialize_f32(self, value: f32) -> Written {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(self, value: f64) -> Written {
        value.is_finite().then(|| put::float(self.out, value)).ok_or(EncodeError::NotFinite)
    }

    fn serialize_char(self, value: char) -> Written {
        self.serialize_u32(value.into())
    }

    fn serialize_str(self, value: &str) -> Written {
        self.serialize_bytes(value.as_bytes())
    }

    fn serialize_bytes(self, value: &[u8]) -> Written {
        if std::mem::take(&mut self.verbatim) {
            self.out.extend_from_slice(value);
            return Ok(());
        }
        if fits(value.len())? < LARGE || self.in_key {
            put::binary(self.out, value);
            return Ok(());
        }
        let offered = raw::offered().and_then(|term| term.binary());
        let contents = offered.filter(|contents| std::ptr::eq(&**contents, value));
        put::header(self.out, tag::BINARY, value.len());
        gather::contents(self.out, &contents.unwrap_or_else(|| Bytes::copy_from_slice(value)));
        Ok(())
    }

    fn serialize_none(self) -> Written {
        self.atom("nil")
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        self.nested(value)
    }

    fn serialize_unit(self) -> Written {
        self.unit_at = Some(self.out.len());
        self.atom("ok")
    }

    fn serialize_unit_struct(self, name: &'static str) -> Written {
        self.atom(name)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Written {
        self.atom(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Written {
        if name != raw::TERM {
            return self.nested(value);
        }
        if let Some(term) = raw::offered().filter(|_| !self.in_key) {
            term.put(self.out);
            return Ok(());
        }
        self.verbatim = true;
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Written {
        let result = match (name, variant) {
            ("Result", "Ok") => Some("ok"),
            ("Result", "Err") => Some("error"),
            _ => None,
        };
        let start = self.out.len();
        self.tuple(Some(result.unwrap_or(variant)), 1)?;
        let value_at = self.out.len();
        self.nested(value)?;
        match result {
            Some(tag) if self.unit_at.take() == Some(value_at) => {
                self.out.truncate(start);
                self.atom(tag)
            }
            _ => Ok(()),
        }
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Counted<'s, 'o>, EncodeError> {
        Ok(self.counted(tag::LIST))
    }

    fn serialize_tuple(self, length: usize) -> Result<Tuple<'s, 'o>, EncodeError> {
        // Serde sends arrays here too, and only an array can be empty.
        if length == 0 {
            self.out.push(tag::NIL);
            return Ok(Tuple { serializer: self, left: 0 });
        }
        self.tuple(None, length)
    }

    fn serialize_tuple_struct(
        self,
        _: &'static str,
        length: usize,
    ) -> Result<Tuple<'s, 'o>, EncodeError> {
        self.tuple(None, length)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Tuple<'s, 'o>, EncodeError> {
        self.tuple(Some(variant), length)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Counted<'s, 'o>, EncodeError> {
        Ok(self.counted(tag::MAP))
    }

    fn serialize_struct(
        self,
        name: &'static str,
        _: usize,
    ) -> Result<Counted<'s, 'o>, EncodeError> {
        let mut map = self.counted(tag::MAP);
        if name.starts_with("Elixir.") {
            map.serializer.atom("__struct__")?;
            map.serializer.atom(name)?;
            map.count += 1;
        }
        Ok(map)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Counted<'s, 'o>, EncodeError> {
        self.tuple(Some(variant), 1)?;
        Ok(self.counted(tag::MAP))
    }
}

/// The elements of a tuple whose arity is written.
struct Tuple<'s, 'o> {
    serializer: &'s mut Serializer<'o>,
    left: usize,
}

const WRONG_LENGTH: &str = "the value wrote another number of elements than it announced";

macro_rules! tuples {
    ($($kind:ident $method:ident),*) => {$(
        impl ser::$kind for Tuple<'_, '_> {
            type Ok = ();
            type Error = EncodeError;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
                self.left = self.left.checked_sub(1).ok_or_else(|| Error::custom(WRONG_LENGTH))?;
                self.serializer.nested(value)
            }

            fn end(self) -> Written {
                if self.left == 0 { Ok(()) } else { Err(Error::custom(WRONG_LENGTH)) }
            }
        }
    )*};
}
tuples!(SerializeTuple serialize_element, SerializeTupleStruct serialize_field);
tuples!(SerializeTupleVariant serialize_field);

/// The contents of a list or map, whose size is filled in at the end.
struct Counted<'s, 'o> {
    serializer: &'s mut Serializer<'o>,
    start: usize,
    count: usize,
    keys: Vec<Range<usize>>,
}

impl Counted<'_, '_> {
    fn close(&mut self) -> Written {
        fits(self.count).map(|count| put::set_size(self.serializer.out, self.start, count))
    }
}

impl ser::SerializeSeq for Counted<'_, '_> {
    type Ok = ();
    type Error = EncodeError;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.count += 1;
        self.serializer.nested(value)
    }

    fn end(mut self) -> Written {
        self.close()?;
        if self.count == 0 {
            self.serializer.out.truncate(self.start);
        }
        self.serializer.out.push(tag::NIL);
        Ok(())
    }
}

impl ser::SerializeMap for Counted<'_, '_> {
    type Ok = ();
    type Error = EncodeError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Written {
        let start = self.serializer.out.len();
        let outer = std::mem::replace(&mut self.serializer.in_key, true);
        self.serializer.nested(key)?;
        self.serializer.in_key = outer;
        self.keys.push(start..self.serializer.out.len());
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.count += 1;
        self.serializer.nested(value)
    }

    /// Keys that differ in Rust can be one term, and the BEAM drops a connection that sends such a map.
    fn end(mut self) -> Written {
        if self.count != self.keys.len() {
            return Err(Error::custom(WRONG_LENGTH));
        }
        let keys = self.keys.iter().map(|key| &self.serializer.out[key.clone()]);
        match compare::first_repeated(keys) {
            Some(key) => Err(EncodeError::DuplicateKey(Term::copied(key))),
            None => self.close(),
        }
    }
}

macro_rules! structs {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Counted<'_, '_> {
            type Ok = ();
            type Error = EncodeError;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Written {
                self.count += 1;
                self.serializer.atom(key)?;
                self.serializer.nested(value)
            }

            fn end(mut self) -> Written {
                self.close()
            }
        }
    )*};
}
structs!(SerializeStruct, SerializeStructVariant);
