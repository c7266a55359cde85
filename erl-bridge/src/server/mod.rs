//! Servers: OTP's `gen_server`, written as a Rust type.
//!
//! This layer uses `term` and `process`.

mod context;
pub(crate) mod hand_over;
mod inline;
mod report;
pub(crate) mod run;
mod sources;
mod sys;

use anyhow::Result;
use serde::{Serialize, de::DeserializeOwned};

pub use context::Context;

use crate::term::{Atom, Term};

/// A process that keeps a state and answers requests, one at a time.
///
/// To everyone who talks to it, it is a `gen_server`. An `Err` or a panic in any callback ends it,
/// after [`terminate`](Self::terminate). An exit signal that it does not trap ends it at its next
/// `await`, without `terminate`; its state is still dropped.
///
/// ```
/// use erl_bridge::{Context, Result, Runtime, Server, Start};
/// use serde::{Deserialize, Serialize};
///
/// struct Counter(i64);
///
/// #[derive(Serialize, Deserialize)]
/// #[serde(rename_all = "snake_case")]
/// enum Call { Get, Add(i64) } // :get and {:add, 5}
///
/// impl Server for Counter {
///     type Arg = i64;
///     type Call = Call;
///     type Reply = i64;
///
///     async fn init(start: i64, _: &mut Context<Self>) -> Result<Self> {
///         Ok(Self(start))
///     }
///
///     async fn handle_call(&mut self, call: Call, _: &mut Context<Self>) -> Result<i64> {
///         if let Call::Add(n) = call { self.0 += n }
///         Ok(self.0)
///     }
/// }
///
/// # #[tokio::main] async fn main() -> Result<()> {
/// let me = Runtime::new()?.attach();
/// let counter = me.start_link(Start::server::<Counter>(1)).await?;
/// assert_eq!(me.call::<i64>(&counter, Call::Add(5)).await?, 6);
/// # Ok(()) }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a server",
    note = "put `#[erl_bridge::server]` on its `impl` block, or implement `Server` for it"
)]
pub trait Server: Sized + Send + 'static {
    /// What it is started with. To be started from the BEAM, it must implement `Deserialize`.
    type Arg: Send + 'static;

    /// What it is called with. A request that does not fit ends the server with `bad_message`.
    type Call: DeserializeOwned + Send + 'static;

    /// What it answers: anything that implements `Serialize`, or an [`Answer`] of it.
    type Reply: Reply;

    /// Makes the state. The starter waits for this.
    ///
    /// # Errors
    ///
    /// An error fails the start, and `terminate` does not run. Return [`Exit`](crate::Exit) to fail
    /// with a reason of your own, or [`Ignore`](crate::Ignore) not to start.
    fn init(arg: Self::Arg, cx: &mut Context<Self>) -> impl Future<Output = Result<Self>> + Send;

    /// Answers `gen_server:call`.
    ///
    /// # Errors
    ///
    /// An error ends the server, and the call fails with its exit reason.
    fn handle_call(
        &mut self,
        call: Self::Call,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<Self::Reply>> + Send;

    /// Takes `gen_server:cast`. Start with `let cast: MyCast = message.decode()?;`, and one that
    /// does not fit ends the server with `bad_message`, as every cast does by default.
    ///
    /// ```
    /// # use erl_bridge::{Context, Result, Runtime, Server, Start, Term};
    /// struct Total(i64);
    ///
    /// impl Server for Total {
    /// #   type Arg = (); type Call = (); type Reply = i64;
    /// #   async fn init(_: (), _: &mut Context<Self>) -> Result<Self> { Ok(Self(0)) }
    /// #   async fn handle_call(&mut self, _: (), _: &mut Context<Self>) -> Result<i64> { Ok(self.0) }
    ///     async fn handle_cast(&mut self, message: Term, _: &mut Context<Self>) -> Result<()> {
    ///         self.0 += message.decode::<i64>()?;
    ///         Ok(())
    ///     }
    ///
    ///     async fn handle_info(&mut self, message: Term, _: &mut Context<Self>) -> Result<()> {
    ///         self.0 -= message.decode::<i64>()?;
    ///         Ok(())
    ///     }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let me = Runtime::new()?.attach();
    /// let total = me.start_link(Start::server::<Total>(())).await?;
    /// me.cast(&total, 5)?;
    /// me.send(&total, 2)?;
    /// me.send(&total, "no number")?;
    /// assert_eq!(me.call::<i64>(&total, ()).await?, 3);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// An error ends the server.
    fn handle_cast(
        &mut self,
        message: Term,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<()>> + Send {
        let _ = cx;
        async move { Err(crate::term::DecodeError::expected("no cast", &message).into()) }
    }

    /// Takes every other message, `'DOWN'` and trapped `'EXIT'` included. Start with
    /// `let info: MyInfo = message.decode()?;`, and one that does not fit is logged and dropped,
    /// as every message is by default.
    ///
    /// # Errors
    ///
    /// An error ends the server, unless it is that of decoding `message`.
    fn handle_info(
        &mut self,
        message: Term,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<()>> + Send {
        cx.unexpected(&message, None);
        async { Ok(()) }
    }

    /// Runs after [`Context::continue_with`], before any other message.
    ///
    /// # Errors
    ///
    /// An error ends the server. The default always gives one.
    fn handle_continue(
        &mut self,
        step: Term,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<()>> + Send {
        let _ = cx;
        async move { anyhow::bail!("`continue_with({})` needs a `handle_continue`", step.brief()) }
    }

    /// Cleans up before the server exits. A supervisor's shutdown reaches it only if the server
    /// [traps exits](crate::Process::trap_exit).
    ///
    /// ```
    /// # use erl_bridge::{Context, Pid, Result, Runtime, Server, Start, Term};
    /// # use serde::Serialize;
    /// struct Till { owner: Pid, cents: u64 }
    ///
    /// impl Server for Till {
    /// #   type Arg = Pid; type Call = (); type Reply = ();
    /// #   async fn handle_call(&mut self, _: (), _: &mut Context<Self>) -> Result<()> { Ok(()) }
    ///     async fn init(owner: Pid, cx: &mut Context<Self>) -> Result<Self> {
    ///         cx.trap_exit(true);
    ///         Ok(Self { owner, cents: 250 })
    ///     }
    ///
    ///     async fn terminate(&mut self, reason: &Term, cx: &mut Context<Self>) -> Result<()> {
    ///         Ok(cx.send(&self.owner, (reason, self.state()))?)
    ///     }
    ///
    ///     fn state(&self) -> impl Serialize { self.cents }
    /// }
    ///
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// # let mut me = Runtime::new()?.attach();
    /// # me.trap_exit(true);
    /// let till = me.start_link(Start::server::<Till>(me.pid().clone())).await?;
    /// me.exit(&till, "shutdown");
    /// assert_eq!(me.recv().await?.to_string(), "{shutdown,250}");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// An error takes the place of the exit reason.
    fn terminate(
        &mut self,
        reason: &Term,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<()>> + Send {
        let _ = (reason, cx);
        async { Ok(()) }
    }

    /// What `sys:get_state`, `sys:get_status` and crash logs show. By default, the atom `hidden`.
    fn state(&self) -> impl Serialize {
        Atom::from("hidden")
    }

    /// What a crash report shows of the message that the server was handling: a call's request,
    /// `{'$gen_cast', Cast}`, or any other message as it came. By default, all of it.
    ///
    /// Keep secrets out of the log with this, as with `format_status` in OTP. It does not change
    /// the exit reason.
    ///
    /// ```
    /// # use erl_bridge::{Atom, Context, Result, Server, Term};
    /// # struct Vault;
    /// # impl Server for Vault {
    /// #     type Arg = (); type Call = (); type Reply = ();
    /// #     async fn init(_: (), _: &mut Context<Self>) -> Result<Self> { Ok(Self) }
    /// #     async fn handle_call(&mut self, _: (), _: &mut Context<Self>) -> Result<()> { Ok(()) }
    /// fn last_message(&self, message: Term) -> Term {
    ///     match message.decode::<(Atom, Term)>() {
    ///         Ok((tag, _password)) if tag == "log_in" => "log_in".into(),
    ///         _ => message,
    ///     }
    /// }
    /// # }
    ///
    /// let message = Term::encode((Atom::from("log_in"), "s3cret"))?;
    /// assert!(Vault.last_message(message).is_atom("log_in"));
    /// # anyhow::Ok(())
    /// ```
    fn last_message(&self, message: Term) -> Term {
        message
    }

    /// The version of the state that [`hand_over`](Self::hand_over) gives. A server that has one
    /// can be moved to another placement, and keeps its pid and its state through a reload.
    ///
    /// ```
    /// # use erl_bridge::{Context, Result, Server, Term};
    /// struct Counter(i64);
    ///
    /// impl Server for Counter {
    /// #   type Arg = i64; type Call = (); type Reply = ();
    /// #   async fn init(n: i64, _: &mut Context<Self>) -> Result<Self> { Ok(Self(n)) }
    /// #   async fn handle_call(&mut self, _: (), _: &mut Context<Self>) -> Result<()> { Ok(()) }
    ///     const STATE_VERSION: Option<u32> = Some(2);
    ///
    ///     async fn hand_over(&mut self, _: &mut Context<Self>) -> Result<Term> {
    ///         Ok(Term::encode(self.0)?)
    ///     }
    ///
    ///     async fn take_over(state: Term, _: &mut Context<Self>) -> Result<Self> {
    ///         Ok(Self(state.decode()?))
    ///     }
    ///
    ///     // Version 1 counted in hundreds.
    ///     fn code_change(state: Term, from: u32, _to: u32) -> Result<Term> {
    ///         let count: i64 = state.decode()?;
    ///         Ok(Term::from(if from == 1 { count * 100 } else { count / 100 }))
    ///     }
    /// }
    ///
    /// assert_eq!(Counter::code_change(Term::from(3), 1, 2)?, Term::from(300));
    /// # anyhow::Ok(())
    /// ```
    const STATE_VERSION: Option<u32> = None;

    /// Gives the state as a term, between two messages. It must leave the server able to go on,
    /// which it does if the move fails.
    ///
    /// If the move succeeds, the server and its subtasks are dropped without `terminate`.
    ///
    /// # Errors
    ///
    /// An error or a panic fails the move, and not the server. The default always gives an error.
    fn hand_over(&mut self, cx: &mut Context<Self>) -> impl Future<Output = Result<Term>> + Send {
        let _ = cx;
        async { anyhow::bail!("`STATE_VERSION` needs a `hand_over`") }
    }

    /// Makes the server again, in place of `init`, from a state of this version. Start its subtasks
    /// again here. The old server has not been dropped yet.
    ///
    /// # Errors
    ///
    /// An error fails the move, and the old server goes on. The default always gives one.
    fn take_over(state: Term, cx: &mut Context<Self>) -> impl Future<Output = Result<Self>> + Send {
        let _ = (state, cx);
        async { anyhow::bail!("`STATE_VERSION` needs a `take_over`") }
    }

    /// Converts a state between two versions. As in OTP, the code that has the later version does
    /// that in both directions, so `to` is less than `from` in a downgrade.
    ///
    /// # Errors
    ///
    /// An error fails the move. The default always gives one: `{no_code_change, #{from, to}}`.
    fn code_change(state: Term, from: u32, to: u32) -> Result<Term> {
        let _ = state;
        Err(hand_over::no_conversion(from, to))
    }

    /// The server is polled by a thread that no other process has.
    #[doc(hidden)]
    const HAS_OWN_THREAD: bool = false;

    /// Whether `take_over` could decode the state. A reload asks before it moves any server.
    #[doc(hidden)]
    fn check_state(state: &Term) -> Result<()> {
        let _ = state;
        Ok(())
    }

    /// Answers `sys:change_code`, unless the proxy has. Only a supervisor has anything to change, and
    /// a release upgrade should not fail on the others.
    #[doc(hidden)]
    fn system_code_change(
        &mut self,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = Result<(), Term>> + Send {
        let _ = cx;
        async { Ok(()) }
    }
}

/// A type that can be started as a server: any [`Server`], and any type that has
/// [`#[erl_bridge::server]`](macro@crate::server) on an `impl` block.
///
/// ```
/// # use erl_bridge::{Child, Runtime, Start, Supervisor};
/// use erl_bridge::server::{AsServer, Server};
///
/// fn alone<S: AsServer<Server: Server<Arg = ()>>>(name: &'static str) -> Supervisor {
///     Supervisor::one_for_one().child(Child::server::<S>(name, ()).named(name))
/// }
///
/// struct Idle;
///
/// #[erl_bridge::server]
/// impl Idle {
///     fn init() -> Self { Self }
/// }
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// # let me = Runtime::new()?.attach();
/// me.start_link(Start::supervisor(alone::<Idle>("idle"))).await?;
/// assert!(me.whereis("idle").await.is_some());
/// # Ok(()) }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a server",
    note = "put `#[erl_bridge::server]` on its `impl` block, or implement `Server` for it"
)]
pub trait AsServer: 'static {
    /// What runs.
    type Server: Server;

    #[doc(hidden)]
    const DESCRIBE: Option<crate::interface::Describe> = None;
}

#[diagnostic::do_not_recommend]
impl<S: Server> AsServer for S {
    type Server = S;
}

/// What the server `S` is started with.
pub(crate) type Arg<S> = <<S as AsServer>::Server as Server>::Arg;

/// The reply type of a server that answers some calls later.
///
/// ```
/// # use erl_bridge::{Answer, Context, Runtime, Start};
/// struct Queue(Vec<i64>);
///
/// #[erl_bridge::server]
/// impl Queue {
///     fn init() -> Self { Self(Vec::new()) }
///
///     pub fn push(&mut self, item: i64) { self.0.push(item) }
///
///     pub fn pop(&mut self, cx: &mut Context<Self>) -> Answer<i64> {
///         self.0.pop().map_or_else(|| cx.postpone(), Answer::Now)
///     }
/// }
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// # let me = Runtime::new()?.attach();
/// let queue = QueueClient::new(&me, me.start_link(Start::server::<Queue>(())).await?);
/// assert_eq!(tokio::try_join!(biased; queue.pop(), queue.push(7))?, (7, ()));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer<T> {
    /// Replies with this.
    Now(T),
    /// Sends nothing. The server has kept [`Context::caller`] and replies through that, or has
    /// [postponed](Context::postpone) the call.
    Later,
}

/// What [`Server::handle_call`] may return: any `Serialize` value, or an [`Answer`].
pub trait Reply: sealed::Reply + Send + 'static {}

impl<T: sealed::Reply + Send + 'static> Reply for T {}

mod sealed {
    use super::{Answer, Serialize};

    pub trait Reply: Send + 'static {
        fn now(self) -> Option<impl Serialize + Send + 'static>;
    }

    impl<T: Serialize + Send + 'static> Reply for T {
        fn now(self) -> Option<impl Serialize + Send + 'static> {
            Some(self)
        }
    }

    impl<T: Serialize + Send + 'static> Reply for Answer<T> {
        fn now(self) -> Option<impl Serialize + Send + 'static> {
            match self {
                Answer::Now(reply) => Some(reply),
                Answer::Later => None,
            }
        }
    }
}
