//! Elixir and Erlang funs that Rust calls.
//!
//! A caller that serves funs has a *relay*: a process that lives as long as the call. Rust calls
//! the relay, which passes the request on, so a caller that has gone is a plain `noproc`. A fun
//! that calls the same server answers Rust's request with its own, and is sent the reply next:
//!
//! ```text
//! Rust -- {apply, Fun, Arguments} --> caller
//!      <-- {call, Tag, Request} -----          any number of times
//!      -- {reply, Tag, Reply} ------>
//!      <-- {return, Value} ----------          or {raise, Class, Reason, Stack}
//! ```
//!
//! So the server's mailbox is not read meanwhile, and no other caller sees a method half done.

use std::error::Error;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer, Serialize};
use tokio::sync::Semaphore;

use super::call::{Call, Place};
use super::expansion::{Body, Methods, Outcome, Step};
use super::handle::owners::Owners;
use super::handle::registry;
use super::refusal::Refusal;
use super::{invoke, scope, wait};
use crate::interface;
use crate::process::sched::stack;
use crate::process::{ErpcError, Mfa, Process};
use crate::server::Context;
use crate::term::put::build;
use crate::term::{Atom, DecodeError, EncodeError, Pid, Term, raw};

/// Each nested call lies on the stack of the one around it.
const MOST_NESTED: usize = 100;
/// What a nested call is taken to hold, which has its poll check for room on the stack.
const NESTED_SIZE: usize = 16 * 1024;

/// A fun of the BEAM, as an argument. `A` is the tuple of its arguments, and `R` is its result.
///
/// It runs in the process that is calling, during any method that takes a `Fun` or is marked
/// `#[callbacks]`. So one that a server has kept runs in whoever calls such a method later. At any
/// other time it runs in a new process, on the node that it came from.
///
/// ```
/// use erl_bridge::{Fun, Term, methods::FunError};
///
/// struct Prices(Vec<u32>);
///
/// #[erl_bridge::server]
/// impl Prices {
///     fn init(prices: Vec<u32>) -> Self { Self(prices) }
///
///     /// `Prices.count(server, &(&1 > 100))`
///     pub async fn count(&self, test: Fun<(u32,), bool>) -> Result<usize, FunError> {
///         let mut count = 0;
///         for price in &self.0 {
///             count += usize::from(test.call((*price,)).await?);
///         }
///         Ok(count)
///     }
/// }
///
/// // Only the BEAM can make a fun, and a method refuses any other term in its place.
/// let error = Term::from("nil").decode::<Fun<(u32,), bool>>().unwrap_err();
/// assert_eq!(error.to_string(), "expected a fun, found nil");
/// ```
pub struct Fun<A, R> {
    term: Term,
    process: Process,
    /// The call that brought it.
    relay: Option<Arc<Relay>>,
    node: Atom,
    types: PhantomData<fn(A) -> R>,
}

impl<A: Arguments, R: DeserializeOwned> Fun<A, R> {
    /// Runs the fun, and waits for it for as long as the caller waits for the method.
    ///
    /// The fun can call the server's other handles. If it calls the server, or the handle whose
    /// method this is, it exits with `calling_self`; see [`Self::call_reentrant`].
    ///
    /// # Errors
    ///
    /// The fun raised, its caller is gone, or a value did not convert; see [`FunError`].
    pub fn call(&self, arguments: A) -> impl Future<Output = Result<R, FunError>> + Send {
        self.run(arguments, ())
    }

    /// Like [`Self::call`], and lets the fun call the methods of `this`, which is the `self` of the
    /// running method. With a `&self` it can call only those that take `&self`.
    ///
    /// A method that takes `&mut Context` or returns an [`Answer`](crate::Answer) cannot be called
    /// this way. No other process's call runs meanwhile, unless it could have anyway.
    ///
    /// Such calls nest at most 100 deep. The next one exits with `system_limit`.
    ///
    /// ```
    /// # use erl_bridge::{Fun, methods::FunError};
    /// struct Ledger(i64);
    ///
    /// #[erl_bridge::server]
    /// impl Ledger {
    ///     fn init() -> Self { Self(0) }
    ///
    ///     pub fn add(&mut self, amount: i64) { self.0 += amount }
    ///
    ///     /// `Ledger.atomically(ledger, fn -> Ledger.add(ledger, 5) end)`
    ///     pub async fn atomically(&mut self, steps: Fun<(), ()>) -> Result<(), FunError> {
    ///         let before = self.0;
    ///         let result = steps.call_reentrant(&mut *self, ()).await;
    ///         result.inspect_err(|_| self.0 = before)
    ///     }
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`Self::call`] does.
    pub fn call_reentrant(
        &self,
        this: impl Receiver,
        arguments: A,
    ) -> impl Future<Output = Result<R, FunError>> {
        self.run(arguments, this)
    }

    /// [`Self::call`], for a thread that may block: a server's own, a concurrent `fn`'s or yours.
    ///
    /// ```
    /// # use erl_bridge::{Fun, methods::FunError};
    /// struct Prices(Vec<u32>);
    ///
    /// #[erl_bridge::server(thread)]
    /// impl Prices {
    ///     fn init(prices: Vec<u32>) -> Self { Self(prices) }
    ///
    ///     pub fn map(&self, change: Fun<(u32,), u32>) -> Result<Vec<u32>, FunError> {
    ///         self.0.iter().map(|price| change.blocking_call((*price,))).collect()
    ///     }
    ///
    ///     /// This fun can call `map`.
    ///     pub fn inspect(&self, look: Fun<(), ()>) -> Result<(), FunError> {
    ///         look.blocking_call_reentrant(self, ())
    ///     }
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// It fails as [`Self::call`] does, and with [`FunError::WouldBlock`] on a worker.
    pub fn blocking_call(&self, arguments: A) -> Result<R, FunError> {
        block_on(self.run(arguments, ()))
    }

    /// [`Self::call_reentrant`], for a thread that may block.
    ///
    /// # Errors
    ///
    /// It fails as [`Self::blocking_call`] does.
    pub fn blocking_call_reentrant(
        &self,
        this: impl Receiver,
        arguments: A,
    ) -> Result<R, FunError> {
        block_on(self.run(arguments, this))
    }

    fn run(
        &self,
        arguments: A,
        this: impl sealed::Lender,
    ) -> impl Future<Output = Result<R, FunError>> {
        let arguments = Mfa::arguments(arguments).map_err(FunError::Arguments);
        let running = scope::find(|scope| scope.relay.clone());
        let relay = running.or_else(|| self.relay.clone().filter(|relay| relay.is_open()));
        async move {
            let value = match relay {
                Some(relay) => relay.apply(&self.term, arguments?, this).await?,
                None => self.apply_in_new_process(arguments?).await?,
            };
            value.decode().map_err(FunError::Result)
        }
    }

    async fn apply_in_new_process(&self, arguments: Vec<Term>) -> Result<Term, FunError> {
        let raised = |class: &'static str, reason, stack: Option<Term>| FunError::Raised {
            class: class.into(),
            reason,
            stack: stack.unwrap_or_else(|| build([false; 0])),
        };
        let apply = Mfa::new("erlang", "apply", (&self.term, arguments));
        self.process.erpc(&self.node, apply, None).await.map_err(|error| match error {
            ErpcError::Error { reason, stack } => raised("error", reason, Some(stack)),
            ErpcError::Exit(reason) => raised("exit", reason, None),
            ErpcError::Throw(value) => raised("throw", value, None),
            ErpcError::Arguments(error) => FunError::Arguments(error),
            _ => FunError::Gone,
        })
    }
}

fn block_on<R>(call: impl Future<Output = Result<R, FunError>>) -> Result<R, FunError> {
    if scope::any(|scope| scope.shares_thread) {
        return Err(FunError::WouldBlock);
    }
    wait::block_on(call)
}

impl<A, R> Clone for Fun<A, R> {
    fn clone(&self) -> Self {
        Self {
            term: self.term.clone(),
            process: self.process.clone(),
            relay: self.relay.clone(),
            node: self.node.clone(),
            types: PhantomData,
        }
    }
}

impl<A, R> fmt::Debug for Fun<A, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Fun").field(&self.term).finish()
    }
}

impl<'de, A: Arguments, R: DeserializeOwned> Deserialize<'de> for Fun<A, R> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        interface::offer::<D>(|interface| build(("fun", A::ARITY, interface.shape::<R>())));
        let (term, arity) =
            raw::read(deserializer, "a fun", |term| Some((term.clone(), term.fun_arity()?)))?;
        if arity != A::ARITY {
            let wanted = A::ARITY;
            return Err(de::Error::custom(format_args!(
                "expected a fun of arity {wanted}, found one of arity {arity}"
            )));
        }
        let process = Process::current().filter(|_| !scope::any(|scope| scope.is_plain));
        let process = process.ok_or_else(|| {
            de::Error::custom("only a server can call a fun, and this runs in none")
        })?;
        let relay = scope::find(|scope| scope.relay.clone());
        let node = relay.as_ref().map_or(process.pid(), |relay| &relay.pid).node().clone();
        Ok(Self { term, process, relay, node, types: PhantomData })
    }
}

/// The arguments of a [`Fun`]: `()`, `(A,)`, `(A, B)` and so on, up to eight `Serialize` values.
#[diagnostic::on_unimplemented(note = "a fun's arguments go in a tuple, such as `(u32,)`")]
pub trait Arguments: Serialize + sealed::Counted {}

impl<T: Serialize + sealed::Counted> Arguments for T {}

/// The `&self` or `&mut self` of a server or a handle, for [`Fun::call_reentrant`].
pub trait Receiver: sealed::Lender {}

impl<T: Methods> Receiver for &T {}
impl<T: Methods> Receiver for &mut T {}

mod sealed {
    use super::{Body, Call, Methods, Refusal, Step, scope};

    pub trait Counted {
        const ARITY: usize;
    }

    macro_rules! counted {
        ($($arity:literal: $($element:ident)*;)*) => {$(
            impl<$($element),*> Counted for ($($element,)*) {
                const ARITY: usize = $arity;
            }
        )*};
    }
    counted!(0: ; 1: A; 2: A B; 3: A B C; 4: A B C D; 5: A B C D E; 6: A B C D E F; 7: A B C D E F G; 8: A B C D E F G H;);

    pub trait Lender {
        /// Starts a call whose target the running method is using.
        fn start<'a>(&'a mut self, call: &'a mut Call) -> Step<'a>;
    }

    fn refuse<'a>(refusal: Refusal) -> Step<'a> {
        Step::Ready(Err(refusal.into()))
    }

    fn body<T: Methods>(call: &Call) -> Result<&'static Body<T>, Refusal> {
        let innermost = scope::find(|scope| scope.handle);
        let is_target = if T::IS_SERVER {
            call.handle.is_none()
        } else {
            call.handle.is_some() && call.handle == innermost
        };
        if !is_target {
            return Err(Refusal::CallingSelf);
        }
        if call.request.first().is_some_and(|name| name.is_atom("$close")) {
            return Err(Refusal::CallingSelf);
        }
        let method = call.method::<T>()?;
        (!method.needs_server).then_some(&method.body).ok_or(Refusal::CallingSelf)
    }

    impl Lender for () {
        fn start<'a>(&'a mut self, _: &'a mut Call) -> Step<'a> {
            refuse(Refusal::CallingSelf)
        }
    }

    impl<T: Methods> Lender for &T {
        fn start<'a>(&'a mut self, call: &'a mut Call) -> Step<'a> {
            match body::<T>(call) {
                Ok(Body::Ref(body)) => body(self, call),
                Ok(_) => refuse(Refusal::CallingSelf),
                Err(refusal) => refuse(refusal),
            }
        }
    }

    impl<T: Methods> Lender for &mut T {
        fn start<'a>(&'a mut self, call: &'a mut Call) -> Step<'a> {
            match body::<T>(call) {
                Ok(Body::Ref(body)) => body(self, call),
                Ok(Body::Mut(body)) => body(self, call),
                Ok(_) => refuse(Refusal::CallingSelf),
                Err(refusal) => refuse(refusal),
            }
        }
    }
}

/// The server's end of a call whose caller serves funs.
pub(super) struct Relay {
    pub(super) pid: Pid,
    /// It is let go with the call, though a stored fun keeps the relay.
    cx: Mutex<Option<Context<()>>>,
    owners: Option<Arc<Owners>>,
    /// Each nested call that is under way has a permit.
    nested: Semaphore,
    has_failed: AtomicBool,
    /// A nested method's error, which ends the server whatever the method around it does.
    failure: Mutex<Option<anyhow::Error>>,
}

impl Relay {
    pub(super) fn new(pid: Pid, cx: Context<()>, owners: Option<Arc<Owners>>) -> Self {
        Self {
            pid,
            cx: Mutex::new(Some(cx)),
            owners,
            nested: Semaphore::new(MOST_NESTED),
            has_failed: AtomicBool::new(false),
            failure: Mutex::new(None),
        }
    }

    fn is_open(&self) -> bool {
        self.cx.lock().is_some()
    }

    pub(super) fn end(&self) -> Option<anyhow::Error> {
        let cx = self.cx.lock().take();
        drop(cx);
        self.failure.lock().take()
    }

    async fn apply(
        self: Arc<Self>,
        fun: &Term,
        arguments: Vec<Term>,
        mut this: impl sealed::Lender,
    ) -> Result<Term, FunError> {
        let process = self.cx.lock().as_deref().cloned();
        let process =
            process.filter(|_| !self.has_failed.load(Ordering::Relaxed)).ok_or(FunError::Gone)?;
        let mut request = build(("apply", fun, arguments));
        loop {
            let answer = process.call_timeout::<Term>(&self.pid, request, None).await;
            let answer = answer.map_err(|_| FunError::Gone)?;
            if let Some([value]) = answer.tagged("return") {
                return Ok(value);
            }
            if let Some([class, reason, stack]) = answer.tagged("raise") {
                return Err(FunError::Raised {
                    class: class.atom().ok_or(FunError::Gone)?,
                    reason,
                    stack,
                });
            }
            let [tag, nested] = answer.tagged("call").ok_or(FunError::Gone)?;
            let this = &mut this;
            request = match stack::boxed(NESTED_SIZE, || self.serve(nested, this)).await {
                Ok(reply) => {
                    build(("reply", tag, reply.unwrap_or_else(|| Refusal::CallingSelf.to_reply())))
                }
                Err(failure) => {
                    self.has_failed.store(true, Ordering::Relaxed);
                    *self.failure.lock() = Some(failure);
                    return Err(FunError::Gone);
                }
            };
        }
    }

    async fn serve(self: &Arc<Self>, request: Term, this: &mut impl sealed::Lender) -> Outcome {
        let Ok(_level) = self.nested.try_acquire() else {
            return Ok(Some(Refusal::TooDeep.to_reply()));
        };
        let cx = self.cx.lock().as_ref().map(Context::fork);
        let mut call = Call::new(Place::Nested, cx, self.owners.clone());
        call.relay = Some(self.clone());
        call.read(request);
        let outcome = match call.handle {
            Some(id) if !scope::is_using(id) => registry::call(id, &mut call).await,
            _ => match this.start(&mut call) {
                Step::Ready(outcome) => outcome,
                Step::Pending(rest) => rest.await,
            },
        };
        invoke::settle(&call, outcome)
    }
}

/// Why a [`Fun`] gave no result.
///
/// ```
/// use erl_bridge::{Term, methods::FunError};
///
/// // A method can return it as its own error.
/// assert_eq!(Term::encode(Err::<(), _>(FunError::Gone))?.to_string(), "{error,gone}");
/// # anyhow::Ok(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum FunError {
    /// It raised, threw or exited. The process that ran it lives on.
    Raised {
        /// `error`, `throw` or `exit`.
        class: Atom,
        /// The exception, the thrown value or the exit reason.
        reason: Term,
        /// The stack trace, as a list.
        stack: Term,
    },
    /// The process that was to run it has died or has stopped waiting, or the server is ending.
    Gone,
    /// A blocking call was made on a thread that other processes share. Nothing was sent.
    WouldBlock,
    /// The arguments cannot be terms. Nothing was sent.
    Arguments(EncodeError),
    /// The result does not fit its Rust type.
    Result(DecodeError),
}

impl fmt::Display for FunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Raised { class, reason, .. } => write!(f, "the fun failed with {class}:{}", reason.brief()),
            Self::Gone => f.write_str("the process that was to run the fun has gone"),
            Self::WouldBlock => f.write_str(
                "this method must not block: make it async and await `call`, or give its server the option `thread`",
            ),
            Self::Arguments(error) => write!(f, "the fun's arguments cannot be encoded: {error}"),
            Self::Result(error) => write!(f, "the fun's result does not fit: {error}"),
        }
    }
}

impl Error for FunError {}

/// It is written as `{error | throw | exit, Reason}`, `gone`, or `{bad_call | bad_result, Text}`, so
/// a method can pass it on as its own error.
impl Serialize for FunError {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Raised { class, reason, .. } => (class, reason).serialize(serializer),
            Self::Gone => Atom::from("gone").serialize(serializer),
            Self::Result(error) => {
                (Atom::from("bad_result"), error.to_string()).serialize(serializer)
            }
            other => (Atom::from("bad_call"), other.to_string()).serialize(serializer),
        }
    }
}
