//! Functions that can be exported as tasks.

use std::sync::Arc;

use anyhow::Result;
use serde::{Serialize, de::DeserializeOwned};

use super::Job;
use crate::term::Term;

/// An `async fn` that can be exported with [`Library::task`](crate::Library::task): it takes up to
/// eight `Deserialize` arguments and returns an `anyhow::Result` of something `Serialize`.
///
/// `Arguments` is the tuple of its parameters' types.
///
/// ```
/// # use erl_bridge::{Library, Mfa, Result, node::{Cookie, Node}};
/// async fn add(a: i64, b: i64) -> Result<i64> { Ok(a + b) }
///
/// fn width(text: String) -> Result<usize> { Ok(text.chars().count()) }
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// let library = Library::new("shop").task("add", add).blocking_task("width", width);
/// # // This port is held to the end, so no other test is given it.
/// # let held = std::net::TcpListener::bind("127.0.0.1:0")?;
/// # let port = held.local_addr()?.port();
/// # std::mem::forget(held);
/// # let cookie = Cookie::new("c")?;
/// # let builder = |name| Node::builder(name, cookie.clone()).without_epmd(port);
/// # let shop = builder("shop@127.0.0.3").library(library).start().await?;
/// # let me = builder("rust@127.0.0.2").start().await?.runtime().attach();
///
/// // On a C-node with this library, any other node can run them.
/// assert_eq!(me.erpc::<i64>(shop.name(), Mfa::new("shop", "add", (1, 2)), None).await?, 3);
/// assert_eq!(me.erpc::<u8>(shop.name(), Mfa::new("shop", "width", ("thé",)), None).await?, 3);
/// # Ok(()) }
/// ```
pub trait TaskFn<Arguments>: sealed::Function<Arguments, sealed::Async> {}

impl<F: sealed::Function<A, sealed::Async>, A> TaskFn<A> for F {}

/// Like [`TaskFn`], which has an example, for a plain `fn` and
/// [`Library::blocking_task`](crate::Library::blocking_task).
pub trait BlockingFn<Arguments>: sealed::Function<Arguments, sealed::Blocking> {}

impl<F: sealed::Function<A, sealed::Blocking>, A> BlockingFn<A> for F {}

pub(crate) mod sealed {
    use super::{Arc, Job, Result, Term};

    pub enum Async {}
    pub enum Blocking {}

    pub trait Function<Arguments, Manner>: Send + Sync + 'static {
        const ARITY: usize;

        fn export(self) -> Export;
    }

    /// A function of a list of its arguments, which it decodes when it runs.
    pub enum Export {
        Async(Box<dyn Fn(Term) -> Job<Term> + Send + Sync>),
        Blocking(Arc<dyn Fn(Term) -> Result<Term> + Send + Sync>),
    }
}

macro_rules! functions {
    ($($arity:literal: $($argument:ident)*;)*) => {$(
        #[allow(non_snake_case, reason = "each value is named after its type")]
        impl<Function, Pending, Output, $($argument),*>
            sealed::Function<($($argument,)*), sealed::Async> for Function
        where
            Function: Fn($($argument),*) -> Pending + Send + Sync + 'static,
            Pending: Future<Output = Result<Output>> + Send + 'static,
            Output: Serialize,
            $($argument: DeserializeOwned,)*
        {
            const ARITY: usize = $arity;

            fn export(self) -> sealed::Export {
                let function = Arc::new(self);
                sealed::Export::Async(Box::new(move |arguments| {
                    let function = function.clone();
                    Job::from(async move {
                        let pending = {
                            let ($($argument,)*) = arguments.decode()?;
                            function($($argument),*)
                        };
                        drop(arguments);
                        Ok(Term::encode(pending.await?)?)
                    })
                }))
            }
        }

        #[allow(non_snake_case, reason = "each value is named after its type")]
        impl<Function, Output, $($argument),*>
            sealed::Function<($($argument,)*), sealed::Blocking> for Function
        where
            Function: Fn($($argument),*) -> Result<Output> + Send + Sync + 'static,
            Output: Serialize,
            $($argument: DeserializeOwned,)*
        {
            const ARITY: usize = $arity;

            fn export(self) -> sealed::Export {
                sealed::Export::Blocking(Arc::new(move |arguments| {
                    let ($($argument,)*) = arguments.decode()?;
                    Ok(Term::encode(self($($argument),*)?)?)
                }))
            }
        }
    )*};
}

functions! {
    0: ;
    1: A;
    2: A B;
    3: A B C;
    4: A B C D;
    5: A B C D E;
    6: A B C D E F;
    7: A B C D E F G;
    8: A B C D E F G H;
}
