//! A serde serializer that writes the external term format.
//!
//! Whatever a value's `Serialize` does, the result is a term that the VM takes, or an error. A VM
//! drops the connection that sends it anything else.

mod maps;

use std::any::type_name;
use std::panic::Location;

use bytes::Bytes;
use serde::Serialize;
use serde::ser::{self, Error};

use self::maps::{Map, Struct};
use super::put::{self, Put};
use super::store::LARGE;
use super::token::tag;
use super::{Atom, EncodeError, MAX_DEPTH, gather, raw, with_stack};

type Written = Result<(), EncodeError>;

const MAX_ARITY: usize = (1 << 24) - 1;

pub(super) fn write<T: Serialize>(out: &mut Vec<u8>, value: &T) -> Written {
    let mut serializer = Serializer {
        out,
        depth: 0,
        verbatim: false,
        in_key: false,
        unit_at: None,
        type_name: type_name::<T>(),
        failure: None,
    };
    value.serialize(&mut serializer)?;
    serializer.failure.map_or(Ok(()), |error| Err(*error))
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
    /// The type of the value that was begun last.
    type_name: &'static str,
    /// A part that failed is half written, even if the value around it ignores the error.
    failure: Option<Box<EncodeError>>,
}

/// Whether `serialize_unit` was called for JSON's null, which serde does not tell from `()`.
///
/// The type says so for a `serde_json::Value` and for a pointer to one. A `transparent` or
/// `untagged` type hides the value that it holds, and then only the calling file does.
fn is_json_null(type_name: &str, caller: &Location<'_>) -> bool {
    const VALUE: &str = "serde_json::value::Value";
    let is_pointer = |path: &str| path.starts_with("alloc::") || path.starts_with("core::");
    let mut paths = type_name.split(['&', '<', '>', ',', ' ']).filter(|word| word.contains("::"));
    let by_type =
        type_name.len() >= VALUE.len() && paths.find(|path| !is_pointer(path)) == Some(VALUE);
    let package =
        caller.file().strip_suffix("/src/value/ser.rs").and_then(|path| path.rsplit('/').next());
    by_type || package.is_some_and(|package| package.contains("serde_json"))
}

#[inline]
fn fits(size: usize) -> Result<usize, EncodeError> {
    u32::try_from(size).map(|_| size).map_err(|_| EncodeError::TooLarge)
}

impl<'o> Serializer<'o> {
    #[inline]
    fn atom(&mut self, text: &str) -> Written {
        Atom::check(text)?;
        put::atom(self.out, text);
        Ok(())
    }

    #[inline]
    fn nested<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        if self.depth == MAX_DEPTH {
            return Err(self.fail(EncodeError::TooDeep));
        }
        self.depth += 1;
        self.type_name = type_name::<T>();
        let written = with_stack(self.depth, || value.serialize(&mut *self));
        self.depth -= 1;
        written.inspect_err(|error| self.remember(error))
    }

    #[cold]
    fn remember(&mut self, error: &EncodeError) {
        self.failure.get_or_insert_with(|| Box::new(error.clone()));
    }

    #[cold]
    fn fail(&mut self, error: EncodeError) -> EncodeError {
        self.remember(&error);
        error
    }

    #[inline]
    fn tuple<'s>(
        &'s mut self,
        tag: Option<&str>,
        length: usize,
    ) -> Result<Tuple<'s, 'o>, EncodeError> {
        let arity = length.saturating_add(usize::from(tag.is_some()));
        if arity > MAX_ARITY {
            return Err(EncodeError::TooLarge);
        }
        put::tuple(self.out, arity);
        if let Some(tag) = tag {
            self.atom(tag)?;
        }
        Ok(Tuple { serializer: self, left: length })
    }

    #[inline]
    fn counted<'s>(&'s mut self, tag: u8) -> Counted<'s, 'o> {
        let start = self.out.len();
        put::header(self.out, tag, 0);
        Counted { serializer: self, start, count: 0 }
    }
}

macro_rules! integers {
    ($($method:ident $integer:ty),*) => {$(
        #[inline]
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
    type SerializeMap = Map<'s, 'o>;
    type SerializeStruct = Struct<'s, 'o>;
    type SerializeStructVariant = Struct<'s, 'o>;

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

    #[inline]
    fn serialize_bool(self, value: bool) -> Written {
        self.atom(if value { "true" } else { "false" })
    }

    fn serialize_f32(self, value: f32) -> Written {
        self.serialize_f64(value.into())
    }

    #[inline]
    fn serialize_f64(self, value: f64) -> Written {
        if !value.is_finite() {
            return Err(EncodeError::NotFinite);
        }
        put::float(self.out, value);
        Ok(())
    }

    fn serialize_char(self, value: char) -> Written {
        self.serialize_u32(value.into())
    }

    #[inline]
    fn serialize_str(self, value: &str) -> Written {
        if value.len() >= LARGE || self.verbatim {
            return self.serialize_bytes(value.as_bytes());
        }
        put::binary(self.out, value.as_bytes());
        Ok(())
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

    #[inline]
    fn serialize_none(self) -> Written {
        self.atom("nil")
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        self.nested(value)
    }

    #[track_caller]
    fn serialize_unit(self) -> Written {
        if is_json_null(self.type_name, Location::caller()) {
            return self.atom("nil");
        }
        self.unit_at = Some(self.out.len());
        self.atom("ok")
    }

    fn serialize_unit_struct(self, name: &'static str) -> Written {
        self.atom(name)
    }

    #[inline]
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

    #[inline]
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

    fn serialize_map(self, _: Option<usize>) -> Result<Map<'s, 'o>, EncodeError> {
        Ok(Map::new(self))
    }

    #[inline]
    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Struct<'s, 'o>, EncodeError> {
        let mut fields = Struct::new(self);
        if name.starts_with("Elixir.") {
            fields.module(name)?;
        }
        Ok(fields)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Struct<'s, 'o>, EncodeError> {
        self.tuple(Some(variant), 1)?;
        Ok(Struct::new(self))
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
}

impl Counted<'_, '_> {
    #[inline]
    fn close(&mut self) -> Written {
        fits(self.count).map(|count| put::set_size(self.serializer.out, self.start, count))
    }
}

impl ser::SerializeSeq for Counted<'_, '_> {
    type Ok = ();
    type Error = EncodeError;

    #[inline]
    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.count += 1;
        self.serializer.nested(value)
    }

    #[inline]
    fn end(mut self) -> Written {
        self.close()?;
        if self.count == 0 {
            self.serializer.out.truncate(self.start);
        }
        self.serializer.out.push(tag::NIL);
        Ok(())
    }
}
