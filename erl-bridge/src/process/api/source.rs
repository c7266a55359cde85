//! Streams the other way: a process that takes items no faster than its Rust reads them.
//!
//! The producer calls it with `{put, Item}`, and gets `ok`, or `closed` if Rust has stopped reading.
//! It ends with `finish`, and gets the result.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use anyhow::Result;
use serde::{Serialize, de::DeserializeOwned};
use tokio::sync::{Semaphore, mpsc};

use super::caller::Caller;
use super::handle::Process;
use super::mailbox::Mailbox;
use super::start::StartError;
use super::stream::{Item, WINDOW, weight};
use crate::process::kernel::reply_to::ReplyTo;
use crate::process::sched::{park, stack};
use crate::process::types::panic;
use crate::process::types::reason::Exit;
use crate::term::{Pid, Term};

/// Gives the items that the BEAM sends. [`Process::collect`] makes one, and has an example.
pub struct Source<T> {
    /// `None` is the end. Without that, the channel closes only if the producer has given up.
    items: mpsc::UnboundedReceiver<Option<Item>>,
    has_ended: bool,
    item: PhantomData<fn() -> T>,
}

impl<T: DeserializeOwned> Source<T> {
    /// Waits for the next item. It is `None` once the producer has finished.
    ///
    /// # Errors
    ///
    /// The item does not fit, or the producer has given up.
    ///
    /// # Cancel safety
    ///
    /// No item is lost when the future is dropped.
    pub async fn recv(&mut self) -> Result<Option<T>> {
        if self.has_ended {
            return Ok(None);
        }
        let Some(next) = self.items.recv().await else {
            anyhow::bail!("the producer has given up")
        };
        self.has_ended = next.is_none();
        Ok(next.map(|(item, _room)| item.decode()).transpose()?)
    }

    /// [`Self::recv`], for a thread that may block.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Process, Runtime, process::Source};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let me = Runtime::new()?.attach();
    /// let process = Process::clone(&me);
    /// let first = me.collect(me.pid(), async move |mut lines: Source<String>| {
    ///     process.blocking(move || lines.blocking_recv()).await
    /// }).await?;
    ///
    /// me.call::<()>(&first, (Atom::from("put"), "tea")).await?;
    /// assert_eq!(me.call::<String>(&first, Atom::from("finish")).await?, "tea");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`Self::recv`] does.
    pub fn blocking_recv(&mut self) -> Result<Option<T>> {
        park::block_on(self.recv())
    }
}

impl<T> fmt::Debug for Source<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").finish_non_exhaustive()
    }
}

impl Process {
    /// Starts a process that takes items from `producer`, and returns its pid. Reply with that, and
    /// the caller fills it with `ErlBridge.Stream.into/1` or `erl_bridge_stream:put/2`.
    ///
    /// The producer waits while 256 items, or a megabyte of them, have not been read. At the end it
    /// gets what `consume` returns. If that fails, the producer exits with its reason, and this
    /// process lives on. The future is dropped when the producer gives up or ends, and when this
    /// process ends.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Runtime, process::Source};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let sum = me.collect(me.pid(), async |mut numbers: Source<u64>| {
    ///     let mut sum = 0;
    ///     while let Some(number) = numbers.recv().await? {
    ///         sum += number;
    ///     }
    ///     Ok(sum)
    /// }).await?;
    ///
    /// // A producer on the BEAM has functions that make these calls.
    /// for number in [1, 2] {
    ///     me.call::<()>(&sum, (Atom::from("put"), number)).await?;
    /// }
    /// assert_eq!(me.call::<u64>(&sum, Atom::from("finish")).await?, 3);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// This process has ended, or the new one is killed as it starts.
    pub async fn collect<T, R, F>(
        &self,
        producer: &Pid,
        consume: impl FnOnce(Source<T>) -> F + Send + 'static,
    ) -> Result<Pid, StartError>
    where
        R: Serialize,
        F: Future<Output = Result<R>> + Send + 'static,
    {
        self.start_stream(producer, async move |mut mailbox| {
            let label = mailbox.cell.kind().label.clone();
            let (sender, items) = mpsc::unbounded_channel();
            let source = Source { items, has_ended: false, item: PhantomData };
            let consuming = stack::boxed(0, || async { Ok(Term::encode(consume(source).await?)?) });
            serve(&mut mailbox, panic::attempt(&label, ("consume", 1), consuming), sender).await
        })
        .await
    }
}

/// Returns the exit reason. A failure waits for a call, so that the producer hears its reason.
async fn serve(
    mailbox: &mut Mailbox,
    consuming: impl Future<Output = Result<Term, Term>>,
    items: mpsc::UnboundedSender<Option<Item>>,
) -> Result<Term, Exit> {
    let window = Arc::new(Semaphore::new(WINDOW));
    let mut consuming = Box::pin(consuming);
    let mut in_hand = None;
    let result = tokio::select! {
        biased;
        result = &mut consuming => result,
        exit = feed(mailbox, &mut in_hand, &window, &items) => return Err(exit),
    };
    drop(consuming);
    loop {
        let (caller, item) = match in_hand.take() {
            Some(request) => request,
            None => request(mailbox).await?,
        };
        match (&result, item) {
            (Err(reason), _) => return Ok(reason.clone()),
            (Ok(_), Some(_)) => caller.answer("closed"),
            (Ok(value), None) => {
                caller.answer(value);
                return Ok("normal".into());
            }
        }
    }
}

/// Whom to answer, and the item. `finish` has none.
type Request = (Caller, Option<Term>);

async fn request(mailbox: &mut Mailbox) -> Result<Request, Exit> {
    loop {
        let Some([from, request]) = mailbox.recv().await?.tagged("$gen_call") else { continue };
        let item = request.tagged("put").map(|[item]| item);
        if let Some(from) =
            ReplyTo::from_term(&from).filter(|_| item.is_some() || request.is_atom("finish"))
        {
            return Ok((Caller::new(mailbox, from), item));
        }
    }
}

/// A request that has not been answered is in `in_hand` whenever this waits.
async fn feed(
    mailbox: &mut Mailbox,
    in_hand: &mut Option<Request>,
    window: &Arc<Semaphore>,
    items: &mpsc::UnboundedSender<Option<Item>>,
) -> Exit {
    loop {
        let item = match request(mailbox).await {
            Ok(request) => in_hand.insert(request).1.clone(),
            Err(exit) => return exit,
        };
        let Some(item) = item else {
            let _ = items.send(None);
            return std::future::pending().await;
        };
        let room = window.clone().acquire_many_owned(weight(&item)).await;
        let is_taken = room.is_ok_and(|room| items.send(Some((item, room))).is_ok());
        if let Some((caller, _)) = in_hand.take() {
            caller.answer(if is_taken { "ok" } else { "closed" });
        }
    }
}
