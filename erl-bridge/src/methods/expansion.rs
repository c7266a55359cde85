//! What the macros' code names. None of it is for users, and it can change with any release: the
//! macro crate is pinned to this one's version.

use std::num::NonZeroU16;
use std::pin::Pin;

use anyhow::Result;
pub use serde;

pub use super::call::Call;
pub use super::client::Client;
pub use super::handle::registry::Stored;
pub use super::held::share;
pub use super::in_caller::InCaller;
pub use super::returns::{Returns, Silent, Starts, answers_later, probe};
pub use super::server::OnWorkers;
pub use super::thread::OnThread;
pub use crate::interface::{Describe, Function, Interface, Module};

use super::held::Share;
use super::refusal::Refusal;
use super::{Cancel, Handle, wait};
use crate::term::{DecodeError, EncodeError, Term};

/// The reply, or `None` if there is none yet. An error is a `Refusal`, or ends the server.
pub type Outcome = Result<Option<Term>>;

/// A method that has been started.
pub enum Step<'a> {
    Ready(Outcome),
    Pending(Pin<Box<dyn Future<Output = Outcome> + Send + 'a>>),
}

impl<'a> Step<'a> {
    #[inline]
    pub fn now(call: &mut Call, method: impl FnOnce(&mut Call) -> Outcome) -> Self {
        Self::Ready(method(call))
    }

    pub fn later(
        dropped_on: Option<Cancel>,
        method: impl Future<Output = Outcome> + Send + 'a,
    ) -> Self {
        match dropped_on {
            None => Self::Pending(Box::pin(method)),
            Some(cancel) => Self::Pending(Box::pin(async move { cancel.or_run(method).await })),
        }
    }

    /// For a future that need not be `Send`, on its server's thread.
    pub fn block_on(dropped_on: Option<Cancel>, method: impl Future<Output = Outcome>) -> Self {
        Self::Ready(wait::while_server_lives(async {
            match dropped_on {
                None => method.await,
                Some(cancel) => cancel.or_run(method).await,
            }
        }))
    }
}

pub type Callback<T> = for<'a> fn(&'a mut T, &'a mut Call) -> Step<'a>;
pub type Reading<T> = for<'a> fn(&'a T, &'a mut Call) -> Step<'a>;

/// Decodes the arguments, runs the user's function and encodes its result.
pub enum Body<T> {
    Plain(for<'a> fn(&'a mut Call) -> Step<'a>),
    Ref(Reading<T>),
    Mut(Callback<T>),
    Owned(for<'a> fn(&'a mut Option<T>, &'a mut Call) -> Step<'a>),
}

pub struct Method<T> {
    pub name: &'static str,
    pub arity: usize,
    pub is_async: bool,
    pub cancellable: bool,
    /// It can stop the server or answer later, so only the server's own loop runs it.
    pub needs_server: bool,
    /// A concurrent method has this, as the proof that threads can share a `T`.
    pub share: Option<Share<T>>,
    pub body: Body<T>,
    /// The same for a call that needs no server and never waits, on the VM's own terms.
    pub in_caller: Option<InCaller<T>>,
}

/// An `impl` block with one of the three attributes.
pub trait Methods: Sized + 'static {
    const NAME: &'static str;
    const IS_SERVER: bool;
    const METHODS: &'static [Method<Self>];
    const MAX_CONCURRENCY: NonZeroU16 = NonZeroU16::new(64).unwrap();

    fn describe(interface: &mut Interface) -> Module;
}

pub trait ServerType: Methods {
    type Arg: Send + 'static;

    const HANDLE_INFO: Option<Callback<Self>> = None;
    const HANDLE_CONTINUE: Option<Callback<Self>> = None;
    const TERMINATE: Option<Callback<Self>> = None;

    fn start<'a>(arg: Self::Arg, state: &'a mut Option<Self>, call: &'a mut Call) -> Step<'a>;

    fn encode_state(&self) -> Result<Term, EncodeError> {
        Self::HAND_OVER.map_or_else(|| Ok("hidden".into()), |it| (it.encode)(self))
    }

    const HAND_OVER: Option<HandOver<Self>> = None;
    const TAKE_OVER: Option<Callback<Self>> = None;

    fn convert_state(_state: Term, from: u32, to: u32) -> Result<Term> {
        Err(crate::server::hand_over::no_conversion(from, to))
    }
}

/// What the option `hand_over` gives a server.
pub struct HandOver<T> {
    pub(super) version: u32,
    pub(super) encode: fn(&T) -> Result<Term, EncodeError>,
    pub(super) decode: fn(&Term) -> Result<T, DecodeError>,
}

pub const fn hand_over<T: Handed>(version: u32) -> Option<HandOver<T>> {
    Some(HandOver { version, encode: |state| Term::encode(state), decode: Term::decode })
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be handed over, because it is not `Serialize` and `Deserialize`",
    note = "add `#[derive(serde::Serialize, serde::Deserialize)]` to it, and `#[serde(skip)]` to what `take_over` makes again"
)]
pub trait Handed: serde::Serialize + serde::de::DeserializeOwned {}

#[diagnostic::do_not_recommend]
impl<T: serde::Serialize + serde::de::DeserializeOwned> Handed for T {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be in a `Handle`",
    note = "put `#[erl_bridge::handle]` on an `impl` block of it, which may be empty"
)]
pub trait HandleType: Methods {
    const STORE: fn(Handle<Self>) -> Stored;
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` has no plain functions",
    note = "put `#[erl_bridge::functions]` on an `impl` block of it"
)]
pub trait FunctionsType: Methods {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` is not `Send`, so it must stay on one thread",
    note = "add the option `thread`: `#[erl_bridge::server(thread)]` or `#[erl_bridge::handle(thread)]`"
)]
pub trait Movable: Send {}

#[diagnostic::do_not_recommend]
impl<T: Send> Movable for T {}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be an argument, because it is not `Deserialize`",
    note = "add `#[derive(serde::Deserialize)]` to it, or take a `Handle` of it or a `Term`"
)]
pub trait Argument: serde::de::DeserializeOwned {}

#[diagnostic::do_not_recommend]
impl<T: serde::de::DeserializeOwned> Argument for T {}

/// Takes the value out of a handle, for a method that consumes it.
pub fn take<T>(value: &mut Option<T>) -> Result<T> {
    value.take().ok_or_else(|| Refusal::Closed.into())
}
