//! Plain functions. In the VM they run in their caller. In a port program or on a C-node, one
//! server stands for all callers, and runs each call on a thread.

use std::marker::PhantomData;
use std::sync::Arc;

use anyhow::Result;
use tokio::sync::Semaphore;

use super::call::{Call, Place};
use super::expansion::{FunctionsType, Methods, Outcome};
use super::handle::owners::Owners;
use super::handle::registry;
use super::held::Held;
use super::in_caller::{self, Order};
use super::refusal::Refusal;
use super::{invoke, wait};
use crate::process::panic::{self, Panic};
use crate::process::reason;
use crate::server::{Answer, Context, Server};
use crate::term::env::sink::Made;
use crate::term::put::{NIL, build};
use crate::term::{Atom, Term};

/// The ways in which a process of the VM runs the functions of one block.
#[derive(Clone)]
pub(crate) struct Block {
    pub(crate) name: Atom,
    pub(crate) in_caller: fn(&mut Order<'_>) -> Option<Made>,
    /// This takes a request of a handle's too.
    pub(crate) encoded: fn(Term) -> Term,
}

impl Block {
    pub(crate) fn of<T: FunctionsType>(name: Atom) -> Self {
        let encoded = |request| run::<T>(request, &mut Call::new(Place::Plain, None, None));
        Self { name, in_caller: in_caller::function::<T>, encoded }
    }
}

/// The BEAM's modules are newer than the library that it has loaded.
pub(crate) fn unknown(module: &Term) -> Term {
    Refusal::Unsupported(format!("the library exports no functions called {}", module.brief()))
        .to_reply()
}

/// There is no process to end, so a failure is the reply.
fn run<T: Methods>(request: Term, call: &mut Call) -> Term {
    call.read(request);
    let name = call.request.first().and_then(Term::atom);
    let arity = call.request.len().saturating_sub(1);
    // An error's `Display` and `Drop` are the user's code too.
    let caught = panic::catch(|| {
        let outcome = wait::block_on(dispatch::<T>(call));
        match invoke::settle(call, outcome) {
            Ok(Some(reply)) => reply,
            failed => failure(failed.err()),
        }
    });
    let name = name.unwrap_or_else(|| Atom::from("undefined"));
    caught.unwrap_or_else(|panic| panicked::<T>(&panic, &name, arity))
}

/// The reply to a call that has failed, or that would answer later and has no server for that.
#[cold]
pub(super) fn failure(error: Option<anyhow::Error>) -> Term {
    match error {
        Some(error) => Refusal::raise(reason::from_error(&error), build(NIL)),
        None => Refusal::CallingSelf.to_reply(),
    }
}

#[cold]
pub(super) fn panicked<T: Methods>(panic: &Panic, name: &Atom, arity: usize) -> Term {
    Refusal::raise(panic.error(), panic.stack(&T::NAME.into(), name, arity))
}

async fn dispatch<T: Methods>(call: &mut Call) -> Outcome {
    match call.handle {
        Some(id) => registry::call(id, call).await,
        None => invoke::take_turn(&mut Held::<T>::new(None), call).await?.run(call).await,
    }
}

pub(crate) struct Hosted<T> {
    owners: Arc<Owners>,
    threads: Arc<Semaphore>,
    functions: PhantomData<fn(T)>,
}

impl<T: FunctionsType> Server for Hosted<T> {
    type Arg = Term;
    type Call = Term;
    type Reply = Answer<Term>;

    async fn init(_: Term, cx: &mut Context<Self>) -> Result<Self> {
        let owners = Arc::new(Owners::new((**cx).clone()));
        let threads = Arc::new(Semaphore::new(T::MAX_CONCURRENCY.get().into()));
        Ok(Self { owners, threads, functions: PhantomData })
    }

    async fn handle_call(&mut self, request: Term, cx: &mut Context<Self>) -> Result<Self::Reply> {
        let permit = self.threads.clone().acquire_owned().await?;
        let mut call = Call::new(Place::Plain, Some(cx.fork()), Some(self.owners.clone()));
        let process = (**cx).clone();
        let job = move || {
            let reply = run::<T>(request, &mut call);
            drop(permit);
            if let Some(cx) = &mut call.cx {
                cx.end_call(Some(reply));
            }
        };
        cx.spawn(async move {
            process.blocking(job).await;
            Ok(())
        });
        Ok(Answer::Later)
    }

    async fn handle_cast(&mut self, request: Term, cx: &mut Context<Self>) -> Result<()> {
        // A cast of a handle's comes before the caller's next call, so it is waited for.
        let mut call = Call::new(Place::Plain, Some(cx.fork()), Some(self.owners.clone()));
        cx.blocking(move || run::<T>(request, &mut call)).await;
        Ok(())
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        if !self.owners.takes(&message) {
            cx.unexpected(&message, None);
        }
        Ok(())
    }

    /// It has no state, and a move waits for the calls that are running.
    const STATE_VERSION: Option<u32> = Some(1);

    async fn hand_over(&mut self, cx: &mut Context<Self>) -> Result<Term> {
        let threads = T::MAX_CONCURRENCY.get().into();
        drop(self.threads.acquire_many(threads).await?);
        self.owners.hand_over(cx);
        Ok("nil".into())
    }

    async fn take_over(state: Term, cx: &mut Context<Self>) -> Result<Self> {
        Self::init(state, cx).await
    }
}

impl<T> Drop for Hosted<T> {
    fn drop(&mut self) {
        self.owners.close_all();
    }
}
