//! What a user's function may return.
//!
//! `anyhow::Result<T>` is no `Serialize`, but the compiler must assume that it could become one. So
//! each trait has a parameter that tells its impls apart, and that is always inferred.

use std::marker::PhantomData;

use anyhow::Result;
use serde::Serialize;

use super::expansion::Outcome;
use crate::process::Exit;
use crate::server::Answer;
use crate::term::{EncodeError, Term};

/// What a result is made into.
pub trait Encoding {
    type Reply;

    fn encode<T: Serialize>(self, value: &T) -> Result<Self::Reply, EncodeError>;
}

/// The result is a term, and a proxy may be about to send it.
#[derive(Clone, Copy)]
pub struct AsTerm {
    pub(super) is_for_proxy: bool,
}

impl Encoding for AsTerm {
    type Reply = Term;

    #[inline]
    fn encode<T: Serialize>(self, value: &T) -> Result<Term, EncodeError> {
        if self.is_for_proxy { Term::encode_for_proxy(value) } else { Term::encode(value) }
    }
}

pub enum Plain {}
pub enum Later {}
pub struct Fallible<How>(PhantomData<How>);

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a result, because it is not `Serialize`",
    note = "add `#[derive(serde::Serialize)]` to your type, or return a `Handle` of it",
    note = "an error that is `Serialize` becomes `{{:error, reason}}`; for any other, return `erl_bridge::Result`, whose error is an exit"
)]
pub trait Returns<How> {
    /// What the caller gets.
    type Value;
    const ANSWERS_LATER: bool = false;

    fn reply<E: Encoding>(self, to: E) -> Result<Option<E::Reply>>;
}

#[diagnostic::do_not_recommend]
impl<T: Serialize> Returns<Plain> for T {
    type Value = T;

    #[inline]
    fn reply<E: Encoding>(self, to: E) -> Result<Option<E::Reply>> {
        let reply = anyhow::Context::context(to.encode(&self), "the reply cannot be encoded")?;
        Ok(Some(reply))
    }
}

#[diagnostic::do_not_recommend]
impl<T: Serialize> Returns<Later> for Answer<T> {
    type Value = T;
    const ANSWERS_LATER: bool = true;

    fn reply<E: Encoding>(self, to: E) -> Result<Option<E::Reply>> {
        match self {
            Self::Now(value) => value.reply(to),
            Self::Later => Ok(None),
        }
    }
}

#[diagnostic::do_not_recommend]
impl<T: Returns<How>, How> Returns<Fallible<How>> for Result<T> {
    type Value = T::Value;
    const ANSWERS_LATER: bool = T::ANSWERS_LATER;

    #[inline]
    fn reply<E: Encoding>(self, to: E) -> Result<Option<E::Reply>> {
        self?.reply(to)
    }
}

pub const fn answers_later<T: Returns<How>, How>() -> bool {
    T::ANSWERS_LATER
}

#[diagnostic::on_unimplemented(
    message = "nobody would receive this `{Self}`",
    note = "a cast or a callback returns nothing, or `erl_bridge::Result<()>`"
)]
pub trait Silent: Sized {
    fn end(self) -> Outcome;

    /// A cast can be called too.
    fn acknowledge<E: Encoding>(self, to: E) -> Result<Option<E::Reply>> {
        self.end()?;
        Ok(Some(to.encode(&())?))
    }
}

#[diagnostic::do_not_recommend]
impl Silent for () {
    fn end(self) -> Outcome {
        Ok(None)
    }
}

#[diagnostic::do_not_recommend]
impl Silent for Result<()> {
    fn end(self) -> Outcome {
        self.map(|()| None)
    }
}

#[diagnostic::on_unimplemented(
    message = "`init` cannot return `{Self}`",
    note = "return `Self`, `erl_bridge::Result<Self>`, or `Result<Self, E>` with an error that is `Serialize`"
)]
pub trait Starts<State, How> {
    fn state(self) -> Result<State>;
}

#[diagnostic::do_not_recommend]
impl<State> Starts<State, Plain> for State {
    fn state(self) -> Result<State> {
        Ok(self)
    }
}

#[diagnostic::do_not_recommend]
impl<State> Starts<State, Fallible<()>> for Result<State> {
    fn state(self) -> Self {
        self
    }
}

#[diagnostic::do_not_recommend]
impl<State, E: Serialize> Starts<State, Fallible<Plain>> for Result<State, E> {
    fn state(self) -> Result<State> {
        self.or_else(|error| Err(Exit::new(Term::encode(error)?).into()))
    }
}

/// Describes a type if it is `Deserialize`, and else as any term. A method on `Probe` is found
/// before one on `&Probe`, so the macros' code gets the first that applies to its concrete type.
pub mod probe {
    use super::{PhantomData, Returns, Term};
    use crate::interface::Interface;

    pub struct Probe<T>(PhantomData<T>);

    pub fn of<T>() -> Probe<T> {
        Probe(PhantomData)
    }

    pub fn returned<T: Returns<How>, How>() -> Probe<T::Value> {
        of()
    }

    pub fn join(value: Term, error: Option<Term>) -> Term {
        match error {
            Some(error) => Interface::result(value, error),
            None => value,
        }
    }

    pub trait Readable {
        fn describe(&self, interface: &mut Interface) -> Term;
    }

    impl<T: serde::Deserialize<'static>> Readable for Probe<T> {
        fn describe(&self, interface: &mut Interface) -> Term {
            interface.shape::<T>()
        }
    }

    pub trait Opaque {
        fn describe(&self, _: &mut Interface) -> Term {
            "any".into()
        }
    }

    impl<T> Opaque for &Probe<T> {}

    /// An error type is often only `Serialize`, which must not hide the type of the value.
    pub trait Split<T, E> {
        fn split(&self) -> (Probe<T>, Option<Probe<E>>) {
            (of(), Some(of()))
        }
    }

    impl<T, E> Split<T, E> for Probe<Result<T, E>> {}

    pub trait Whole<T> {
        fn split(&self) -> (Probe<T>, Option<Probe<()>>) {
            (of(), None)
        }
    }

    impl<T> Whole<T> for &Probe<T> {}
}
