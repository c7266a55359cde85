//! The [`Server`] that `#[erl_bridge::server(thread)]` expands to.
//!
//! The process is an ordinary one, except that it is polled by a thread of its own. Its future must
//! still be `Send`, so the state lies in a thread-local, and each callback is run to its end within
//! one poll. An exit waits for no poll, so the process dies on time whatever the thread is doing.

use std::any::Any;
use std::cell::RefCell;
use std::marker::PhantomData;

use anyhow::{Context as _, Result};
use serde::Serialize;

use super::call::Place;
use super::expansion::{Outcome, ServerType};
use super::server::{Shown, State, Work, forward_callbacks};
use super::wait;
use crate::process::Process;
use crate::server::{Answer, Context, Server};
use crate::term::{EncodeError, Term};

const ELSEWHERE: &str = "the server is not on its own thread";

thread_local!(static STATE: RefCell<Option<Box<dyn Any>>> = const { RefCell::new(None) });

/// Stands for the state that this thread has.
struct Local<T>(PhantomData<fn(T)>);

impl<T: ServerType> Local<T> {
    fn new(process: &Process) -> Self {
        STATE.set(Some(Box::new(State::<T>::new(process, Place::Thread))));
        // Only the exit ends concurrent calls, so the state outlives the process's future.
        process.at_end_of_thread(|| {
            // Otherwise the last of those calls would drop the state, on another thread.
            Self::with(|state| _ = wait::block_on(state.held.alone()));
            drop(STATE.take());
        });
        Self(PhantomData)
    }

    fn with<R>(action: impl FnOnce(&mut State<T>) -> R) -> Option<R> {
        STATE.with_borrow_mut(|state| state.as_mut()?.downcast_mut().map(action))
    }

    async fn work<S>(&mut self, work: Work<T::Arg>, cx: &mut Context<S>) -> Outcome {
        let outcome = Self::with(|state| wait::while_server_lives(state.work(work, cx)));
        if !cx.is_alive() {
            // The next poll drops this future, and `terminate` does not run.
            return std::future::pending().await;
        }
        outcome.context(ELSEWHERE)?
    }

    fn show(&self) -> Result<Term, EncodeError> {
        Self::with(|state| state.show())
            .unwrap_or_else(|| Err(EncodeError::Custom(ELSEWHERE.into())))
    }
}

/// Runs the methods on a thread that no other process has.
pub struct OnThread<T>(Local<T>);

impl<T: ServerType> Server for OnThread<T> {
    const HAS_OWN_THREAD: bool = true;

    async fn init(arg: T::Arg, cx: &mut Context<Self>) -> Result<Self> {
        let mut state = Local::new(cx);
        state.work(Work::Init(arg), cx).await?;
        Ok(Self(state))
    }

    async fn take_over(handed: Term, cx: &mut Context<Self>) -> Result<Self> {
        let mut state = Local::new(cx);
        state.work(Work::TakeOver(handed), cx).await?;
        Ok(Self(state))
    }

    forward_callbacks!();
}
