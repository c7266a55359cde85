//! The [`Server`] that `#[erl_bridge::server]` expands to.

use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;

use super::call::{Call, Place};
use super::expansion::{Callback, Movable, Outcome, ServerType};
use super::handle::owners::Owners;
use super::handle::registry;
use super::held::Held;
use super::invoke;
use crate::process::Process;
use crate::server::{Answer, Context, Server};
use crate::term::{EncodeError, Term};

/// One callback of the `Server`.
pub(super) enum Work<Arg> {
    Init(Arg),
    /// A call or a cast.
    Request(Term),
    Info(Term),
    Continue(Term),
    Terminate(Term),
}

/// The user's state, with the handles that it has given out.
pub(super) struct State<T> {
    pub(super) held: Held<T>,
    pub(super) owners: Arc<Owners>,
    call: Call,
}

impl<T: ServerType> State<T> {
    pub(super) fn new(process: &Process, place: Place) -> Self {
        let owners = Arc::new(Owners::new(process.clone()));
        let call = Call::new(place, Some(Context::new(process.clone())), Some(owners.clone()));
        Self { held: Held::new(None), owners, call }
    }

    pub(super) async fn work<S>(&mut self, work: Work<T::Arg>, cx: &mut Context<S>) -> Outcome {
        let serving = Serving::new(self, cx);
        match work {
            Work::Request(request) => serving.state.request(request).await,
            rare => Box::pin(serving.state.callback(rare)).await,
        }
    }

    async fn request(&mut self, request: Term) -> Outcome {
        let call = &mut self.call;
        call.read(request);
        let outcome = match call.handle {
            Some(id) => Box::pin(registry::call(id, call)).await,
            None => match invoke::take_turn(&mut self.held, call).await {
                Ok(turn) => turn.run(call).await,
                Err(error) => Err(error),
            },
        };
        invoke::settle(call, outcome)
    }

    async fn callback(&mut self, work: Work<T::Arg>) -> Outcome {
        let (callback, message): (Callback<T>, Term) = match work {
            Work::Init(arg) => return self.init(arg).await,
            Work::Request(request) => return self.request(request).await,
            Work::Info(message) if self.owners.takes(&message) => return Ok(None),
            Work::Info(message) => match (T::HANDLE_INFO, &self.call.cx) {
                (Some(callback), _) => (callback, message),
                (None, cx) => {
                    cx.iter().for_each(|cx| cx.unexpected(&message, None));
                    return Ok(None);
                }
            },
            Work::Continue(step) => match T::HANDLE_CONTINUE {
                Some(callback) => (callback, step),
                None => {
                    anyhow::bail!("`continue_with({})` needs a `handle_continue`", step.brief())
                }
            },
            Work::Terminate(reason) => match T::TERMINATE {
                Some(callback) => (callback, reason),
                None => return Ok(None),
            },
        };
        self.call.request.push(message);
        let Some(state) = self.held.alone().await else { return Ok(None) };
        let mut scope = self.call.scope();
        let step = scope.enter(|| callback(state, &mut self.call));
        let outcome = scope.finish(step).await;
        self.call.end(scope, outcome)
    }

    async fn init(&mut self, arg: T::Arg) -> Outcome {
        let state = self.held.alone().await;
        let mut scope = self.call.scope();
        let step = scope.enter(|| T::start(arg, state, &mut self.call));
        let outcome = scope.finish(step).await;
        self.call.end(scope, outcome)
    }

    pub(super) fn show(&self) -> Result<Term, EncodeError> {
        self.held.get().map_or_else(|| Ok("hidden".into()), T::encode_state)
    }
}

/// Lends the server's context to its `Call`, and takes it back also after a panic.
struct Serving<'a, T, S> {
    state: &'a mut State<T>,
    cx: &'a mut Context<S>,
}

impl<'a, T, S> Serving<'a, T, S> {
    fn new(state: &'a mut State<T>, cx: &'a mut Context<S>) -> Self {
        let mut serving = Self { state, cx };
        serving.swap();
        serving
    }

    fn swap(&mut self) {
        if let Some(own) = &mut self.state.call.cx {
            own.swap(self.cx);
        }
    }
}

impl<T, S> Drop for Serving<'_, T, S> {
    fn drop(&mut self) {
        self.state.call.clear();
        self.swap();
    }
}

/// A handle may use what the state owns, so the handles go first.
impl<T> Drop for State<T> {
    fn drop(&mut self) {
        self.owners.close_all();
    }
}

/// Fails to serialize as the user's `state` did.
pub(super) struct Shown(pub(super) Result<Term, EncodeError>);

impl Serialize for Shown {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.as_ref().map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

/// The callbacks after `init`, for a type that has the method `work`.
macro_rules! forward_callbacks {
    () => {
        type Arg = T::Arg;
        type Call = Term;
        type Reply = Answer<Term>;

        async fn handle_call(&mut self, call: Term, cx: &mut Context<Self>) -> Result<Self::Reply> {
            Ok(self.0.work(Work::Request(call), cx).await?.map_or(Answer::Later, Answer::Now))
        }

        async fn handle_cast(&mut self, cast: Term, cx: &mut Context<Self>) -> Result<()> {
            self.0.work(Work::Request(cast), cx).await.map(drop)
        }

        async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
            self.0.work(Work::Info(message), cx).await.map(drop)
        }

        async fn handle_continue(&mut self, step: Term, cx: &mut Context<Self>) -> Result<()> {
            self.0.work(Work::Continue(step), cx).await.map(drop)
        }

        async fn terminate(&mut self, reason: &Term, cx: &mut Context<Self>) -> Result<()> {
            self.0.work(Work::Terminate(reason.clone()), cx).await.map(drop)
        }

        fn state(&self) -> impl Serialize {
            Shown(self.0.show())
        }
    };
}
pub(super) use forward_callbacks;

/// Runs the methods where any server's callbacks run.
pub struct OnWorkers<T>(State<T>);

impl<T: ServerType + Movable> Server for OnWorkers<T> {
    async fn init(arg: T::Arg, cx: &mut Context<Self>) -> Result<Self> {
        let mut state = State::new(cx, Place::Workers);
        state.work(Work::Init(arg), cx).await?;
        Ok(Self(state))
    }

    forward_callbacks!();
}
