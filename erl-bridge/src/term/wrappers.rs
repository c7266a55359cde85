//! Types for the terms that plain Rust types do not single out.

use std::ops::Deref;

use bytes::Bytes;
use num_bigint::Sign;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser::Error};

use super::store::{Held, LARGE};
use super::token::{Token, tag};
use super::{Term, put, raw};

/// A binary, which is also read from iodata. A `Vec<u8>` is read from both, but written as a list.
///
/// One of 4 KiB or more is not copied when it is decoded or encoded: it shares the memory.
///
/// ```
/// use erl_bridge::term::{Binary, Term};
///
/// assert_eq!(Term::encode(vec![1_u8, 2])?.to_string(), "[1,2]");
/// assert_eq!(Term::encode(Binary::from(vec![1, 2]))?.to_string(), "<<1,2>>");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Binary(pub Bytes);

impl Deref for Binary {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl From<Vec<u8>> for Binary {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

impl Serialize for Binary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.len() < LARGE {
            return serializer.serialize_bytes(self);
        }
        let mut header = Vec::new();
        put::header(&mut header, tag::BINARY, self.len());
        let held = vec![Held { at: header.len(), contents: self.0.clone() }];
        raw::offer(Some(Term::with_held(header.into(), held)), || serializer.serialize_bytes(self))
    }
}

/// An integer of any size.
///
/// ```
/// use erl_bridge::term::{BigInt, Term, num_bigint};
///
/// let googol = BigInt(num_bigint::BigInt::from(10).pow(100));
/// assert_eq!(Term::encode(&googol)?.decode::<BigInt>()?, googol);
/// # anyhow::Ok(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BigInt(pub num_bigint::BigInt);

impl Serialize for BigInt {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        /// The largest integer of OTP 27 and later has this many bytes; earlier ones hold more.
        const MAX_BYTES: usize = 524_280;

        let (sign, digits) = self.0.to_bytes_le();
        if digits.len() > MAX_BYTES {
            let limit = format_args!("an Erlang integer holds at most {MAX_BYTES} bytes");
            return Err(S::Error::custom(limit));
        }
        let mut out = Vec::new();
        put::big(&mut out, sign == Sign::Minus, &digits);
        Term::trusted(out.into()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for BigInt {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        raw::read(deserializer, "an integer", |term| match term.head()? {
            Token::Int(value) => Some(Self(value.into())),
            Token::Big { negative, digits } => {
                let sign = if negative { Sign::Minus } else { Sign::Plus };
                Some(Self(num_bigint::BigInt::from_bytes_le(sign, digits)))
            }
            _ => None,
        })
    }
}

/// Writes a struct or a map as a keyword list, which to Erlang is a proplist.
///
/// Reading one needs no wrapper.
///
/// ```
/// use erl_bridge::term::{Keyword, Term};
///
/// #[derive(serde::Serialize)]
/// struct Options { retries: u8 }
///
/// assert_eq!(Term::encode(Keyword(Options { retries: 3 }))?.to_string(), "[{retries,3}]");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
pub struct Keyword<T>(pub T);

impl<T: Serialize> Serialize for Keyword<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let map = Term::encode(&self.0).map_err(S::Error::custom)?;
        match map.entries() {
            Some(pairs) => put::build(pairs).serialize(serializer),
            None => Err(S::Error::custom("only a struct or a map can be a keyword list")),
        }
    }
}
