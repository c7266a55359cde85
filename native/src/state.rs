//! What the library keeps for as long as the VM runs. It outlives every load of its module.

use std::hash::BuildHasher;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, OnceLock};

use erl_bridge::Library;
use erl_bridge::host::{Host, Session, Vm};
use foldhash::{HashMap, fast::FixedState};
use parking_lot::{MappedRwLockReadGuard, Mutex, RwLock, RwLockReadGuard};
use rustler::sys::ErlNifTerm;
use rustler::{Encoder, Env, LocalPid, Monitor, Resource, ResourceArc, Term};

const SHARDS: usize = 64;

/// What `init!` knows of the user's crate.
pub struct Crate {
    /// Lists its exports.
    pub library: fn() -> Library,
    /// It is built with `panic = "abort"`. Only the final crate can tell.
    pub aborts: bool,
    /// Its own `load`, if it has one.
    pub load: &'static [for<'a> fn(Env<'a>, Term<'a>) -> bool],
}

/// The one resource: it monitors every proxy. It is never released, and the VM does not unload a
/// library that has a live resource with callbacks, so our threads never lose their code.
pub(crate) struct Anchor;

pub(crate) static CRATE: OnceLock<Crate> = OnceLock::new();
pub(crate) static ANCHOR: OnceLock<ResourceArc<Anchor>> = OnceLock::new();

pub(crate) struct Started {
    pub(crate) host: Host,
    pub(crate) vm: Arc<Vm>,
}

impl Deref for Started {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

/// Schedulers that shared one lock would slow each other's plain functions down.
#[repr(align(128))]
struct Slot(RwLock<Option<Arc<Started>>>);

/// Only a start that has succeeded fills these, so a shortage fails one start and no later one.
/// Nobody waits for a write lock but that start, so a reader may read again.
static HOST: [Slot; SHARDS] = [const { Slot(RwLock::new(None)) }; SHARDS];
/// A reload has replaced this copy, and its host is gone for good.
static RETIRED: AtomicBool = AtomicBool::new(false);

/// By pid, and not in a resource that the proxy holds: that would not outlive its module's code.
pub(crate) type Shard = RwLock<HashMap<ErlNifTerm, (LocalPid, Arc<Session>)>>;
pub(crate) static SESSIONS: LazyLock<[Shard; SHARDS]> =
    LazyLock::new(|| std::array::from_fn(|_| RwLock::default()));

/// The proxies that have moved a server here or away, and so are monitored whether or not they have a
/// session. While one moves its server within this library, its older session is here.
static MOVERS: LazyLock<Mutex<HashMap<ErlNifTerm, Option<Arc<Session>>>>> =
    LazyLock::new(Mutex::default);
static HAS_MOVERS: AtomicBool = AtomicBool::new(false);

/// The library is not retired while this is held.
#[inline]
pub(crate) fn host() -> Option<MappedRwLockReadGuard<'static, Started>> {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static SLOT: usize = THREADS.fetch_add(1, Relaxed) % SHARDS);

    let slot = HOST[SLOT.with(|slot| *slot)].0.read_recursive();
    RwLockReadGuard::try_map(slot, |started| started.as_deref()).ok()
}

pub(crate) fn set_host(started: Started) {
    let started = Arc::new(started);
    for slot in &HOST {
        *slot.0.write() = Some(started.clone());
    }
}

pub(crate) fn is_retired() -> bool {
    RETIRED.load(Relaxed)
}

/// Ends the host and its threads, unless it has a session or runs a plain function.
pub(crate) fn retire() -> bool {
    let slots: Option<Vec<_>> = HOST.iter().map(|slot| slot.0.try_write()).collect();
    let is_empty = || SESSIONS.iter().all(|shard| shard.read().is_empty());
    let Some(slots) = slots.filter(|_| is_empty()) else { return false };
    RETIRED.store(true, Relaxed);
    let started = slots.into_iter().filter_map(|mut slot| slot.take()).reduce(|first, _| first);
    if let Some(started) = started {
        started.retire();
    }
    true
}

/// Makes this the session that the proxy exchanges with. `monitor` is called if the proxy is new,
/// and its failure is returned.
pub(crate) fn add_session(env: Env<'_>, session: Session, monitor: impl FnOnce() -> bool) -> bool {
    let proxy = env.pid();
    let (shard, key) = session_of(env, proxy);
    let older = shard.write().insert(key, (proxy, Arc::new(session)));
    if let Some((_, older)) = older {
        HAS_MOVERS.store(true, Relaxed);
        let _refused = MOVERS.lock().insert(key, Some(older));
        return true;
    }
    HAS_MOVERS.load(Relaxed) && MOVERS.lock().contains_key(&key) || monitor()
}

/// The proxy has died.
pub(crate) fn remove_sessions(env: Env<'_>, proxy: LocalPid) {
    let (shard, key) = session_of(env, proxy);
    let ended = shard.write().remove(&key);
    let older = HAS_MOVERS.load(Relaxed).then(|| MOVERS.lock().remove(&key));
    contain(|| drop((ended, older)));
}

/// Ends the caller's older or newer session, or its only one.
pub(crate) fn close_session(env: Env<'_>, newer: bool) {
    let proxy = env.pid();
    let (shard, key) = session_of(env, proxy);
    HAS_MOVERS.store(true, Relaxed);
    let older = MOVERS.lock().insert(key, None).flatten();
    let closed = match older {
        Some(older) if newer => shard.write().insert(key, (proxy, older)),
        Some(older) => Some((proxy, older)),
        None => shard.write().remove(&key),
    };
    if let Some((_, session)) = closed.filter(|_| !newer) {
        session.mark_moved();
    }
}

/// A local pid is an immediate term, which no garbage collection or change of node name alters.
pub(crate) fn session_of(env: Env<'_>, proxy: LocalPid) -> (&'static Shard, ErlNifTerm) {
    let key = proxy.encode(env).as_c_arg();
    (&SESSIONS[FixedState::default().hash_one(key) as usize % SHARDS], key)
}

/// Runs the body of a callback of the VM's, out of which a panic would end the VM.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn contain<T>(body: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(body)).ok()
}

impl Resource for Anchor {
    const IMPLEMENTS_DOWN: bool = true;

    fn down<'a>(&'a self, env: Env<'a>, proxy: LocalPid, _: Monitor) {
        remove_sessions(env, proxy);
    }
}
