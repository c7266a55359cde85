//! The [`Server`] that `#[erl_bridge::server]` expands to.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::{Context as _, Result};
use serde::Serialize;

use super::call::{Call, Place};
use super::expansion::{Callback, HandOver, Methods, Movable, Outcome, ServerType};
use super::handle::owners::Owners;
use super::handle::registry;
use super::held::Held;
use super::invoke;
use crate::process::Process;
use crate::process::kernel::reply_to::ReplyTo;
use crate::server::{Answer, Context, Server};
use crate::term::{EncodeError, Term};

const NO_HAND_OVER: &str = "the server has no state to hand over";

/// One callback of the `Server`.
pub(super) enum Work<Arg> {
    Init(Arg),
    /// A call or a cast.
    Request(Term),
    Info(Term),
    Continue(Term),
    Terminate(Term),
    HandOver,
    TakeOver(Term),
}

/// The user's state, with the handles that it has given out.
pub(super) struct State<T> {
    pub(super) held: Held<T>,
    pub(super) owners: Arc<Owners>,
    call: Call,
    /// Oldest first.
    postponed: VecDeque<(Term, Option<ReplyTo>)>,
}

impl<T: ServerType> State<T> {
    pub(super) fn new(process: &Process, place: Place) -> Self {
        let owners = Arc::new(Owners::new(process.clone()));
        let call = Call::new(place, Some(Context::new(process.clone())), Some(owners.clone()));
        Self { held: Held::new(None), owners, call, postponed: VecDeque::new() }
    }

    pub(super) async fn work<S>(&mut self, work: Work<T::Arg>, cx: &mut Context<S>) -> Outcome {
        let serving = Serving::new(self, cx);
        let state = &mut *serving.state;
        let waited = state.postponed.len();
        let may_retry = !matches!(work, Work::Terminate(_) | Work::HandOver);
        let reply = match work {
            Work::Request(request) => state.request(request).await?,
            rare => Box::pin(state.callback(rare)).await?,
        };
        // A call that was itself postponed has changed nothing.
        if waited == 0 || state.postponed.len() > waited || !may_retry {
            return Ok(reply);
        }
        Box::pin(state.retry_postponed(reply)).await
    }

    /// Sends `reply` first, since it must not wait for the calls that it has let through.
    async fn retry_postponed(&mut self, reply: Option<Term>) -> Outcome {
        let Some(cx) = self.call.cx.as_mut().filter(|cx| !cx.has_next_step()) else {
            return Ok(reply);
        };
        cx.end_call(reply);
        let mut untried = std::mem::take(&mut self.postponed);
        let mut outcome = Ok(None);
        while let (Some(cx), Some((request, reply_to))) = (&mut self.call.cx, untried.pop_front()) {
            cx.resume_call(reply_to);
            self.call.clear();
            let waited = self.postponed.len();
            let reply = self.request(request).await?;
            let Some(cx) = self.call.cx.as_mut().filter(|cx| !cx.has_next_step()) else {
                // The server's loop sends this reply, and then stops or continues.
                outcome = Ok(reply);
                break;
            };
            if self.postponed.len() == waited {
                cx.end_call(reply);
                // It may have let an older one through.
                while let Some(older) = self.postponed.pop_back() {
                    untried.push_front(older);
                }
            }
        }
        self.postponed.append(&mut untried);
        outcome
    }

    async fn request(&mut self, request: Term) -> Outcome {
        let call = &mut self.call;
        call.read(request.clone());
        let outcome = match call.handle {
            Some(id) => Box::pin(registry::call(id, call)).await,
            None => match invoke::take_turn(&mut self.held, call).await {
                Ok(turn) => turn.run(call).await,
                Err(error) => Err(error),
            },
        };
        let reply = invoke::settle(call, outcome)?;
        if let Some(cx) = &mut call.cx
            && std::mem::take(&mut cx.is_postponed)
            && reply.is_none()
        {
            self.postponed.push_back((request, cx.take_call(false)));
        }
        Ok(reply)
    }

    async fn callback(&mut self, work: Work<T::Arg>) -> Outcome {
        let (callback, message): (Callback<T>, Term) = match work {
            Work::Init(arg) => return self.init(arg).await,
            Work::Request(request) => return self.request(request).await,
            Work::HandOver => return self.hand_over().await,
            Work::TakeOver(state) => {
                let HandOver { decode, .. } = T::HAND_OVER.context(NO_HAND_OVER)?;
                *self.held.alone().await = Some(decode(&state)?);
                let Some(callback) = T::TAKE_OVER else { return Ok(None) };
                (callback, state)
            }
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

    /// Concurrent calls end first. Postponed ones are tried again by the next server.
    async fn hand_over(&mut self) -> Outcome {
        let HandOver { encode, .. } = T::HAND_OVER.context(NO_HAND_OVER)?;
        let state = encode(self.held.alone().await.as_ref().context(NO_HAND_OVER)?)?;
        if let Some(cx) = &mut self.call.cx {
            self.owners.hand_over(cx);
            for (request, reply_to) in &self.postponed {
                if let Some(reply_to) = reply_to {
                    cx.hand_over_call(reply_to, request);
                }
            }
        }
        Ok(Some(state))
    }

    pub(super) fn show(&self) -> Result<Term, EncodeError> {
        self.held.get().map_or_else(|| Ok("hidden".into()), T::encode_state)
    }
}

impl<T: Methods> Context<T> {
    /// Sets the call being handled aside, as `gen_statem`'s `postpone` does. Return the result from a
    /// method of an [`#[erl_bridge::server]`](macro@crate::server) block.
    ///
    /// The method runs again with the same arguments after each later message that is not itself
    /// postponed, since that may have changed the state. The oldest call is tried first.
    ///
    /// ```
    /// use erl_bridge::{Answer, Context};
    ///
    /// struct Queue(Vec<i64>);
    ///
    /// #[erl_bridge::server]
    /// impl Queue {
    ///     fn init() -> Self { Self(Vec::new()) }
    ///
    ///     pub fn push(&mut self, item: i64) { self.0.push(item) }
    ///
    ///     /// Waits for an item.
    ///     pub fn pop(&mut self, cx: &mut Context<Self>) -> Answer<i64> {
    ///         self.0.pop().map_or_else(|| cx.postpone(), Answer::Now)
    ///     }
    /// }
    /// ```
    #[must_use = "return it from the method"]
    pub fn postpone<R>(&mut self) -> Answer<R> {
        self.is_postponed = self.is_call();
        Answer::Later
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

        const STATE_VERSION: Option<u32> = match T::HAND_OVER {
            Some(hand_over) => Some(hand_over.version),
            None => None,
        };

        async fn hand_over(&mut self, cx: &mut Context<Self>) -> Result<Term> {
            Ok(self.0.work(Work::HandOver, cx).await?.unwrap_or_else(|| "nil".into()))
        }

        fn code_change(state: Term, from: u32, to: u32) -> Result<Term> {
            T::convert_state(state, from, to)
        }

        fn check_state(state: &Term) -> Result<()> {
            T::HAND_OVER.map_or(Ok(()), |it| Ok((it.decode)(state).map(drop)?))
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

    async fn take_over(handed: Term, cx: &mut Context<Self>) -> Result<Self> {
        let mut state = State::new(cx, Place::Workers);
        state.work(Work::TakeOver(handed), cx).await?;
        Ok(Self(state))
    }

    forward_callbacks!();
}
