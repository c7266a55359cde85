//! Rust values that the BEAM holds as terms.
//!
//! `slot` keeps one value and drops it once. `registry` finds a slot by the number in its term.
//! `owners` knows which process each of a server's handles ends with, and `delivery` lets go of
//! those that never reach it.

pub(super) mod delivery;
pub(super) mod owners;
pub(crate) mod registry;
mod slot;

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use self::slot::Slot;
use super::expansion::HandleType;
use super::scope::{self, Scope};
use super::wait;
use crate::interface;
use crate::term::put::{Map, build};
use crate::term::raw;

const STRUCT: &str = "Elixir.ErlBridge.Handle";

/// A Rust value that the BEAM holds as an opaque term. See [`handle`](macro@crate::handle) for its
/// methods and an example.
///
/// Return one from a method, and the caller owns it. The value is dropped exactly once: when the
/// handle is closed, when its owner or its server ends, or, if the library is in the VM, when the
/// last copy of the term is collected and Rust has no clone.
///
/// A method can take one as an argument, if the same library has made it in the same OS process.
/// Clones are the same handle, and do not keep it open.
pub struct Handle<T>(Arc<Slot<T>>);

impl<T: HandleType> Handle<T> {
    /// A handle that has no owner until it is given to one.
    pub fn new(value: T) -> Self {
        Self(Arc::new(Slot::new(value)))
    }

    /// Runs `action` on the value. This blocks while another call or thread is using the value.
    ///
    /// # Errors
    ///
    /// The handle is closed, or the calling code is itself using the value.
    pub fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> Result<R, HandleError> {
        self.access(|value| value.as_mut().map(action))
    }

    /// Closes the handle, and returns its value. It blocks as [`Self::with`] does.
    ///
    /// # Errors
    ///
    /// It fails as [`Self::with`] does.
    pub fn take(&self) -> Result<T, HandleError> {
        self.access(Option::take)
    }

    fn access<R>(
        &self,
        action: impl FnOnce(&mut Option<T>) -> Option<R>,
    ) -> Result<R, HandleError> {
        if scope::is_using(self.0.id) {
            return Err(HandleError::InUse);
        }
        let mut held = wait::block_on(self.0.lock()).ok_or(HandleError::Closed)?;
        let value = wait::block_on(held.alone());
        let mut scope = Scope { handle: Some(self.0.id), ..Scope::default() };
        scope.enter(|| action(value)).ok_or(HandleError::Closed)
    }
}

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Handle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Handle").field(&self.0.id).finish()
    }
}

impl<T: HandleType> Serialize for Handle<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (server, is_first) = registry::issue(self).map_err(ser::Error::custom)?;
        let resource = match (registry::is_in_vm(), is_first) {
            (false, _) => "nil",
            (true, true) => "owner",
            (true, false) => "holder",
        };
        let term = build(Map(&[
            ("__struct__", &STRUCT),
            ("type", &T::NAME),
            ("server", &server.map_or("nil".into(), crate::Term::from)),
            ("id", &self.0.id),
            ("resource", &resource),
        ]));
        term.serialize(serializer)
    }
}

impl<'de, T: HandleType> Deserialize<'de> for Handle<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        interface::offer::<D>(|interface| interface.handle::<T>(T::NAME, T::describe));
        let (name, id) = raw::read(deserializer, "a handle", |term| {
            term.get("__struct__").filter(|name| name.is_atom(STRUCT))?;
            Some((term.get("type")?, term.get("id")?.decode().ok()?))
        })?;
        if !name.is_atom(T::NAME) {
            return Err(de::Error::custom(format_args!(
                "expected a handle of {}, found one of {name}",
                T::NAME
            )));
        }
        registry::find(id).ok_or_else(|| {
            de::Error::custom("the handle is closed, or belongs to another thread or OS process")
        })
    }
}

/// Why the value of a [`Handle`] cannot be reached. As a term it is `closed` or `in_use`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum HandleError {
    /// The value has been dropped or taken.
    Closed,
    /// The code that asks is itself using the value, so it would wait for ever.
    InUse,
}

impl fmt::Display for HandleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Closed => "the handle is closed",
            Self::InUse => "this call is already using the handle",
        })
    }
}

impl Error for HandleError {}
