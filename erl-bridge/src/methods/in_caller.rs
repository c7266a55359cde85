//! Runs a plain function, or a method of a handle that has no server, on the VM's own terms.
//!
//! This is all that such a call takes if its arguments have their usual forms and it need not wait.
//! Any other is given up before the user's function runs, and its caller sends it again encoded.
//! An argument's `Deserialize` can so run twice, as it can for a term that fits only when read literally.

use anyhow::Result;

use super::expansion::{Argument, Method, Methods};
use super::functions;
use super::returns::Encoding;
use super::scope;
use crate::process::panic;
use crate::term::EncodeError;
use crate::term::env::sink::{self, Made};
use crate::term::env::{Env, Word, atoms, de};

/// `None` if the call has been given up.
type Ran = Option<Result<Option<Made>>>;

/// Decodes the arguments, runs the user's function and makes its result.
pub enum InCaller<T> {
    Function(fn(&mut Arguments<'_>) -> Ran),
    Method(fn(&mut T, &mut Arguments<'_>) -> Ran),
}

/// A call as its caller brings it.
pub(crate) struct Order<'e> {
    pub(crate) name: Word,
    /// Where the method was among its block's when the caller's module was compiled.
    pub(crate) index: usize,
    pub(crate) arguments: Arguments<'e>,
}

/// The arguments that have not been read.
pub struct Arguments<'e> {
    pub(crate) env: &'e dyn Env,
    pub(crate) list: Word,
}

impl<'e> Arguments<'e> {
    #[inline]
    pub fn next<T: Argument>(&mut self) -> Option<T> {
        let (head, tail) = self.env.get_cons(self.list)?;
        self.list = tail;
        de::read(self.env, head)
    }

    /// The way back for the result, if no argument is left.
    #[inline]
    pub fn end(&self) -> Option<&'e dyn Env> {
        (self.list == atoms::usual(self.env).empty_list).then_some(self.env)
    }
}

impl Encoding for &dyn Env {
    type Reply = Made;

    #[inline]
    fn encode<T: serde::Serialize>(self, value: &T) -> Result<Made, EncodeError> {
        sink::write(self, value).map(|(made, _)| made)
    }
}

impl Order<'_> {
    #[inline]
    pub(super) fn method<T: Methods>(&self) -> Option<&'static Method<T>> {
        let env = self.arguments.env;
        let is_it = |method: &&Method<T>| atoms::named(env, method.name) == Some(self.name);
        T::METHODS.get(self.index).filter(is_it).or_else(|| T::METHODS.iter().find(is_it))
    }

    /// There is no process to end, so a failure is the reply.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn run<T: Methods>(
        &mut self,
        method: &Method<T>,
        handle: Option<u64>,
        body: impl FnOnce(&mut Arguments<'_>) -> Ran,
    ) -> Option<Made> {
        // An error's `Display` and `Drop` are the user's code too, and so is the `Drop` of a handle
        // that nobody gets.
        let caught = panic::catch(|| {
            let scope = scope::Plain::enter(handle);
            // Moved as a whole, the result would be loaded in a way that stalls the processor.
            let made = match body(&mut self.arguments) {
                Some(Ok(Some(Made::Word(word)))) => Made::Word(word),
                Some(Ok(Some(Made::Encoded(term)))) => Made::Encoded(term),
                failed => return Some(Made::Encoded(functions::failure(failed?.err()).into())),
            };
            scope.keep_handles();
            Some(made)
        });
        caught.unwrap_or_else(|panic| {
            let reply = functions::panicked::<T>(&panic, &method.name.into(), method.arity);
            Some(Made::Encoded(reply.into()))
        })
    }
}

pub(crate) fn function<T: Methods>(order: &mut Order<'_>) -> Option<Made> {
    let method = order.method::<T>()?;
    let Some(InCaller::Function(body)) = method.in_caller else { return None };
    order.run(method, None, body)
}
