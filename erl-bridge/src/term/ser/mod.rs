//! A serde serializer that writes terms: in the external format, or as the VM's own.
//!
//! Whatever a value's `Serialize` does, the result is a term that the VM takes, or an error. A VM
//! drops the connection that sends it anything else.

mod failure;
mod maps;
mod sink;

use std::any::type_name;
use std::panic::Location;

use serde::Serialize;
use serde::ser::{self, Error};

use self::failure::Failure;
use self::maps::{Map, Struct};
pub(super) use self::sink::Sink;
use super::store::LARGE;
use super::{Atom, EncodeError, MAX_DEPTH, put, raw, with_stack};

pub(super) type Written = Result<(), Failure>;

const MAX_ARITY: usize = (1 << 24) - 1;

#[inline]
pub(super) fn write<T: Serialize>(out: &mut impl Sink, value: &T) -> Result<(), EncodeError> {
    let mut serializer = Serializer {
        out,
        depth: 0,
        verbatim: false,
        in_key: false,
        unit_at: None,
        type_name: type_name::<T>(),
        failure: None,
    };
    let failure = value.serialize(&mut serializer).err().or(serializer.failure);
    failure.map_or(Ok(()), |failure| Err(*failure.0))
}

struct Serializer<'o, S> {
    out: &'o mut S,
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
    failure: Option<Failure>,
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

impl<'o, S: Sink> Serializer<'o, S> {
    #[inline]
    fn atom(&mut self, name: &'static str) -> Written {
        Atom::check(name)?;
        self.out.name(name)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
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
    fn remember(&mut self, failure: &Failure) {
        self.failure.get_or_insert_with(|| failure.clone());
    }

    #[cold]
    fn fail(&mut self, failure: impl Into<Failure>) -> Failure {
        let failure = failure.into();
        self.remember(&failure);
        failure
    }

    #[inline]
    fn tuple<'s>(
        &'s mut self,
        tag: Option<&'static str>,
        length: usize,
    ) -> Result<Tuple<'s, 'o, S>, Failure> {
        let arity = length.saturating_add(usize::from(tag.is_some()));
        if arity > MAX_ARITY {
            return Err(EncodeError::TooLarge.into());
        }
        let start = self.out.position();
        self.out.open_tuple(arity);
        if let Some(tag) = tag {
            self.atom(tag)?;
        }
        Ok(Tuple { serializer: self, start: Some(start), left: length })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn counted<'s>(&'s mut self, open: impl FnOnce(&mut S)) -> Counted<'s, 'o, S> {
        let start = self.out.position();
        open(self.out);
        Counted { serializer: self, start, count: 0 }
    }
}

macro_rules! integers {
    ($($method:ident $integer:ty),*) => {$(
        #[inline]
        fn $method(self, value: $integer) -> Written {
            self.out.integer(value.into())
        }
    )*};
}

impl<'s, 'o, S: Sink> ser::Serializer for &'s mut Serializer<'o, S> {
    type Ok = ();
    type Error = Failure;
    type SerializeSeq = Counted<'s, 'o, S>;
    type SerializeTuple = Tuple<'s, 'o, S>;
    type SerializeTupleStruct = Tuple<'s, 'o, S>;
    type SerializeTupleVariant = Tuple<'s, 'o, S>;
    type SerializeMap = Map<'s, 'o, S>;
    type SerializeStruct = Struct<'s, 'o, S>;
    type SerializeStructVariant = Struct<'s, 'o, S>;

    integers!(serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64);
    integers!(serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64);
    integers!(serialize_i128 i128);

    fn serialize_u128(self, value: u128) -> Written {
        if let Ok(value) = i128::try_from(value) {
            return self.out.integer(value);
        }
        let mut encoded = Vec::new();
        put::big(&mut encoded, false, &value.to_le_bytes());
        self.out.encoded(&encoded)
    }

    #[inline]
    fn serialize_bool(self, value: bool) -> Written {
        if value { self.atom("true") } else { self.atom("false") }
    }

    fn serialize_f32(self, value: f32) -> Written {
        self.serialize_f64(value.into())
    }

    #[inline]
    fn serialize_f64(self, value: f64) -> Written {
        if !value.is_finite() {
            return Err(EncodeError::NotFinite.into());
        }
        self.out.float(value);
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
        self.out.binary(value.as_bytes());
        Ok(())
    }

    fn serialize_bytes(self, value: &[u8]) -> Written {
        if std::mem::take(&mut self.verbatim) {
            return self.out.encoded(value);
        }
        if fits(value.len())? < LARGE || self.in_key {
            self.out.binary(value);
            return Ok(());
        }
        let offered = raw::offered().and_then(|term| term.binary());
        self.out.large_binary(value, offered.filter(|contents| std::ptr::eq(&**contents, value)));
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
        self.unit_at = Some(self.out.position());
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
            return self.out.term(&term);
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
        let start = self.out.position();
        self.tuple(Some(result.unwrap_or(variant)), 1)?;
        let value_at = self.out.position();
        self.unit_at = None;
        self.nested(value)?;
        match result {
            Some(tag) if self.unit_at.take() == Some(value_at) => {
                self.out.truncate(start);
                self.atom(tag)
            }
            _ => {
                self.out.close_tuple(start);
                Ok(())
            }
        }
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> Result<Counted<'s, 'o, S>, Failure> {
        Ok(self.counted(S::open_list))
    }

    fn serialize_tuple(self, length: usize) -> Result<Tuple<'s, 'o, S>, Failure> {
        // Serde sends arrays here too, and only an array can be empty.
        if length == 0 {
            ser::SerializeSeq::end(self.counted(S::open_list))?;
            return Ok(Tuple { serializer: self, start: None, left: 0 });
        }
        self.tuple(None, length)
    }

    fn serialize_tuple_struct(
        self,
        _: &'static str,
        length: usize,
    ) -> Result<Tuple<'s, 'o, S>, Failure> {
        self.tuple(None, length)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Tuple<'s, 'o, S>, Failure> {
        self.tuple(Some(variant), length)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Map<'s, 'o, S>, Failure> {
        Ok(Map::new(self))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Struct<'s, 'o, S>, Failure> {
        let mut fields = Struct::new(self, None);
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
    ) -> Result<Struct<'s, 'o, S>, Failure> {
        let tuple = self.tuple(Some(variant), 1)?.start;
        Ok(Struct::new(self, tuple))
    }
}

/// The elements of a tuple whose arity is written.
struct Tuple<'s, 'o, S> {
    serializer: &'s mut Serializer<'o, S>,
    /// An empty array has none, since it has been written as a list.
    start: Option<usize>,
    left: usize,
}

const WRONG_LENGTH: &str = "the value wrote another number of elements than it announced";

macro_rules! tuples {
    ($($kind:ident $method:ident),*) => {$(
        impl<S: Sink> ser::$kind for Tuple<'_, '_, S> {
            type Ok = ();
            type Error = Failure;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
                self.left = self.left.checked_sub(1).ok_or_else(|| Failure::custom(WRONG_LENGTH))?;
                self.serializer.nested(value)
            }

            #[inline]
            fn end(self) -> Written {
                if self.left > 0 {
                    return Err(Error::custom(WRONG_LENGTH));
                }
                if let Some(start) = self.start {
                    self.serializer.out.close_tuple(start);
                }
                Ok(())
            }
        }
    )*};
}
tuples!(SerializeTuple serialize_element, SerializeTupleStruct serialize_field);
tuples!(SerializeTupleVariant serialize_field);

/// The contents of a list or map, whose size is filled in at the end.
struct Counted<'s, 'o, S> {
    serializer: &'s mut Serializer<'o, S>,
    start: usize,
    count: usize,
}

impl<S: Sink> Counted<'_, '_, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn close_map(&mut self) -> Written {
        self.serializer.out.close_map(self.start, fits(self.count)?)
    }
}

impl<S: Sink> ser::SerializeSeq for Counted<'_, '_, S> {
    type Ok = ();
    type Error = Failure;

    #[inline]
    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.count += 1;
        self.serializer.nested(value)
    }

    #[inline]
    fn end(self) -> Written {
        self.serializer.out.close_list(self.start, fits(self.count)?);
        Ok(())
    }
}
