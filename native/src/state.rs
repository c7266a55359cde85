//! What the library keeps for as long as the VM runs. It outlives every load of its module.

use std::hash::BuildHasher;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock, OnceLock};

use erl_bridge::Library;
use erl_bridge::host::{Host, Session, Vm};
use foldhash::{HashMap, fast::FixedState};
use parking_lot::RwLock;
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
/// Only a start that has succeeded sets it, so a shortage fails one start and no later one.
pub(crate) static HOST: OnceLock<(Host, Arc<Vm>)> = OnceLock::new();

/// By pid, and not in a resource that the proxy holds: that would not outlive its module's code.
pub(crate) type Shard = RwLock<HashMap<ErlNifTerm, (LocalPid, Arc<Session>)>>;
pub(crate) static SESSIONS: LazyLock<[Shard; SHARDS]> =
    LazyLock::new(|| std::array::from_fn(|_| RwLock::default()));

pub(crate) fn host() -> Option<&'static Host> {
    HOST.get().map(|(host, _)| host)
}

/// A local pid is an immediate term, which no garbage collection or change of node name alters.
pub(crate) fn session_of(env: Env<'_>, proxy: LocalPid) -> (&'static Shard, ErlNifTerm) {
    let key = proxy.encode(env).as_c_arg();
    (&SESSIONS[FixedState::default().hash_one(key) as usize % SHARDS], key)
}

/// Runs the body of a callback of the VM's, out of which a panic would end the VM.
pub(crate) fn contain<T>(body: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(body)).ok()
}

impl Resource for Anchor {
    const IMPLEMENTS_DOWN: bool = true;

    fn down<'a>(&'a self, env: Env<'a>, proxy: LocalPid, _: Monitor) {
        let (shard, key) = session_of(env, proxy);
        let ended = shard.write().remove(&key);
        contain(|| drop(ended));
    }
}
