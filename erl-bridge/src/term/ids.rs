//! Pids and references.

use std::fmt;
use std::hash::{Hash, Hasher};

use super::{Atom, Term};

/// A process, on the BEAM or in Rust.
///
/// ```
/// # use erl_bridge::{Runtime, Term};
/// let me = Runtime::new()?.attach();
/// assert_eq!(Term::from(me.pid()).pid().as_ref(), Some(me.pid()));
/// # anyhow::Ok(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Pid {
    /// The serial in the high half, the id in the low.
    pub(crate) number: u64,
    pub(crate) creation: u32,
    pub(crate) node: Atom,
}

/// A unique value that names a monitor, a call or an alias.
///
/// ```
/// # use erl_bridge::Runtime;
/// let me = Runtime::new()?.attach();
/// assert_ne!(me.make_ref(), me.make_ref());
/// # anyhow::Ok(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Reference {
    /// Padded with zeros, which the BEAM ignores when it compares.
    pub(crate) words: [u32; 5],
    pub(crate) creation: u32,
    pub(crate) node: Atom,
}

impl Pid {
    /// The node that the process runs on.
    pub fn node(&self) -> &Atom {
        &self.node
    }
}

// The numbers tell ids apart well enough, and cost less to hash than the node's name.
impl Hash for Pid {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.number, self.creation).hash(state);
    }
}

impl Hash for Reference {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.words.hash(state);
    }
}

macro_rules! print_as_term {
    ($($format:ident for $id:ty),*) => {$(
        impl fmt::$format for $id {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&Term::from(self), f)
            }
        }
    )*};
}
print_as_term!(Display for Pid, Debug for Pid, Display for Reference, Debug for Reference);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alias_whose_last_word_is_zero_is_written_at_its_full_length() {
        let words = [1u32, 2, 3, 1283, 0].map(u32::to_be_bytes).concat();
        let bytes = [b"\x83Z\0\x05w\x03a@b\0\0\0\x07", &*words].concat();
        let alias = Term::from_bytes(bytes.clone()).unwrap().reference().unwrap();
        assert_eq!(Term::from(alias).to_bytes(), bytes);
    }
}
