//! The handles that exist as terms, by number.
//!
//! One table serves the OS process, so that any server of the library can take a handle as an
//! argument. A value that is not `Send` is in the table of its server's thread instead. No value
//! is dropped while a table is locked, since its `Drop` may use other handles.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::Handle;
use super::owners::Owners;
use super::slot::Slot;
use crate::methods::call::Call;
use crate::methods::expansion::{HandleType, Movable, Outcome, Step};
use crate::methods::in_caller::{InCaller, Order};
use crate::methods::refusal::Refusal;
use crate::methods::{invoke, scope, wait};
use crate::process::{Process, panic};
use crate::term::Pid;
use crate::term::env::sink::Made;

const SHARDS: usize = 64;

type Table = Mutex<BTreeMap<u64, Entry<Arc<dyn Object + Send + Sync>>>>;

/// Threads that shared one lock would slow each other's calls down.
#[repr(align(128))]
struct Shard(Table);

static ANYWHERE: [Shard; SHARDS] = [const { Shard(Mutex::new(BTreeMap::new())) }; SHARDS];
static IN_VM: AtomicBool = AtomicBool::new(false);

thread_local! {
    static ON_THIS_THREAD: RefCell<BTreeMap<u64, Entry<Arc<dyn Object>>>> = const { RefCell::new(BTreeMap::new()) };
}

fn anywhere(id: u64) -> &'static Table {
    &ANYWHERE[id as usize % SHARDS].0
}

struct Entry<O> {
    object: O,
    facts: Facts,
}

struct Facts {
    server: Option<Pid>,
    owners: Weak<Owners>,
    /// How many times it has become a term that the VM has yet to collect.
    terms: usize,
}

/// A [`Slot`] of any type.
trait Object {
    fn slot(&self) -> &dyn Any;
    fn close(&self);
    fn call<'a>(&self, call: &'a mut Call) -> Step<'a>;
    fn call_in_caller(&self, order: &mut Order<'_>) -> Option<Made>;
}

struct Erased<T>(Handle<T>, for<'a> fn(Arc<Slot<T>>, &'a mut Call) -> Step<'a>);

impl<T: HandleType> Object for Erased<T> {
    fn slot(&self) -> &dyn Any {
        &self.0
    }

    fn close(&self) {
        self.0.0.close();
    }

    fn call<'a>(&self, call: &'a mut Call) -> Step<'a> {
        self.1(self.0.0.clone(), call)
    }

    fn call_in_caller(&self, order: &mut Order<'_>) -> Option<Made> {
        let slot = &self.0.0;
        let method = order.method::<T>()?;
        let Some(InCaller::Method(body)) = method.in_caller else { return None };
        // Unlocking drops the value if the handle has been closed meanwhile.
        order.run(method, Some(slot.id), |arguments| body(slot.try_lock()?.unshared()?, arguments))
    }
}

/// A handle, for the table that its type allows.
pub struct Stored(Kind);

enum Kind {
    Anywhere(Arc<dyn Object + Send + Sync>),
    OnThisThread(Arc<dyn Object>),
}

impl Stored {
    pub fn anywhere<T: HandleType + Movable>(handle: Handle<T>) -> Self {
        let erased = Erased(handle, |slot, call| Step::later(None, run(slot, call)));
        Self(Kind::Anywhere(Arc::new(erased)))
    }

    pub fn on_this_thread<T: HandleType>(handle: Handle<T>) -> Self {
        let erased = Erased(handle, |slot, call| Step::block_on(None, run(slot, call)));
        Self(Kind::OnThisThread(Arc::new(erased)))
    }

    fn object(&self) -> &dyn Object {
        match &self.0 {
            Kind::Anywhere(object) => &**object,
            Kind::OnThisThread(object) => &**object,
        }
    }
}

async fn run<T: HandleType>(slot: Arc<Slot<T>>, call: &mut Call) -> Outcome {
    let mut held = slot.lock().await.ok_or(Refusal::Closed)?;
    if matches!(&call.request[..], [request] if request.is_atom("$close")) {
        drop(held.alone().await.take());
        return Ok(Some("ok".into()));
    }
    let turn = invoke::take_turn(&mut held, call).await?;
    drop(held);
    turn.run(call).await
}

/// Runs the request of `call` on a handle.
pub(in crate::methods) async fn call(id: u64, call: &mut Call) -> Outcome {
    if scope::is_using(id) {
        return Err(Refusal::CallingSelf.into());
    }
    let step = get(id).ok_or(Refusal::Closed)?.object().call(call);
    match step {
        Step::Ready(outcome) => outcome,
        Step::Pending(rest) => rest.await,
    }
}

/// A handle that has no server. The resource of its term has one, so that a call needs no table.
pub struct PlainHandle(Arc<dyn Object + Send + Sync>);

impl PlainHandle {
    /// The handle with this number, if it is open and has no server.
    pub fn find(id: u64) -> Option<Self> {
        let table = anywhere(id).lock();
        Some(Self(table.get(&id).filter(|it| it.facts.server.is_none())?.object.clone()))
    }

    /// Runs a method. See [`in_caller`](crate::methods::in_caller).
    #[inline]
    pub(crate) fn call(&self, order: &mut Order<'_>) -> Option<Made> {
        self.0.call_in_caller(order)
    }
}

pub(super) fn find<T: 'static>(id: u64) -> Option<Handle<T>> {
    get(id)?.object().slot().downcast_ref().cloned()
}

/// A handle is closed from the moment its server ends or hands over, though it is dropped later.
fn get(id: u64) -> Option<Stored> {
    fn copy<O: Clone>(entry: &Entry<O>, kind: fn(O) -> Kind) -> (Kind, Weak<Owners>) {
        (kind(entry.object.clone()), entry.facts.owners.clone())
    }

    let local = on_this_thread(|table| Some(copy(table.get(&id)?, Kind::OnThisThread)));
    let (kind, owners) =
        local.or_else(|| Some(copy(anywhere(id).lock().get(&id)?, Kind::Anywhere)))?;
    owners.upgrade().is_none_or(|owners| owners.has_server()).then_some(Stored(kind))
}

fn on_this_thread<R>(
    action: impl FnOnce(&mut BTreeMap<u64, Entry<Arc<dyn Object>>>) -> Option<R>,
) -> Option<R> {
    ON_THIS_THREAD.try_with(|table| action(&mut table.borrow_mut())).ok()?
}

fn with_facts<R>(id: u64, action: impl Fn(&mut Facts) -> R) -> Option<R> {
    let local = on_this_thread(|table| Some(action(&mut table.get_mut(&id)?.facts)));
    local.or_else(|| Some(action(&mut anywhere(id).lock().get_mut(&id)?.facts)))
}

/// Notes that the handle becomes a term. Returns the server that its methods go to, and whether
/// this is its first term.
pub(super) fn issue<T: HandleType>(
    handle: &Handle<T>,
) -> Result<(Option<Pid>, bool), &'static str> {
    let id = handle.0.id;
    let again = |facts: &mut Facts| {
        facts.terms += 1;
        (facts.server.clone(), facts.terms == 1)
    };
    if let Some(issued) = with_facts(id, again) {
        return Ok(issued);
    }
    let server = Process::current().map(|process| process.pid().clone());
    if handle.0.is_closed() {
        return Ok((server, false));
    }
    let stored = T::STORE(handle.clone());
    if matches!(stored.0, Kind::OnThisThread(_)) && !wait::is_server_thread() {
        return Err(
            "a handle with the option `thread` needs the thread of a server with that option",
        );
    }
    scope::find(|scope| scope.issued.as_mut().map(|issued| issued.push(id))).ok_or(
        "a new handle can be given out only by a method or a plain function, while it runs",
    )?;
    let facts = Facts { server, owners: Weak::new(), terms: 0 };
    // Another thread may have issued it meanwhile.
    match &stored.0 {
        Kind::Anywhere(object) => {
            let entry = Entry { object: object.clone(), facts };
            Ok(again(&mut anywhere(id).lock().entry(id).or_insert(entry).facts))
        }
        Kind::OnThisThread(object) => {
            let entry = Entry { object: object.clone(), facts };
            on_this_thread(|table| Some(again(&mut table.entry(id).or_insert(entry).facts)))
                .ok_or("the thread is ending")
        }
    }
}

/// False if the handle has been closed already.
pub(super) fn set_owners(id: u64, owners: &Arc<Owners>) -> bool {
    with_facts(id, |facts| facts.owners = Arc::downgrade(owners)).is_some()
}

fn remove(id: u64, when: impl Fn(&mut Facts) -> bool) -> Option<Stored> {
    fn take<O>(
        table: &mut BTreeMap<u64, Entry<O>>,
        id: u64,
        when: impl Fn(&mut Facts) -> bool,
    ) -> Option<Entry<O>> {
        when(&mut table.get_mut(&id)?.facts).then(|| table.remove(&id))?
    }

    let (kind, facts) = match on_this_thread(|table| take(table, id, &when)) {
        Some(entry) => (Kind::OnThisThread(entry.object), entry.facts),
        None => {
            let entry = take(&mut anywhere(id).lock(), id, &when)?;
            (Kind::Anywhere(entry.object), entry.facts)
        }
    };
    if let Some(owners) = facts.owners.upgrade() {
        owners.forget(id);
    }
    Some(Stored(kind))
}

/// The handles that any thread can use, the oldest first.
pub(crate) fn ids() -> Vec<u64> {
    let mut ids = Vec::new();
    for shard in &ANYWHERE {
        ids.extend(shard.0.lock().keys());
    }
    ids.sort_unstable();
    ids
}

/// Drops the value, whoever has a clone of the handle.
pub(crate) fn close(id: u64) {
    if let Some(stored) = remove(id, |_| true) {
        stored.object().close();
    }
}

/// Runs what may drop a handle's value, and logs a panic in that.
pub(crate) fn catch_drop(run: impl FnOnce()) {
    if let Err(panic) = panic::catch(run) {
        tracing::error!("dropping the value of a handle failed with {}", panic.error());
    }
}

/// The VM has collected one of the handle's terms. After the last, only Rust's clones keep it.
pub(crate) fn release(id: u64) {
    drop(remove(id, |facts| {
        facts.terms = facts.terms.saturating_sub(1);
        facts.terms == 0
    }));
}

/// From now on, a handle's term asks the BEAM to attach a resource to it.
pub(crate) fn enter_vm() {
    IN_VM.store(true, Ordering::Relaxed);
}

pub(super) fn is_in_vm() -> bool {
    IN_VM.load(Ordering::Relaxed)
}
