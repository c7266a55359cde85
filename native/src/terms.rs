//! The VM's terms that a `Term` stands for: the request of an inline call, and a reply.
//!
//! While a proxy [visits](visit), such a term can lie on the proxy's own heap. No garbage collection
//! moves it before the NIF returns. By then it has been dropped, or a request has been encoded and a
//! reply copied.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ptr;
use std::sync::{Arc, OnceLock};

use erl_bridge::Term;
use erl_bridge::host::{self, Env, Kind, Make, Plain, VmTerm, Word};
use parking_lot::Mutex;
use rustler::sys::ErlNifEnv;

use crate::env::{In, Owned};

thread_local! {
    /// The environment of the proxy that is visiting on this thread.
    static VISITOR: Cell<*mut ErlNifEnv> = const { Cell::new(ptr::null_mut()) };
    static ON_ITS_HEAP: RefCell<Vec<Arc<dyn OnHeap>>> = const { RefCell::new(Vec::new()) };
}

trait OnHeap {
    /// Makes the term independent of the proxy's heap.
    fn leave(&self);
}

/// Lets terms lie in `env` while `run` runs.
#[inline]
pub(crate) fn visit<T>(env: In<'_>, run: impl FnOnce() -> T) -> T {
    struct End;

    impl Drop for End {
        #[inline]
        fn drop(&mut self) {
            while let Some(term) = ON_ITS_HEAP.with_borrow_mut(Vec::pop) {
                if Arc::strong_count(&term) > 1 {
                    term.leave();
                }
            }
            VISITOR.set(ptr::null_mut());
        }
    }

    VISITOR.set(env.raw());
    let _end = End;
    run()
}

/// Gives `None` if no proxy is visiting on this thread.
pub(crate) fn in_visitor<T>(run: impl FnOnce(In<'_>) -> T) -> Option<T> {
    let visitor = VISITOR.get();
    // SAFETY: this thread is in the NIF call that has the visitor's environment.
    (!visitor.is_null()).then(|| run(unsafe { In::new(visitor) }))
}

fn on_heap(term: impl VmTerm + OnHeap) -> Term {
    let term = Arc::new(term);
    ON_ITS_HEAP.with_borrow_mut(|terms| terms.push(term.clone()));
    host::lazy_term(term)
}

/// Runs `read` for a term that is still on the heap of the proxy that has this environment.
fn read_on_heap<T>(home: usize, read: impl FnOnce(&dyn Env) -> T) -> T {
    if VISITOR.get().addr() == home {
        // SAFETY: this thread is in the NIF call that has the environment.
        return read(&unsafe { In::new(VISITOR.get()) });
    }
    // Only its scheduler may use a process's environment, but the VM reads a term alike through any.
    read(&Owned::new().env())
}

/// The VM fails to encode only a binary of 4 GiB or more.
fn too_large() -> Term {
    "system_limit".into()
}

struct Request {
    home: usize,
    term: Word,
    proxy: Word,
    /// The visit does not end before this is set.
    encoded: OnceLock<Term>,
}

/// A term of the proxy that is visiting.
pub(crate) fn request(term: Word, proxy: Word) -> Term {
    on_heap(Request { home: VISITOR.get().addr(), term, proxy, encoded: OnceLock::new() })
}

impl VmTerm for Request {
    fn read(&self, read: &mut dyn FnMut(&dyn Env, Word)) {
        if self.encoded.get().is_none() && VISITOR.get().addr() == self.home {
            read_on_heap(self.home, |env| read(env, self.term));
        }
    }

    fn encoded(&self) -> &Term {
        let encode = |env: &dyn Env| host::encode_as_seen(env, self.term, self.proxy);
        self.encoded.get_or_init(|| read_on_heap(self.home, encode).unwrap_or_else(too_large))
    }
}

impl OnHeap for Request {
    fn leave(&self) {
        self.encoded();
    }
}

struct Reply {
    /// The visit does not end while another thread has this lock.
    made: Mutex<(Home, Word)>,
    pieces: usize,
    encoded: OnceLock<Term>,
}

enum Home {
    Proxy(usize),
    Own(Owned),
}

/// Lends `make` the environment of the proxy that is visiting, or else a new one.
pub(crate) fn make_reply(make: Make<'_>) -> Option<Term> {
    let visitor = VISITOR.get();
    let own = visitor.is_null().then(Owned::new);
    // SAFETY: this thread is in the NIF call that has the visitor's environment.
    let env = own.as_ref().map_or(unsafe { In::new(visitor) }, Owned::env);
    let (term, pieces) = make(&env)?;
    // These are small enough to lie in a `Term` itself.
    if let Some(integer) = env.get_integer(term) {
        return Some(integer.into());
    }
    if env.kind(term) == Kind::Atom {
        return host::encode_nameless(&env, term, 1);
    }
    let reply = |home| Reply { made: Mutex::new((home, term)), pieces, encoded: OnceLock::new() };
    Some(match own {
        Some(own) => host::lazy_term(Arc::new(reply(Home::Own(own)))),
        None => on_heap(reply(Home::Proxy(visitor.addr()))),
    })
}

impl VmTerm for Reply {
    fn pieces(&self) -> usize {
        self.pieces
    }

    fn read(&self, read: &mut dyn FnMut(&dyn Env, Word)) {
        match &*self.made.lock() {
            (Home::Own(own), term) => read(&own.env(), *term),
            (Home::Proxy(home), term) => read_on_heap(*home, |env| read(env, *term)),
        }
    }

    fn encoded(&self) -> &Term {
        self.encoded.get_or_init(|| {
            let mut encoded = None;
            self.read(&mut |env, term| encoded = host::encode_whole(env, term));
            encoded.unwrap_or_else(too_large)
        })
    }
}

impl OnHeap for Reply {
    fn leave(&self) {
        let mut made = self.made.lock();
        let own = Owned::new();
        // SAFETY: the visit has not ended, and the lock is held.
        let term = unsafe { own.env().copy(made.1) };
        *made = (Home::Own(own), term);
    }
}

fn as_reply(reply: &Plain) -> Option<&Reply> {
    (&**reply.vm_term()? as &dyn Any).downcast_ref()
}

/// The reply as a term of `env`. Fails only if the VM refuses its encoding.
#[inline]
pub(crate) fn take_reply(env: In<'_>, reply: &Plain) -> Option<Word> {
    let Some(reply) = as_reply(reply) else { return reply.make(&env) };
    Some(match &*reply.made.lock() {
        (Home::Proxy(home), term) if *home == env.raw().addr() => *term,
        // SAFETY: the lock is held, so the term's home is alive.
        (_, term) => unsafe { env.copy(*term) },
    })
}

/// The reply in an environment that can be sent. One that has its own is not copied.
pub(crate) fn into_owned(reply: Plain) -> (Owned, Option<Word>) {
    let is_last = reply.vm_term().is_some_and(|term| Arc::strong_count(term) == 1);
    if let Some(reply) = as_reply(&reply).filter(|_| is_last)
        && let (home @ Home::Own(_), term) = &mut *reply.made.lock()
        // Nobody can read the reply again.
        && let Home::Own(own) = std::mem::replace(home, Home::Proxy(0))
    {
        return (own, Some(*term));
    }
    let own = Owned::new();
    let term = take_reply(own.env(), &reply);
    (own, term)
}
