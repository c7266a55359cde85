//! Runs a method of a server or a handle: alone, or beside others.

use anyhow::Result;

use super::call::{Call, Place};
use super::expansion::{Body, Method, Methods, Outcome, Reading, Step};
use super::held::{Held, Reader};
use super::refusal::Refusal;
use super::wait;
use crate::process::Process;

/// A call whose turn has come.
pub(super) enum Turn<T> {
    Done(Outcome),
    /// It is yet to run, and no longer needs the `Held`.
    Shared(Reader<T>, Reading<T>, bool),
}

/// Waits for the call's turn. A call that needs the value alone is run.
pub(super) async fn take_turn<T: Methods>(held: &mut Held<T>, call: &mut Call) -> Result<Turn<T>> {
    let method = call.method::<T>()?;
    if call.place == Place::Nested && method.needs_server {
        return Err(Refusal::CallingSelf.into());
    }
    if method.cancellable {
        call.watch_caller();
    }
    if let (Some(share), Body::Ref(body)) = (method.share, &method.body) {
        let reader = Box::pin(admit(call, held.reader(share))).await?.ok_or(Refusal::Closed)?;
        return Ok(Turn::Shared(reader, *body, method.is_async));
    }
    let value = admit(call, held.alone()).await?;
    let mut scope = call.scope();
    let step = scope.enter(|| start(method, value, call));
    let outcome = scope.finish(step).await;
    Ok(Turn::Done(call.end(scope, outcome)))
}

fn admit<T>(
    call: &Call,
    turn: impl Future<Output = T>,
) -> impl Future<Output = Result<T, Refusal>> {
    let watch = call.watch.as_ref();
    async move {
        match watch {
            Some(watch) => Box::pin(watch.admit(turn)).await,
            None => Ok(turn.await),
        }
    }
}

fn start<'a, T>(method: &Method<T>, value: &'a mut Option<T>, call: &'a mut Call) -> Step<'a> {
    match (&method.body, value) {
        (Body::Plain(body), _) => body(call),
        (_, None) => Step::Ready(Err(Refusal::Closed.into())),
        (Body::Ref(body), Some(value)) => body(value, call),
        (Body::Mut(body), Some(value)) => body(value, call),
        (Body::Owned(body), value) => body(value, call),
    }
}

impl<T: 'static> Turn<T> {
    /// In a server, a shared call goes on by itself and answers its own caller.
    pub(super) async fn run(self, call: &mut Call) -> Outcome {
        match self {
            Self::Done(outcome) => outcome,
            Self::Shared(reader, body, is_async) => match call.process() {
                Some(process) if call.is_in_server() => {
                    let process = process.clone();
                    let place = if is_async { Place::Workers } else { Place::Thread };
                    process.spawn(beside(process.clone(), reader, body, call.detach(place)));
                    Ok(None)
                }
                _ => Box::pin(read(reader, body, call)).await,
            },
        }
    }
}

async fn beside<T: 'static>(
    process: Process,
    reader: Reader<T>,
    body: Reading<T>,
    mut call: Call,
) -> Result<()> {
    let blocks = call.place == Place::Thread;
    let whole = async move {
        let outcome = read(reader, body, &mut call).await;
        let reply = settle(&call, outcome)?;
        if let Some(cx) = &mut call.cx {
            cx.end_call(reply);
        }
        Ok(())
    };
    if blocks { process.blocking(|| wait::block_on(whole)).await } else { whole.await }
}

async fn read<T>(reader: Reader<T>, body: Reading<T>, call: &mut Call) -> Outcome {
    let mut scope = call.scope();
    let step = scope.enter(|| body(reader.value.get(), call));
    let outcome = scope.finish(step).await;
    // No hook may interrupt the writer that the reader's end lets in.
    call.watch = None;
    call.end(scope, outcome)
}

/// Makes a refusal the reply. Nobody hears the reply to a cast, so its refusal is logged.
pub(super) fn settle(call: &Call, outcome: Outcome) -> Outcome {
    let refusal = match outcome {
        Err(error) => error.downcast::<Refusal>()?,
        reply => return reply,
    };
    if let Some(cx) = call.cx.as_ref().filter(|cx| !cx.is_call()) {
        let name = call.request.first().map(|name| name.brief()).unwrap_or_default();
        cx.cell.warn(format!("dropped the cast {name}: {refusal}"));
    }
    Ok(Some(refusal.to_reply()))
}
