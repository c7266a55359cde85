//! What a server's loop waits for besides its mailbox: its timers and its attached streams.
//!
//! The loop polls them itself, so nothing of theirs waits in the mailbox. That is why a cancelled
//! timer never arrives, and why a stream is read no faster than its items are handled.

use std::any::{Any, type_name};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Duration;

use futures_core::Stream;
use serde::Serialize;
use tokio::sync::mpsc;
use tokio::time::{Instant, Sleep, sleep_until};

use super::Context;
use super::hand_over::Additions;
use crate::process::Process;
use crate::process::kernel::timers::{LONGEST, microseconds};
use crate::term::put::build;
use crate::term::{EncodeError, Term};

type Item = Box<dyn Any + Send>;
type PollItem = Box<dyn FnMut(&mut task::Context<'_>) -> Poll<Option<Item>> + Send>;

/// When a timer is due, and a number that keeps those of one instant in order.
type Due = (Instant, u64);

#[derive(Default)]
pub(super) struct Sources {
    idle_timeout: Option<Duration>,
    /// Since when the server has had nothing to do.
    idle_since: Option<Instant>,
    /// Each timer's name and message.
    timers: BTreeMap<Due, (Term, Term)>,
    due_by_name: HashMap<Term, Due>,
    started: u64,
    sleep: Option<Pin<Box<Sleep>>>,
    streams: VecDeque<(Term, PollItem)>,
    /// The item whose tag `handle_info` has in hand.
    received: Option<Item>,
    /// Whether the sources are polled before the mailbox. They take turns, so that neither starves.
    pub(super) goes_first: bool,
    pub(super) additions: Additions,
}

impl Sources {
    /// Gives the next message for `handle_info`. This runs the user's streams, and so may panic.
    pub(super) fn poll(&mut self, process: &Process, cx: &mut task::Context<'_>) -> Poll<Term> {
        let timer = self.timers.first_key_value().map(|((at, _), _)| *at);
        if timer.is_some_and(|at| at <= Instant::now()) {
            return self.take_timer();
        }
        for _ in 0..self.streams.len() {
            let Some((tag, mut stream)) = self.streams.pop_front() else { break };
            let polled = stream(cx);
            if !matches!(polled, Poll::Ready(None)) {
                self.streams.push_back((tag.clone(), stream));
            }
            if let Poll::Ready(item) = polled {
                self.received = item;
                return Poll::Ready(tag);
            }
        }
        let idle = self.idle_timeout.filter(|_| process.mailbox_len() == 0);
        let idle = idle
            .and_then(|limit| self.idle_since.get_or_insert_with(Instant::now).checked_add(limit));
        let Some(at) = timer.into_iter().chain(idle).min() else { return Poll::Pending };
        let sleep = self.sleep.get_or_insert_with(|| {
            // An inline server is polled outside tokio.
            let _tokio = process.cell.runtime().executors().workers.enter();
            Box::pin(sleep_until(at))
        });
        if sleep.deadline() != at {
            sleep.as_mut().reset(at);
        }
        task::ready!(sleep.as_mut().poll(cx));
        if timer == Some(at) { self.take_timer() } else { Poll::Ready("timeout".into()) }
    }

    fn take_timer(&mut self) -> Poll<Term> {
        let Some((_, (name, message))) = self.timers.pop_first() else { return Poll::Pending };
        self.due_by_name.remove(&name);
        Poll::Ready(message)
    }

    /// The idle timeout and the timers, as they are handed over.
    pub(super) fn timer_terms(&self) -> (Option<u64>, Vec<Term>) {
        let now = Instant::now();
        let timers = self.timers.iter().map(|((at, _), (name, message))| {
            build((microseconds(at.saturating_duration_since(now)), name, message))
        });
        (self.idle_timeout.map(microseconds), timers.collect())
    }

    /// A callback has returned. What it has not taken is the user's value, and is given back.
    pub(super) fn handled(&mut self) -> Option<Item> {
        self.idle_since = None;
        self.received.take()
    }
}

impl<S> Context<S> {
    pub(super) fn sources(&mut self) -> &mut Sources {
        self.sources.get_or_insert_default().get_mut()
    }

    /// Has `handle_info` take the atom `timeout` whenever the server has had nothing to do for this
    /// long. Unlike a `gen_server`'s timeout it holds until it is changed. `None` turns it off.
    ///
    /// ```
    /// # use erl_bridge::{Context, Runtime, Start, Term, term::Exited};
    /// # use std::time::Duration;
    /// struct Session;
    ///
    /// #[erl_bridge::server]
    /// impl Session {
    ///     fn init(cx: &mut Context<Self>) -> Self {
    ///         cx.idle_timeout(Duration::from_millis(1));
    ///         Self
    ///     }
    ///
    ///     fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) {
    ///         if message.is_atom("timeout") {
    ///             cx.stop("normal");
    ///         }
    ///     }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let mut me = Runtime::new()?.attach();
    /// me.trap_exit(true);
    /// me.start_link(Start::server::<Session>(())).await?;
    /// assert!(me.recv().await?.decode::<Exited>()?.reason.is_atom("normal"));
    /// # Ok(()) }
    /// ```
    pub fn idle_timeout(&mut self, limit: impl Into<Option<Duration>>) {
        self.sources().idle_timeout = limit.into();
    }

    /// Has `handle_info` take `message` after a delay. An earlier timer of this name is cancelled.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Context, Result, Runtime, Start, term::Exited};
    /// # use std::time::Duration;
    /// struct Alarm;
    ///
    /// #[erl_bridge::server]
    /// impl Alarm {
    ///     fn init(cx: &mut Context<Self>) -> Result<Self> {
    ///         cx.start_timer("early", Duration::ZERO, Atom::from("never"))?;
    ///         cx.start_timer("late", Duration::from_millis(1), Atom::from("shutdown"))?;
    ///         assert!(cx.cancel_timer("early"));
    ///         Ok(Self)
    ///     }
    ///
    ///     fn handle_info(&mut self, message: Atom, cx: &mut Context<Self>) { cx.stop(message) }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let mut me = Runtime::new()?.attach();
    /// me.trap_exit(true);
    /// me.start_link(Start::server::<Alarm>(())).await?;
    /// assert!(me.recv().await?.decode::<Exited>()?.reason.is_atom("shutdown"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The message cannot be a term, and no timer is started.
    pub fn start_timer(
        &mut self,
        name: impl Into<Term>,
        delay: Duration,
        message: impl Serialize,
    ) -> Result<(), EncodeError> {
        let name = name.into();
        let message = Term::encode(message)?;
        self.cancel_timer(name.clone());
        let sources = self.sources();
        sources.started += 1;
        let due = (Instant::now() + delay.min(LONGEST), sources.started);
        sources.due_by_name.insert(name.clone(), due);
        sources.timers.insert(due, (name, message));
        Ok(())
    }

    /// Cancels the [timer](Self::start_timer) of this name, and returns whether there was one. Its
    /// message never arrives after this, even if it was due.
    pub fn cancel_timer(&mut self, name: impl Into<Term>) -> bool {
        let sources = self.sources();
        sources
            .due_by_name
            .remove(&name.into())
            .and_then(|due| sources.timers.remove(&due))
            .is_some()
    }

    /// Reads a stream of Rust values between messages. For each item `handle_info` takes `tag`, and
    /// gets the item from [`Self::received`]. It takes `tag` once more when the stream has ended.
    ///
    /// The stream is dropped with the server, and a panic in it ends the server.
    ///
    /// ```
    /// # use erl_bridge::{Context, Pid, Result, Runtime, Start, Term};
    /// # use std::{pin::Pin, task::{self, Poll}};
    /// # struct Prices(Option<u32>);
    /// # impl futures_core::Stream for Prices {
    /// #     type Item = u32;
    /// #     fn poll_next(mut self: Pin<&mut Self>, _: &mut task::Context) -> Poll<Option<u32>> {
    /// #         Poll::Ready(self.0.take())
    /// #     }
    /// # }
    /// # fn prices() -> Prices { Prices(Some(7)) }
    /// struct Ticker(Pid);
    ///
    /// #[erl_bridge::server]
    /// impl Ticker {
    ///     fn init(observer: Pid, cx: &mut Context<Self>) -> Self {
    ///         cx.attach("price", prices());
    ///         Self(observer)
    ///     }
    ///
    ///     fn handle_info(&mut self, tag: Term, cx: &mut Context<Self>) -> Result<()> {
    ///         let price = cx.received::<u32>();
    ///         Ok(cx.send(&self.0, (tag, price))?)
    ///     }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let mut me = Runtime::new()?.attach();
    /// me.start_link(Start::server::<Ticker>(me.pid().clone())).await?;
    /// assert_eq!(me.recv().await?.to_string(), "{price,7}");
    /// assert_eq!(me.recv().await?.to_string(), "{price,nil}");
    /// # Ok(()) }
    /// ```
    pub fn attach<T: Send + 'static>(
        &mut self,
        tag: impl Into<Term>,
        stream: impl Stream<Item = T> + Send + 'static,
    ) {
        let mut stream = Box::pin(stream);
        self.attach_polled(tag.into(), move |cx| stream.as_mut().poll_next(cx));
    }

    /// [Attaches](Self::attach) a new channel, through which a subtask or a thread hands the server
    /// values that need not be terms. The channel ends when its last sender is dropped.
    ///
    /// ```
    /// # use erl_bridge::{Context, Pid, Result, Runtime, Start, Term};
    /// use std::time::Instant;
    ///
    /// struct Clock(Pid);
    ///
    /// #[erl_bridge::server]
    /// impl Clock {
    ///     fn init(observer: Pid, cx: &mut Context<Self>) -> Self {
    ///         let ticks = cx.channel::<Instant>("tick", 1);
    ///         cx.spawn(async move { Ok(ticks.send(Instant::now()).await?) });
    ///         Self(observer)
    ///     }
    ///
    ///     fn handle_info(&mut self, _tick: Term, cx: &mut Context<Self>) -> Result<()> {
    ///         let news = if cx.received::<Instant>().is_some() { "an item" } else { "the end" };
    ///         Ok(cx.send(&self.0, news)?)
    ///     }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let mut me = Runtime::new()?.attach();
    /// me.start_link(Start::server::<Clock>(me.pid().clone())).await?;
    /// assert_eq!(me.recv().await?.decode::<String>()?, "an item");
    /// assert_eq!(me.recv().await?.decode::<String>()?, "the end");
    /// # Ok(()) }
    /// ```
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    pub fn channel<T: Send + 'static>(
        &mut self,
        tag: impl Into<Term>,
        capacity: usize,
    ) -> mpsc::Sender<T> {
        let (sender, mut receiver) = mpsc::channel(capacity);
        self.attach_polled(tag.into(), move |cx| receiver.poll_recv(cx));
        sender
    }

    fn attach_polled<T: Send + 'static>(
        &mut self,
        tag: Term,
        mut poll: impl FnMut(&mut task::Context<'_>) -> Poll<Option<T>> + Send + 'static,
    ) {
        let boxed = move |cx: &mut task::Context<'_>| {
            poll(cx).map(|item| item.map(|item| Box::new(item) as Item))
        };
        self.sources().streams.push_back((tag, Box::new(boxed)));
    }

    /// In `handle_info`, the item of the [attached](Self::attach) stream whose tag is the message.
    /// It is `None` at the stream's end, and if the message came from elsewhere.
    ///
    /// # Panics
    ///
    /// If the item is no `T`.
    #[track_caller]
    pub fn received<T: 'static>(&mut self) -> Option<T> {
        match self.sources().received.take()?.downcast() {
            Ok(item) => Some(*item),
            Err(_) => panic!("the items of this stream are not of the type {}", type_name::<T>()),
        }
    }
}
