//! Atoms.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use super::EncodeError;

/// An atom: a name of at most 255 characters.
///
/// Make one from a literal with `From`, and from any other text with [`str::parse`]. Rust can make
/// any number of them, but the BEAM never frees an atom that it has been sent.
///
/// ```
/// use erl_bridge::Atom;
///
/// assert_eq!(Atom::from("ok").as_str(), "ok");
/// assert!("x".repeat(256).parse::<Atom>().is_err());
/// ```
#[derive(Clone)]
pub struct Atom(Text);

/// The second is a thin pointer, so that an atom takes two words and a pid four.
#[derive(Clone)]
enum Text {
    Static(&'static str),
    Shared(Arc<Box<str>>),
}

impl Atom {
    /// The atom's text.
    #[inline]
    pub fn as_str(&self) -> &str {
        match &self.0 {
            Text::Static(text) => text,
            Text::Shared(text) => text,
        }
    }

    /// The atom with these bytes, if it is in the table already. They need no check then.
    #[inline]
    pub(super) fn remembered(bytes: &[u8]) -> Option<Self> {
        let mut kept = slots(bytes).iter().map_while(OnceLock::get);
        kept.find(|kept| kept.as_bytes() == bytes).map(|kept| Self(Text::Static(kept)))
    }

    #[inline]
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

    /// # Errors
    ///
    /// The text has more than 255 characters.
    fn from_str(text: &str) -> Result<Self, EncodeError> {
        Self::check(text)?;
        let mut kept =
            slots(text.as_bytes()).iter().map(|slot| &**slot.get_or_init(|| text.into()));
        let kept = kept.find(|&kept| kept == text);
        Ok(Self(kept.map_or_else(|| Text::Shared(Arc::new(text.into())), Text::Static)))
    }
}

/// Every pid and reference holds a node's name, and messages repeat the same few atoms. The first
/// that a program meets stay in a table of fixed size, and then cost no allocation and no count.
#[inline]
fn slots(text: &[u8]) -> &'static [OnceLock<Box<str>>] {
    const SLOTS: usize = 2048;
    const TRIES: usize = 4;
    static TABLE: [OnceLock<Box<str>>; SLOTS + TRIES] = [const { OnceLock::new() }; SLOTS + TRIES];

    let first = foldhash::fast::FixedState::default().hash_one(text) as usize % SLOTS;
    &TABLE[first..first + TRIES]
}

impl PartialEq for Atom {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.as_str(), other.as_str()) || self.as_str() == other.as_str()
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
