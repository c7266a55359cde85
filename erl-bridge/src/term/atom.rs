//! Atoms.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use super::EncodeError;

/// An atom: a name of at most 255 characters.
///
/// Make one from a literal with `From`, and from any other text with [`str::parse`]. Rust keeps no
/// atom table, but the BEAM never frees an atom that it has been sent.
#[derive(Clone)]
pub struct Atom(Text);

#[derive(Clone)]
enum Text {
    Static(&'static str),
    Shared(Arc<str>),
}

impl Atom {
    /// The atom's text.
    pub fn as_str(&self) -> &str {
        match &self.0 {
            Text::Static(text) => text,
            Text::Shared(text) => text,
        }
    }

    pub(super) fn check(text: &str) -> Result<(), EncodeError> {
        if text.len() <= 255 {
            return Ok(());
        }
        match text.chars().count() {
            ..=255 => Ok(()),
            length => Err(EncodeError::AtomTooLong(length)),
        }
    }
}

impl From<&'static str> for Atom {
    /// # Panics
    ///
    /// If the literal has more than 255 characters.
    fn from(text: &'static str) -> Self {
        assert!(Self::check(text).is_ok(), "an atom holds at most 255 characters");
        Self(Text::Static(text))
    }
}

impl From<&Atom> for Atom {
    fn from(atom: &Atom) -> Self {
        atom.clone()
    }
}

impl FromStr for Atom {
    type Err = EncodeError;

    fn from_str(text: &str) -> Result<Self, EncodeError> {
        Self::check(text)?;
        Ok(Self(Text::Shared(text.into())))
    }
}

impl PartialEq for Atom {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for Atom {}

impl PartialEq<&str> for Atom {
    fn eq(&self, other: &&str) -> bool {
        self.as_str() == *other
    }
}

impl PartialOrd for Atom {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Atom {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.as_str().cmp(other.as_str())
    }
}

impl Hash for Atom {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
    }
}

/// The bare text.
impl fmt::Display for Atom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// Erlang syntax, quoted where needed.
impl fmt::Debug for Atom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        super::display::atom(f, self.as_str())
    }
}
