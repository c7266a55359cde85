//! The NIFs that a proxy calls. Each takes a time that does not depend on the frame's size.

use std::hash::BuildHasher;
use std::sync::{LazyLock, OnceLock};

use erl_bridge::Runtime;
use erl_bridge::host::{Host, Session};
use foldhash::{HashMap, fast::FixedState};
use parking_lot::RwLock;
use rustler::sys::ErlNifTerm;
use rustler::{Encoder, Env, LocalPid, Monitor, NifResult, Resource, ResourceArc, Term};

use crate::carrier::{self, Messages};
use crate::entry::LIBRARY;

const SHARDS: usize = 64;

/// The one resource: it monitors every proxy. It is never released, and the VM does not unload a
/// library that has a live resource with callbacks, so our threads never lose their code.
struct Anchor;

static ANCHOR: OnceLock<ResourceArc<Anchor>> = OnceLock::new();
static HOST: OnceLock<Result<Host, String>> = OnceLock::new();
static SESSIONS: LazyLock<[RwLock<HashMap<ErlNifTerm, Session>>; SHARDS]> =
    LazyLock::new(|| std::array::from_fn(|_| RwLock::default()));

/// A local pid is an immediate term, which no garbage collection or change of node name alters.
fn session_of(
    env: Env<'_>,
    proxy: LocalPid,
) -> (&'static RwLock<HashMap<ErlNifTerm, Session>>, ErlNifTerm) {
    let key = proxy.encode(env).as_c_arg();
    (&SESSIONS[FixedState::default().hash_one(key) as usize % SHARDS], key)
}

impl Resource for Anchor {
    const IMPLEMENTS_DOWN: bool = true;

    fn down<'a>(&'a self, env: Env<'a>, proxy: LocalPid, _: Monitor) {
        let (shard, key) = session_of(env, proxy);
        let _ended = shard.write().remove(&key);
    }
}

/// After its module was purged the library is loaded anew, but the anchor still stands.
pub(crate) fn register(env: Env<'_>) -> bool {
    ANCHOR.get().is_some() || env.register::<Anchor>().is_ok()
}

fn start_host() -> Result<Host, String> {
    if cfg!(panic = "abort") {
        return Err("the crate is built with `panic = \"abort\"`, so a panic would end the VM: \
                    remove that from its Cargo profile, or use the placement `port`"
            .into());
    }
    let runtime = Runtime::new().map_err(|error| format!("cannot start threads: {error}"))?;
    let library = std::panic::catch_unwind(LIBRARY.get().ok_or("`init!` has not run")?);
    Ok(Host::new(runtime, library.map_err(|_| "the function that lists the exports panicked")?))
}

/// `ok`, or `{error, Text}`. The first call starts threads.
pub(crate) fn start<'a>(env: Env<'a>, []: [Term<'a>; 0]) -> NifResult<Term<'a>> {
    ANCHOR.get_or_init(|| ResourceArc::new(Anchor));
    Ok(match HOST.get_or_init(start_host) {
        Ok(_) => rustler::types::atom::ok().encode(env),
        Err(why) => env.error_tuple(why),
    })
}

/// Starts the caller's process. False if the host has not been started.
pub(crate) fn open<'a>(env: Env<'a>, [frame, logger]: [Term<'a>; 2]) -> NifResult<Term<'a>> {
    let (Some(anchor), Some(Ok(host))) = (ANCHOR.get(), HOST.get()) else {
        return Ok(false.encode(env));
    };
    let (proxy, logger) = (env.pid(), logger.decode()?);
    // The caller is running, so its down cannot come before this call returns.
    if env.monitor(anchor, &proxy).is_some()
        && let Some(session) = host.open(carrier::take(frame)?, Messages { proxy, logger })
    {
        let (shard, key) = session_of(env, proxy);
        shard.write().insert(key, session);
    }
    Ok(true.encode(env))
}

/// False if the caller has no process.
pub(crate) fn push<'a>(env: Env<'a>, [frame]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let (frame, (shard, key)) = (carrier::take(frame)?, session_of(env, env.pid()));
    Ok(shard.read().get(&key).map(|session| session.deliver(frame)).is_some().encode(env))
}
