//! Erlang terms, and serde in both directions.
//!
//! A [`Term`] is any term, held in the external term format. Typed values are read straight from
//! those bytes and written straight to them; no tree is built in between.
//!
//! | Rust | Written as | Also read from |
//! |---|---|---|
//! | `bool` | `true`, `false` | |
//! | integers, [`BigInt`], `char` | integer | |
//! | `f32`, `f64` | float | integer |
//! | `String` | UTF-8 binary | chardata; an atom, as a key |
//! | [`Binary`] | binary | iodata |
//! | `Vec<T>`, sets | list | `MapSet`; iodata, for `Vec<u8>` |
//! | tuple, tuple struct, array | tuple; `[]` for an empty array | list of that length |
//! | `()` | `ok` | `nil`, `undefined`, `[]`, `{}` |
//! | `Option<T>` | `nil`, or the value | `undefined` |
//! | `Result<T, E>` | `{ok, T}`, `{error, E}`; bare `ok` or `error` for `()` | |
//! | struct | map with atom keys | text keys, keyword list, proplist, record |
//! | struct renamed to `"Elixir.Name"` | `%Name{}` | |
//! | map | map | keyword list, proplist |
//! | [`Keyword<T>`] | keyword list | map |
//! | unit variant, unit struct | atom | |
//! | other variants | `{tag, A}`, `{tag, A, B}`, `{tag, #{field => A}}` | |
//! | [`Atom`], [`Pid`], [`Reference`], [`Term`] | themselves | |
//! | [`Date`], [`Time`], [`NaiveDateTime`], [`DateTime`] | Elixir's structs | the tuples of `calendar` |
//! | [`Down`], [`Exited`], [`NodeEvent`] | OTP's messages | |
//! | `serde_json::Value` | its null as `nil` | `null`, `undefined` |
//!
//! For a value that is one of several structs or tagged tuples, use [`one_of!`](crate::one_of) and
//! not `#[serde(untagged)]`, which does not check the name of a struct.
//!
//! ```
//! use erl_bridge::Term;
//! use serde::{Deserialize, Serialize};
//!
//! #[derive(Debug, PartialEq, Serialize, Deserialize)]
//! #[serde(rename_all = "snake_case")]
//! enum Call { Get, Add(i64) }
//!
//! let term = Term::encode(Call::Add(5))?;
//! assert_eq!(term.to_string(), "{add,5}");
//! assert_eq!(term.decode::<Call>()?, Call::Add(5));
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
//! This layer uses no other.

mod atom;
mod calendar;
mod check;
mod common;
mod compare;
mod de;
mod display;
pub(crate) mod env;
mod error;
mod gather;
mod ids;
mod iodata;
mod messages;
#[doc(hidden)]
pub mod one_of;
mod parts;
pub(crate) mod put;
pub(crate) mod raw;
mod ser;
mod store;
mod token;
mod tree;
pub(crate) mod vm;
mod walk;
mod wrappers;

use std::any::Any;

use bytes::{Buf, Bytes};
use serde::{Serialize, de::DeserializeOwned};

pub use atom::Atom;
pub use calendar::{Date, DateTime, NaiveDateTime, Time};
pub use eetf;
pub use error::{DecodeError, EncodeError, FormatError};
pub use ids::{Pid, Reference};
pub use messages::{Down, Exited, NodeEvent};
pub use num_bigint;
pub use raw::unbuffered;
pub use wrappers::{BigInt, Binary, Keyword};

/// How deep a typed value, or a tree for [`eetf`], may nest. A [`Term`] has no such limit.
pub const MAX_DEPTH: usize = 256;

/// Runs a step down to `depth` on a stack that has room for it. A scheduler of the VM has 1 MB, and
/// in a debug build one level of a large enum can take several KB.
#[cfg_attr(not(debug_assertions), inline(always))]
fn with_stack<R>(depth: usize, step: impl FnOnce() -> R) -> R {
    #[inline(never)]
    fn checked<R>(step: impl FnOnce() -> R) -> R {
        stacker::maybe_grow(256 * 1024, 1024 * 1024, step)
    }
    if depth.is_multiple_of(8) { checked(step) } else { step() }
}

/// The first byte of every encoded term.
pub(crate) const VERSION: u8 = 131;

/// Any Erlang term, kept as it came.
///
/// Cloning is cheap. `==` and `Hash` follow Erlang's `=:=` (with `0.0` distinct from `-0.0`, as
/// from OTP 27), and `Display` prints Erlang syntax. None of these recurses, so depth is no danger.
///
/// A term that holds a NIF resource or an `atomics` reference does not keep it alive.
#[derive(Clone)]
pub struct Term(
    /// Exactly one term, without the version byte. Readers still check every access, so bytes
    /// that broke this rule would give wrong answers but no panic.
    store::Store,
);

impl Term {
    /// Writes a typed value as a term.
    ///
    /// ```
    /// # use erl_bridge::Term;
    /// assert_eq!(Term::encode(Ok::<_, ()>(vec![1, 2]))?.to_string(), "{ok,[1,2]}");
    /// assert!(Term::encode(f64::NAN).is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The BEAM cannot hold the value: it has a float that is not finite, an atom of more than 255
    /// characters, a map or a struct with the same key twice, or nesting beyond [`MAX_DEPTH`].
    pub fn encode(value: impl Serialize) -> Result<Self, EncodeError> {
        let (written, term) = gather::term(|out| ser::write(out, &value));
        written.map(|()| term)
    }

    /// `encode`, which has nothing to do if the value is a term.
    #[inline]
    pub(crate) fn unless_term<T: 'static>(
        value: T,
        encode: impl FnOnce(&T) -> Result<Self, EncodeError>,
    ) -> Result<Self, EncodeError> {
        (&value as &dyn Any).downcast_ref().cloned().map_or_else(|| encode(&value), Ok)
    }

    /// Reads this term as a typed value.
    ///
    /// ```
    /// # use erl_bridge::Term;
    /// let term = Term::encode((1, 300))?;
    /// assert_eq!(term.decode::<(u8, u16)>()?, (1, 300));
    /// assert_eq!(term.decode::<(u8, u8)>().unwrap_err().path(), "[1]");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The term does not fit the type. The error says where, and what would have.
    #[inline]
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, DecodeError> {
        self.decode_in_env().map_or_else(|| self.decode_encoded(), Ok)
    }

    #[inline]
    pub(crate) fn decode_encoded<T: DeserializeOwned>(&self) -> Result<T, DecodeError> {
        de::read(self)
    }

    /// Takes the output of `term_to_binary/1`, and checks all of it.
    ///
    /// The options `compressed` and `local` are not supported.
    ///
    /// ```
    /// # use erl_bridge::Term;
    /// assert_eq!(Term::from_bytes(vec![131, 97, 7])?.decode::<u8>()?, 7);
    /// assert!(Term::from_bytes(vec![131, 97]).is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The bytes are not exactly one well-formed term; see [`FormatError`].
    pub fn from_bytes(bytes: impl Into<Bytes>) -> Result<Self, FormatError> {
        let mut bytes = bytes.into();
        let term = Self::split_from(&mut bytes)?;
        if !bytes.is_empty() {
            return Err(FormatError::TrailingBytes(bytes.len()));
        }
        if compare::has_duplicate_keys(term.reader()) {
            return Err(FormatError::DuplicateKey);
        }
        Ok(term)
    }

    /// The input for `binary_to_term/1`.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(1 + self.size());
        put::external(&mut out, self);
        out
    }

    /// Checks the term at the front of `bytes`, version byte first, and takes it off.
    pub(crate) fn split_from(bytes: &mut Bytes) -> Result<Self, FormatError> {
        let Some((&VERSION, body)) = bytes.split_first() else {
            return Err(FormatError::Version);
        };
        let size = check::check(body)?;
        Self::from_vm(bytes.split_to(1 + size))
    }

    /// Takes what the VM's own `term_to_binary` wrote, in constant time.
    pub(crate) fn from_vm(mut bytes: Bytes) -> Result<Self, FormatError> {
        match bytes.try_get_u8() {
            Ok(VERSION) => Ok(Self::trusted(bytes)),
            _ => Err(FormatError::Version),
        }
    }

    /// The encoding without its version byte, and perhaps without the contents of large binaries.
    /// Equal terms may differ in it.
    pub(crate) fn encoding(&self) -> &[u8] {
        self.reader().rest
    }
}

macro_rules! term_from {
    ($($source:ty),*) => {$(
        impl From<$source> for Term {
            fn from(value: $source) -> Self {
                put::build(value)
            }
        }
    )*};
}
term_from!(Pid, &Pid, Reference, &Reference, bool);

impl From<&Atom> for Term {
    fn from(atom: &Atom) -> Self {
        let text = atom.as_str().as_bytes();
        let header = [token::tag::SMALL_ATOM, text.len() as u8];
        Self::inline(&header, text).unwrap_or_else(|| put::build(atom))
    }
}

impl From<Atom> for Term {
    #[inline]
    fn from(atom: Atom) -> Self {
        Self::from(&atom)
    }
}

impl From<i64> for Term {
    #[inline]
    fn from(value: i64) -> Self {
        match (u8::try_from(value), i32::try_from(value).map(i32::to_be_bytes)) {
            (Ok(byte), _) => Self::copied(&[token::tag::BYTE, byte]),
            (_, Ok([a, b, c, d])) => Self::copied(&[token::tag::INTEGER, a, b, c, d]),
            _ => put::build(value),
        }
    }
}

/// A literal is an atom wherever a name, an id or an exit reason is asked for.
/// [`Term::encode`] makes a binary of the same text.
impl From<&'static str> for Term {
    /// # Panics
    ///
    /// If the literal has more than 255 characters.
    fn from(text: &'static str) -> Self {
        Atom::from(text).into()
    }
}

#[cfg(test)]
mod tests;
