//! Serde's view into a map, a keyword list or a proplist.

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Visitor};

use super::access::Source;
use super::key::Key;
use super::{Deserializer, Read, mismatch, place};
use crate::term::token::{Reader, Token, tag};
use crate::term::walk::{Item, Items};
use crate::term::{DecodeError, Term, display};

/// The value of a proplist's bare atom.
const TRUE: &[u8] = &[tag::SMALL_ATOM, 4, b't', b'r', b'u', b'e'];

/// What the pairs are read as.
#[derive(Clone, Copy)]
pub(super) enum Wanted {
    /// A struct with these fields, to which `__struct__` is no field.
    Struct(&'static [&'static str]),
    /// A map, or a struct with a `flatten` field.
    Map,
    /// The type does not say. With `names`, it is given every key as the name of a field.
    Any { names: bool },
}

/// The pairs of a map, a keyword list or a proplist.
pub(super) struct Entries<'a, 'de> {
    de: &'a mut Deserializer<'de>,
    source: Source<'de>,
    /// Where the map or list starts.
    at: &'de [u8],
    wanted: Wanted,
    /// In a list the first of two equal keys counts, as for `Keyword.get` and `proplists:get_value`.
    seen: Option<foldhash::HashSet<Term>>,
    /// The keys so far, with the hash of what each was read as. A struct checks its own.
    keys: Vec<(u64, Reader<'de>)>,
    /// Where the last key starts.
    key: &'de [u8],
    bare_atom: bool,
}

fn rare_source<'de>(reader: &mut Reader<'de>) -> Option<Source<'de>> {
    match reader.token().ok()? {
        Token::Map(pairs) => Some(Source::Counted(pairs)),
        list @ (Token::Nil | Token::List(_)) => Items::of(list).map(Source::List),
        _ => None,
    }
}

impl<'a, 'de> Entries<'a, 'de> {
    #[inline]
    pub(super) fn new(de: &'a mut Deserializer<'de>, wanted: Wanted) -> Option<Self> {
        let at = de.reader.rest;
        let source = match de.reader.common_map() {
            Some(pairs) => Source::Counted(pairs),
            None => rare_source(&mut de.reader)?,
        };
        let keys = Vec::new();
        Some(Self { de, source, at, wanted, seen: None, keys, key: at, bare_atom: false })
    }

    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> Read<V::Value> {
        let value = visitor.visit_map(&mut self)?;
        while !matches!(self.source, Source::Counted(0)) && self.advance()? {
            self.skip()?;
        }
        self.de.give([0u8; 3]);
        Ok(value)
    }

    /// Moves the reader to the next key that counts, if there is one.
    fn advance(&mut self) -> Read<bool> {
        loop {
            let wanted = match (self.source.next(&mut self.de.reader)?, &self.source) {
                (Item::End, _) => return Ok(false),
                (Item::Next, Source::Counted(_)) => {
                    !(matches!(self.wanted, Wanted::Struct(_)) && self.at_struct_key())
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
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn field(&mut self) -> Option<&'static str> {
        let Source::Counted(left @ 1..) = &mut self.source else { return None };
        let Wanted::Struct(fields) = self.wanted else { return None };
        let mut reader = Reader::new(self.de.reader.rest);
        let field = reader.common_atom()?.among(fields)?;
        *left -= 1;
        self.key = std::mem::replace(&mut self.de.reader.rest, reader.rest);
        Some(self.de.give(field))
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

    /// Reads any key but those that [`Self::field`] takes.
    #[inline(never)]
    fn read_key<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        let at = self.de.reader;
        self.key = at.rest;
        let is_name = matches!(self.wanted, Wanted::Any { names: true });
        let outer = self.de.key_hash.replace(0);
        let key = self.de.nested(|de| seed.deserialize(Key { de, is_name }));
        let hash = std::mem::replace(&mut self.de.key_hash, outer).unwrap_or_default();
        // This map may itself be a key.
        self.de.give(hash);
        if !matches!(self.wanted, Wanted::Struct(_)) {
            self.keys.push((hash, at));
        }
        key.map_err(|error| error.in_key(&display::abridged(at, 40)))
    }

    /// Refuses keys that are one key to Rust, since the value of one of them would be lost.
    fn finish(&mut self) -> Read<()> {
        if self.de.buffering.is_some() {
            // A struct with a `flatten` field now reads what it has buffered of this map.
            self.de.buffered(self.de.reader.over(self.at));
        }
        let mut keys = std::mem::take(&mut self.keys);
        if keys.iter().all(|(_, key)| key.rest.first() == Some(&tag::BINARY)) {
            return Ok(());
        }
        keys.sort_unstable_by_key(|(hash, key)| (*hash, key.rest.as_ptr()));
        let Some(pair) = keys.windows(2).find(|pair| pair[0].0 == pair[1].0) else { return Ok(()) };
        let [first, second] = [pair[0].1, pair[1].1].map(|key| display::abridged(key, 40));
        Err(DecodeError::new(format_args!(
            "expected distinct keys, found {first} and {second}, which are read as the same key"
        )))
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_, 'de> {
    type Error = DecodeError;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        if let Some(field) = self.field() {
            return seed.deserialize(StrDeserializer::new(field)).map(Some);
        }
        if !matches!(self.source, Source::Counted(0)) && self.advance()? {
            return self.read_key(seed).map(Some);
        }
        if !matches!(self.wanted, Wanted::Struct(_)) {
            self.finish()?;
        }
        Ok(None)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        let value = if self.bare_atom {
            self.de.elsewhere(TRUE, seed)
        } else {
            self.de.nested(|inner| seed.deserialize(inner))
        };
        value.map_err(|error| error.within(place::step_to_value(self.de.reader.over(self.key))))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.source.at_least())
    }
}
