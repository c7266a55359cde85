//! The [`Server`] that `#[erl_bridge::server(thread)]` expands to.
//!
//! The process is an ordinary one, which hands each callback to the thread and awaits it. So its
//! mailbox is the only queue, and it dies on time whatever the thread is doing.

use std::sync::mpsc;

use anyhow::{Context as _, Result};
use serde::Serialize;
use tokio::sync::oneshot;

use super::call::Place;
use super::cancel::FireOnDrop;
use super::expansion::{Outcome, ServerType};
use super::server::{Shown, State, Work, forward_callbacks};
use super::{Cancel, wait};
use crate::process::{Process, panic};
use crate::server::{Answer, Context, Server};
use crate::term::{EncodeError, Term};

const GONE: &str = "the server's thread has ended";

type Job<T> = Box<dyn FnOnce(&mut State<T>) + Send>;

/// The thread ends when this is dropped, and its job has returned.
struct Thread<T> {
    jobs: mpsc::Sender<Job<T>>,
    _ended: FireOnDrop,
}

impl<T: ServerType> Thread<T> {
    fn spawn(process: &Process) -> Result<Self> {
        let (jobs, inbox) = mpsc::channel::<Job<T>>();
        let ended = FireOnDrop(Cancel::new());
        let told = ended.0.clone();
        let own = process.clone();
        let life = move || {
            wait::become_server_thread(told);
            let mut state = State::new(&own, Place::Thread);
            for job in inbox {
                job(&mut state);
            }
            // Otherwise the last concurrent call would drop the state, on its own thread.
            wait::block_on(state.held.alone());
        };
        process.spawn_thread(life).context("the server cannot have a thread")?;
        Ok(Self { jobs, _ended: ended })
    }

    async fn work<S>(&mut self, work: Work<T::Arg>, cx: &mut Context<S>) -> Outcome {
        let (done, result) = oneshot::channel();
        let mut lent = Context::<()>::new(Process::clone(cx));
        lent.swap(cx);
        let job = move |state: &mut State<T>| {
            let is_request = matches!(work, Work::Request(_));
            let mut outcome =
                panic::catch(|| wait::while_server_lives(state.work(work, &mut lent)));
            // The caller need not wait for a worker to wake, unless the server is about to stop.
            if let Ok(Ok(reply @ Some(_))) = &mut outcome
                && is_request
                && !lent.has_next_step()
            {
                lent.end_call(reply.take());
            }
            drop(done.send((outcome, lent)));
        };
        self.jobs.send(Box::new(job)).ok().context(GONE)?;
        let (outcome, mut lent) = result.await.context(GONE)?;
        cx.swap(&mut lent);
        outcome.unwrap_or_else(|panic| panic.resume())
    }

    /// This blocks, but only between callbacks, when the thread has nothing else to do.
    fn show(&self) -> Result<Term, EncodeError> {
        let (done, result) = mpsc::sync_channel(1);
        let job = move |state: &mut State<T>| drop(done.send(panic::catch(|| state.show())));
        drop(self.jobs.send(Box::new(job)));
        let shown = result.recv().map_err(|_| EncodeError::Custom(GONE.into()))?;
        shown.unwrap_or_else(|panic| panic.resume())
    }
}

/// Runs the methods on a thread that no other process has.
pub struct OnThread<T>(Thread<T>);

impl<T: ServerType> Server for OnThread<T> {
    async fn init(arg: T::Arg, cx: &mut Context<Self>) -> Result<Self> {
        let mut thread = Thread::spawn(cx)?;
        thread.work(Work::Init(arg), cx).await?;
        Ok(Self(thread))
    }

    async fn take_over(state: Term, cx: &mut Context<Self>) -> Result<Self> {
        let mut thread = Thread::spawn(cx)?;
        thread.work(Work::TakeOver(state), cx).await?;
        Ok(Self(thread))
    }

    forward_callbacks!();
}
