//! A server that is not `Send`, on a thread of its own.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::mpsc;

use erl_bridge::methods::FunError;
use erl_bridge::{Atom, Cancel, Context, Fun, Handle, Pid, Result, Term};

use super::Witness;

fn this_thread() -> String {
    format!("{:?}", std::thread::current().id())
}

/// Notes the thread that drops it.
struct Dropped(u64, &'static str);

impl Drop for Dropped {
    fn drop(&mut self) {
        drop(Witness::new(self.0, format!("{} {}", self.1, this_thread())));
    }
}

pub(super) struct Local {
    count: Rc<RefCell<i64>>,
    born_on: String,
    dropped: Dropped,
}

#[erl_bridge::server(thread)]
impl Local {
    fn init(key: u64) -> Self {
        Self { count: Rc::default(), born_on: this_thread(), dropped: Dropped(key, "state") }
    }

    fn state(&self) -> (&str, String) {
        self.threads()
    }

    pub fn threads(&self) -> (&str, String) {
        (&self.born_on, this_thread())
    }

    pub fn add(&mut self, amount: i64) -> i64 {
        *self.count.borrow_mut() += amount;
        *self.count.borrow()
    }

    /// Holds an `Rc` across an `await`.
    pub async fn await_gate(&self, gate: Pid, cx: &Context<Self>) -> Result<String> {
        let count = self.count.clone();
        cx.call_timeout::<Term>(gate, Atom::from("pass"), None).await?;
        drop(count);
        Ok(this_thread())
    }

    /// Blocks until it is interrupted, as a query does.
    #[cancellable]
    pub fn query(&mut self, observer: Pid, cancel: &Cancel, cx: &Context<Self>) -> Result<()> {
        let (interrupt, interrupted) = mpsc::channel();
        cancel.on_cancel(move || interrupt.send(()).unwrap());
        cx.send(observer, Atom::from("running"))?;
        interrupted.recv()?;
        self.add(1);
        Ok(())
    }

    pub fn panic(&self) {
        panic!("as asked")
    }

    pub fn cursor(&self) -> Handle<Cursor> {
        Handle::new(Cursor {
            count: self.count.clone(),
            _dropped: Dropped(self.dropped.0, "cursor"),
        })
    }

    pub fn reenter(&mut self, fun: Fun<(), Term>) -> Result<Term, FunError> {
        fun.blocking_call_reentrant(self, ())
    }
}

pub(super) struct Cursor {
    count: Rc<RefCell<i64>>,
    _dropped: Dropped,
}

#[erl_bridge::handle(thread)]
impl Cursor {
    pub fn read(&self) -> (i64, String) {
        (*self.count.borrow(), this_thread())
    }
}
