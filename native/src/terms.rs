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
use erl_bridge::host::{self, Env, Make, Plain, VmTerm, Word};
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::env::{In, Owned};

thread_local! {
    /// The visit that is under way on this thread.
    static VISIT: Cell<*const Visit<'static>> = const { Cell::new(ptr::null()) };
}

/// A NIF call of a proxy's.
pub(crate) struct Visit<'a> {
    env: In<'a>,
    proxy: Word,
    /// The terms on its heap. An inline call that is answered at once may have none.
    on_heap: RefCell<Option<Terms>>,
}

/// A request and a reply need no allocation here.
type Terms = SmallVec<[Arc<dyn OnHeap>; 2]>;

trait OnHeap {
    /// Makes the term independent of the proxy's heap.
    fn leave(&self);
}

/// Lets terms lie in `env` while `run` runs.
#[inline]
pub(crate) fn visit<T>(env: In<'_>, proxy: Word, run: impl FnOnce(&Visit<'_>) -> T) -> T {
    struct End<'a>(&'a Visit<'a>);

    impl Drop for End<'_> {
        #[cfg_attr(not(debug_assertions), inline(always))]
        fn drop(&mut self) {
            if self.0.on_heap.borrow().is_some() {
                self.0.leave();
            }
        }
    }

    let visit = Visit { env, proxy, on_heap: RefCell::default() };
    VISIT.set(ptr::from_ref(&visit).cast());
    let _end = End(&visit);
    run(&visit)
}

impl Drop for Visit<'_> {
    #[inline]
    fn drop(&mut self) {
        VISIT.set(ptr::null());
    }
}

/// Lends `run` the visit that is under way on this thread, if there is one.
#[inline]
pub(crate) fn with_visit<T>(run: impl FnOnce(Option<&Visit<'_>>) -> T) -> T {
    // SAFETY: the pointer is set only while the visit lives, and that is never moved.
    run(unsafe { VISIT.get().as_ref() })
}

impl<'a> Visit<'a> {
    pub(crate) fn env(&self) -> In<'a> {
        self.env
    }

    /// What a term knows its proxy's heap by.
    fn home(&self) -> usize {
        self.env.raw().addr()
    }

    /// A term that the proxy has brought.
    #[inline]
    pub(crate) fn request(&self, term: Word) -> Term {
        self.push(Request { home: self.home(), term, proxy: self.proxy, encoded: OnceLock::new() })
    }

    #[inline]
    fn push(&self, term: impl VmTerm + OnHeap) -> Term {
        let term = Arc::new(term);
        self.on_heap.borrow_mut().get_or_insert_default().push(term.clone());
        host::lazy_term(term)
    }

    #[inline(never)]
    fn leave(&self) {
        while let Some(term) = self.pop() {
            if Arc::strong_count(&term) > 1 {
                term.leave();
            }
        }
    }

    #[inline]
    fn pop(&self) -> Option<Arc<dyn OnHeap>> {
        self.on_heap.borrow_mut().as_mut()?.pop()
    }
}

impl host::Visit for Visit<'_> {
    fn env(&self) -> &dyn Env {
        &self.env
    }

    fn request(&self, request: Word) -> Term {
        self.request(request)
    }

    fn reply(&self, reply: &Plain) -> Option<Word> {
        take_reply(self.env, reply)
    }
}

/// Runs `read` for a term that is still on the heap of a visiting proxy.
fn read_on_heap<T>(home: usize, read: impl FnOnce(&dyn Env) -> T) -> T {
    with_visit(|visit| match visit {
        Some(visit) if visit.home() == home => read(&visit.env),
        // Only its scheduler may use a process's environment, but the VM reads a term alike through any.
        _ => read(&Owned::new().env()),
    })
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

impl VmTerm for Request {
    fn read(&self, read: &mut dyn FnMut(&dyn Env, Word)) {
        with_visit(|visit| {
            if let Some(visit) = visit.filter(|visit| visit.home() == self.home)
                && self.encoded.get().is_none()
            {
                read(&visit.env, self.term);
            }
        });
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
    let reply = |home, (term, pieces)| Reply {
        made: Mutex::new((home, term)),
        pieces,
        encoded: OnceLock::new(),
    };
    with_visit(|visit| match visit {
        Some(visit) => {
            let made = make(&visit.env)?;
            leaf(visit.env, made.0)
                .or_else(|| Some(visit.push(reply(Home::Proxy(visit.home()), made))))
        }
        None => {
            let own = Owned::new();
            let made = make(&own.env())?;
            leaf(own.env(), made.0)
                .or_else(|| Some(host::lazy_term(Arc::new(reply(Home::Own(own), made)))))
        }
    })
}

/// An integer or an atom is small enough to lie in a `Term` itself.
#[cfg_attr(not(debug_assertions), inline(always))]
fn leaf(env: In<'_>, term: Word) -> Option<Term> {
    match env.get_integer(term) {
        Some(integer) => Some(integer.into()),
        None if env.term(term).is_atom() => host::encode_nameless(&env, term, 1),
        None => None,
    }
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
