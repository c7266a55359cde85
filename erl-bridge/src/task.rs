//! Functions that can be exported as tasks.
//!
//! This layer uses `term`.

use std::pin::Pin;

use anyhow::Result;
use serde::{Serialize, de::DeserializeOwned};

use crate::term::Term;

/// An `async fn` that can be exported with [`Library::task`](crate::Library::task): it takes up to
/// eight `Deserialize` arguments and returns an `anyhow::Result` of something `Serialize`.
///
/// `Arguments` is the tuple of its parameters' types.
pub trait TaskFn<Arguments>: sealed::Task<Arguments> {}

impl<F: sealed::Task<A>, A> TaskFn<A> for F {}

pub(crate) type Running = Pin<Box<dyn Future<Output = Result<Term>> + Send>>;

pub(crate) mod sealed {
    pub trait Task<Arguments>: Send + Sync + 'static {
        const ARITY: usize;

        /// `arguments` is a list of `ARITY` terms.
        fn start(&self, arguments: &super::Term) -> super::Result<super::Running>;
    }
}

macro_rules! tasks {
    ($($arity:literal: $($argument:ident)*;)*) => {$(
        impl<Function, Pending, Output, $($argument),*> sealed::Task<($($argument,)*)> for Function
        where
            Function: Fn($($argument),*) -> Pending + Send + Sync + 'static,
            Pending: Future<Output = Result<Output>> + Send + 'static,
            Output: Serialize,
            $($argument: DeserializeOwned,)*
        {
            const ARITY: usize = $arity;

            #[allow(non_snake_case, reason = "each value is named after its type")]
            fn start(&self, arguments: &Term) -> Result<Running> {
                let ($($argument,)*) = arguments.decode()?;
                let pending = self($($argument),*);
                Ok(Box::pin(async { Ok(Term::encode(pending.await?)?) }))
            }
        }
    )*};
}

tasks! {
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
