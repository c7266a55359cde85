//! Writes maps and structs, and sees to it that no key comes twice.

use std::any::TypeId;
use std::ops::Range;

use serde::Serialize;
use serde::ser::{self, Error};

use super::{Counted, Failure, Serializer, Sink, Written};
use crate::term::{Atom, EncodeError, Term};

const STRUCT: &str = "__struct__";

const OUT_OF_TURN: &str = "the value did not write a map's keys and values in turn";

/// Serde passes the names of fields and variants as `str`. Text that is data comes as a `String`
/// or behind a reference, and must never become an atom.
fn is_name<T: ?Sized>() -> bool {
    typeid::of::<T>() == TypeId::of::<str>()
}

fn text_of<T: Serialize + ?Sized>(name: &T) -> Result<String, EncodeError> {
    Term::encode(name)?.decode().map_err(EncodeError::custom)
}

/// The names that a struct has written. They are constants, so once the methods here are inlined
/// into a derived `Serialize`, the compiler does most of the comparing.
struct Names {
    first: [&'static str; 16],
    more: Vec<&'static str>,
    /// A bit for each name so far, which spares most of them the search for an equal one.
    filter: u64,
}

impl Names {
    /// Returns whether `name`, which follows `count` others, is new.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(&mut self, count: usize, name: &'static str) -> bool {
        let first = usize::from(name.bytes().next().unwrap_or_default());
        let last = usize::from(name.bytes().next_back().unwrap_or_default());
        let bit = 1 << ((name.len() + 3 * first + 7 * last) % 64);
        if self.filter & bit != 0 && self.contains(count, name) {
            return false;
        }
        self.filter |= bit;
        match self.first.get_mut(count) {
            Some(slot) => *slot = name,
            None => self.more.push(name),
        }
        true
    }

    fn contains(&self, count: usize, name: &str) -> bool {
        self.first.iter().take(count).chain(&self.more).any(|known| *known == name)
    }
}

pub(super) struct Struct<'s, 'o, S> {
    map: Counted<'s, 'o, S>,
    names: Names,
    /// The name that the struct was given.
    module: Option<&'static str>,
    /// Where the tuple of a variant starts.
    tuple: Option<usize>,
}

impl<'s, 'o, S: Sink> Struct<'s, 'o, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn new(serializer: &'s mut Serializer<'o, S>, tuple: Option<usize>) -> Self {
        let names = Names { first: [""; 16], more: Vec::new(), filter: 0 };
        Self { map: serializer.counted(S::open_map), names, module: None, tuple }
    }

    #[inline]
    pub(super) fn module(&mut self, name: &'static str) -> Written {
        self.module = Some(name);
        self.key(STRUCT)?;
        self.map.serializer.atom(name)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn key(&mut self, key: &'static str) -> Written {
        Atom::check(key)?;
        if !S::REFUSES_REPEATED_KEYS && !self.names.insert(self.map.count, key) {
            return Err(self.map.serializer.fail(EncodeError::DuplicateKey(key.into())));
        }
        self.map.count += 1;
        self.map.serializer.out.name(key)
    }

    /// The tag of `#[serde(tag = "__struct__")]`. The struct may have that name already.
    #[cold]
    fn tag(&mut self, module: &str) -> Written {
        if self.module == Some(module) {
            return Ok(());
        }
        Atom::check(module)?;
        self.key(STRUCT)?;
        self.map.serializer.out.atom(module)
    }
}

macro_rules! structs {
    ($($kind:ident),*) => {$(
        impl<S: Sink> ser::$kind for Struct<'_, '_, S> {
            type Ok = ();
            type Error = Failure;

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Written {
                if key == STRUCT && is_name::<T>() {
                    return self.tag(&text_of(value)?);
                }
                self.key(key)?;
                self.map.serializer.nested(value)
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn end(mut self) -> Written {
                self.map.close_map()?;
                if let Some(start) = self.tuple {
                    self.map.serializer.out.close_tuple(start);
                }
                Ok(())
            }
        }
    )*};
}
structs!(SerializeStruct, SerializeStructVariant);

/// A map, or a struct with a `flatten` field, which serde writes as one.
pub(super) struct Map<'s, 'o, S> {
    map: Counted<'s, 'o, S>,
    keys: Vec<Key>,
    /// It has the tag `__struct__`, so the names of its fields are atoms.
    is_struct: bool,
}

struct Key {
    place: Range<usize>,
    is_name: bool,
}

impl<'s, 'o, S: Sink> Map<'s, 'o, S> {
    pub(super) fn new(serializer: &'s mut Serializer<'o, S>) -> Self {
        Self { map: serializer.counted(S::open_map), keys: Vec::new(), is_struct: false }
    }

    fn text(&self, key: &Key) -> Option<&[u8]> {
        key.is_name.then(|| self.map.serializer.out.binary_at(key.place.clone()))?
    }

    /// Turns the names among the keys from `first` on into atoms. The tag need not come first, so
    /// some are written before it is known that they are the fields of a struct.
    fn names_to_atoms(&mut self, first: usize) -> Written {
        let mut shrunk = 0;
        for index in first..self.keys.len() {
            let place = &mut self.keys[index].place;
            *place = place.start - shrunk..place.end - shrunk;
            let Some(text) = self.text(&self.keys[index]) else { continue };
            let text = String::from_utf8_lossy(text).into_owned();
            Atom::check(&text)?;
            let place = &mut self.keys[index].place;
            let less = self.map.serializer.out.replace_with_atom(place.clone(), &text)?;
            place.end -= less;
            shrunk += less;
        }
        self.map.serializer.unit_at = None;
        Ok(())
    }

    #[inline]
    fn expect_turn(&mut self, of_value: bool) -> Written {
        if self.keys.len() != self.map.count + usize::from(of_value) {
            return Err(self.map.serializer.fail(Failure::custom(OUT_OF_TURN)));
        }
        Ok(())
    }
}

impl<S: Sink> ser::SerializeMap for Map<'_, '_, S> {
    type Ok = ();
    type Error = Failure;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Written {
        self.expect_turn(false)?;
        let serializer = &mut *self.map.serializer;
        let start = serializer.out.position();
        let outer = std::mem::replace(&mut serializer.in_key, true);
        serializer.nested(key)?;
        serializer.in_key = outer;
        self.keys.push(Key { place: start..serializer.out.position(), is_name: is_name::<T>() });
        if self.is_struct {
            let renamed = self.names_to_atoms(self.keys.len() - 1);
            return renamed.map_err(|error| self.map.serializer.fail(error));
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.expect_turn(true)?;
        self.map.count += 1;
        let last_key = || self.text(self.keys.last()?);
        if !is_name::<T>() || last_key() != Some(STRUCT.as_bytes()) {
            return self.map.serializer.nested(value);
        }
        self.is_struct = true;
        let written = self.names_to_atoms(0).and_then(|()| {
            let module = text_of(value)?;
            Atom::check(&module)?;
            self.map.serializer.out.atom(&module)
        });
        written.map_err(|error| self.map.serializer.fail(error))
    }

    /// Keys that differ in Rust can be one term.
    fn end(mut self) -> Written {
        self.expect_turn(false)?;
        match self.map.serializer.out.first_repeated(self.keys.iter().map(|key| key.place.clone()))
        {
            Some(key) => Err(EncodeError::DuplicateKey(key).into()),
            None => self.map.close_map(),
        }
    }
}
