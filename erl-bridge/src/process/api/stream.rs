//! Streams: a process that produces no faster than its consumer takes.
//!
//! The consumer calls it with `next`, and gets `{ok, Items}` or `done`.

use std::fmt;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::caller::Caller;
use super::handle::Process;
use super::mailbox::Mailbox;
use super::start::StartError;
use crate::process::kernel::cell::Kind;
use crate::process::kernel::launch::Start;
use crate::process::kernel::reply_to::ReplyTo;
use crate::process::sched::executors::Executor;
use crate::process::sched::{park, stack};
use crate::process::types::panic;
use crate::process::types::reason::Exit;
use crate::term::put::build;
use crate::term::{EncodeError, Pid, Term};

/// How many bytes of items may wait.
pub(super) const WINDOW: usize = 1 << 20;
/// What an item counts for at least, so that at most 256 wait.
const LEAST: usize = WINDOW / 256;

pub(super) type Item = (Term, OwnedSemaphorePermit);

/// Takes the items of a stream. [`Process::stream`] makes one, and has an example.
pub struct Sink<T> {
    items: mpsc::UnboundedSender<Item>,
    window: Arc<Semaphore>,
    item: PhantomData<fn(T)>,
}

impl<T: Serialize> Sink<T> {
    /// Adds an item. It waits while 256 items, or a megabyte of them, have not been taken.
    ///
    /// # Errors
    ///
    /// The item cannot be a term, and is not sent.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the item is not sent.
    pub fn send(&mut self, item: T) -> impl Future<Output = Result<(), EncodeError>> + Send {
        let item = Term::encode(item);
        let items = &self.items;
        let window = self.window.clone();
        async move {
            let item = item?;
            if let Ok(room) = window.acquire_many_owned(weight(&item)).await {
                let _ = items.send((item, room));
            }
            Ok(())
        }
    }

    /// [`Self::send`], for a thread that may block. A thread is not dropped with its stream, so this
    /// also fails once the stream has ended.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Process, Runtime};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let me = Runtime::new()?.attach();
    /// let process = Process::clone(&me);
    /// let numbers = me.stream(me.pid(), async move |mut sink| {
    ///     process.blocking(move || (1..=3).try_for_each(|n: u64| sink.blocking_send(n))).await
    /// }).await?;
    ///
    /// let (_ok, items): (Atom, Vec<u64>) = me.call(&numbers, Atom::from("next")).await?;
    /// assert_eq!(items[0], 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The item cannot be a term, or the stream has ended.
    pub fn blocking_send(&mut self, item: T) -> Result<()> {
        park::block_on(self.send(item))?;
        anyhow::ensure!(!self.items.is_closed(), "the stream has ended");
        Ok(())
    }
}

impl<T> fmt::Debug for Sink<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sink").finish_non_exhaustive()
    }
}

impl Process {
    /// Starts a process that produces items no faster than `consumer` takes them, and returns its
    /// pid. Reply with that, and the caller reads it with `ErlBridge.Stream` or `erl_bridge_stream`.
    ///
    /// The stream ends when `produce` returns. If that fails, the consumer gets the items before
    /// the failure and then exits with its reason; this process lives on. The future is dropped
    /// when the consumer stops reading or ends, and when this process ends, whose next
    /// incarnation waits for that.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Runtime};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let squares = me.stream(me.pid(), async |mut sink| {
    ///     for n in 2u64.. {
    ///         sink.send(n * n).await?;
    ///     }
    ///     Ok(())
    /// }).await?;
    ///
    /// // A consumer on the BEAM has functions that make this call.
    /// let (_ok, items): (Atom, Vec<u64>) = me.call(&squares, Atom::from("next")).await?;
    /// assert_eq!(items[0], 4);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// This process has ended, or the new one is killed as it starts.
    pub async fn stream<T, F>(
        &self,
        consumer: &Pid,
        produce: impl FnOnce(Sink<T>) -> F + Send + 'static,
    ) -> Result<Pid, StartError>
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        self.start_stream(consumer, async move |mut mailbox| {
            let label = mailbox.cell.kind().label.clone();
            let (items, taken) = mpsc::unbounded_channel();
            let sink = Sink { items, window: Arc::new(Semaphore::new(WINDOW)), item: PhantomData };
            let producing = stack::boxed(0, || async { produce(sink).await });
            serve(&mut mailbox, panic::attempt(&label, ("produce", 1), producing), taken).await
        })
        .await
    }

    /// Starts the process of a stream in either direction. It ends with the reason that `serve`
    /// returns, or earlier with this process or with `peer`.
    pub(super) async fn start_stream<F>(
        &self,
        peer: &Pid,
        serve: impl FnOnce(Mailbox) -> F + Send + 'static,
    ) -> Result<Pid, StartError>
    where
        F: Future<Output = Result<Term, Exit>> + Send + 'static,
    {
        let owner = self.pid().clone();
        let peer = peer.clone();
        let kind = Kind { one_off: true, ..Kind::new("stream", Executor::Workers) };
        let run = async move |mailbox: Mailbox| {
            let me = Process::clone(&mailbox);
            let reason = tokio::select! {
                reason = serve(mailbox) => reason?,
                reason = me.watch(&owner).down() => build(("shutdown", ("owner_down", reason))),
                _ = me.watch(&peer).down() => "normal".into(),
            };
            Err(Exit::new(reason).into())
        };
        self.start(Start::plain(kind, run).owned_by(self)).await
    }
}

/// How much of the window an item takes.
pub(super) fn weight(item: &Term) -> u32 {
    item.size().clamp(LEAST, WINDOW) as u32
}

/// Returns the exit reason.
async fn serve(
    mailbox: &mut Mailbox,
    producing: impl Future<Output = Result<(), Term>>,
    mut items: mpsc::UnboundedReceiver<Item>,
) -> Result<Term, Exit> {
    let mut producing = pin!(producing);
    let mut end = None;
    let mut waiting = None::<Caller>;
    loop {
        let mut batch = Vec::new();
        // A sink that was dropped early has no more items, and the end has yet to come.
        let is_dry = end.is_none() && items.is_closed() && items.is_empty();
        tokio::select! {
            biased;
            result = &mut producing, if end.is_none() => {
                end = Some(result);
                // A sink that was given away must not hold up the end.
                items.close();
            }
            message = mailbox.recv(), if waiting.is_none() => {
                let call = message?.tagged("$gen_call").filter(|[_, request]| request.is_atom("next"));
                let from = call.and_then(|[from, _]| ReplyTo::from_term(&from));
                waiting = from.map(|from| Caller::new(mailbox, from));
            }
            _ = items.recv_many(&mut batch, WINDOW / LEAST), if waiting.is_some() && !is_dry => {
                let Some(caller) = waiting.take() else { continue };
                match &end {
                    _ if !batch.is_empty() => {
                        caller.answer(("ok", batch.iter().map(|(item, _)| item).collect::<Vec<_>>()));
                    }
                    Some(Ok(())) => {
                        caller.answer("done");
                        return Ok("normal".into());
                    }
                    Some(Err(reason)) => return Ok(reason.clone()),
                    None => waiting = Some(caller),
                }
            }
        }
    }
}
