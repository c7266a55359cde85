//! The NIFs that a proxy calls. Inline callbacks aside, each takes a time that does not depend on
//! the size of a frame.

use std::cell::Cell;
use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use erl_bridge::Runtime;
use erl_bridge::host::{Host, Maker, Plain, Session, Vm};
use foldhash::{HashMap, fast::FixedState};
use parking_lot::RwLock;
use rustler::sys::ErlNifTerm;
use rustler::{Encoder, Env, Error, LocalPid, Monitor, NifResult, Resource, ResourceArc, Term};

use crate::carrier;
use crate::entry::CRATE;
use crate::terms::In;

const SHARDS: usize = 64;

/// The one resource: it monitors every proxy. It is never released, and the VM does not unload a
/// library that has a live resource with callbacks, so our threads never lose their code.
struct Anchor;

static ANCHOR: OnceLock<ResourceArc<Anchor>> = OnceLock::new();
static HOST: OnceLock<Result<(Host, Arc<Vm>), String>> = OnceLock::new();

/// By pid, and not in a resource that the proxy holds: that would not outlive its module's code.
type Shard = RwLock<HashMap<ErlNifTerm, Arc<Session>>>;
static SESSIONS: LazyLock<[Shard; SHARDS]> =
    LazyLock::new(|| std::array::from_fn(|_| RwLock::default()));

/// A local pid is an immediate term, which no garbage collection or change of node name alters.
fn session_of(env: Env<'_>, proxy: LocalPid) -> (&'static Shard, ErlNifTerm) {
    let key = proxy.encode(env).as_c_arg();
    (&SESSIONS[FixedState::default().hash_one(key) as usize % SHARDS], key)
}

pub(crate) fn host() -> Option<&'static Host> {
    HOST.get()?.as_ref().ok().map(|(host, _)| host)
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

fn start_host() -> Result<(Host, Arc<Vm>), String> {
    let user = CRATE.get().ok_or("`init!` has not run")?;
    if user.aborts {
        return Err("the crate is built with `panic = \"abort\"`, so a panic would end the VM: \
                    remove that from its Cargo profile, or use the placement `port`"
            .into());
    }
    let runtime = Runtime::new().map_err(|error| format!("cannot start threads: {error}"))?;
    let library = std::panic::catch_unwind(user.library);
    let library = library.map_err(|_| "the function that lists the exports panicked")?;
    let vm = Vm::new(true, |frame| {
        if let Some(host) = host() {
            carrier::log(host, frame);
        }
    });
    vm.take_all_logs();
    Ok((Host::new(runtime, library), vm))
}

/// Sets the log level, and returns `ok` or `{error, Text}`. The first call starts threads.
pub(crate) fn start<'a>(env: Env<'a>, [level]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    ANCHOR.get_or_init(|| ResourceArc::new(Anchor));
    // The first use makes the atoms, which is for a thread of the VM's to do.
    carrier::bell();
    Ok(match HOST.get_or_init(start_host) {
        Ok((_, vm)) => {
            vm.set_level(&carrier::encoded(level).ok_or(Error::BadArg)?);
            rustler::types::atom::ok().encode(env)
        }
        Err(why) => env.error_tuple(why),
    })
}

/// Starts the caller's process. False if the host has not been started.
pub(crate) fn open<'a>(env: Env<'a>, [frame]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let (Some(anchor), Some(Ok((host, vm)))) = (ANCHOR.get(), HOST.get()) else {
        return Ok(false.encode(env));
    };
    let (proxy, frame) = (env.pid(), carrier::encoded(frame).ok_or(Error::BadArg)?);
    // The caller is running, so its down cannot come before this call returns.
    if env.monitor(anchor, &proxy).is_some() {
        let session = Arc::new(host.open(&frame, vm, move || carrier::ring(host, proxy)));
        let (shard, key) = session_of(env, proxy);
        shard.write().insert(key, session);
    }
    Ok(true.encode(env))
}

/// Gives the caller's process a list of frames, and returns those that it has ready: a list, or
/// `{List, Batch}` if a batch follows them. Either is in `{again, _}` if the caller must return.
pub(crate) fn exchange<'a>(env: Env<'a>, [frames]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let (proxy, frames) = (env.pid(), frames.into_list_iterator()?);
    let (shard, key) = session_of(env, proxy);
    let session = shard.read().get(&key).cloned().ok_or(Error::BadArg)?;
    let (make, mut intact) = (In(env), true);
    let mut replies = make.nil();
    let reply = |key: u64, reply: &Plain| match reply.make(&make) {
        Some(reply) => replies = make.cons((key, reply).encode(env), replies),
        None => intact = false,
    };
    let frames = frames.filter_map(carrier::frame);
    let exchanged = session.exchange(frames, reply, |batch| carrier::batch(env, batch));
    charge(env, exchanged.spent);
    // As `binary_to_term` would fail.
    intact.then_some(()).ok_or(Error::BadArg)?;
    let frames = exchanged.batch.map_or(replies, |batch| (replies, batch).encode(env));
    Ok(if exchanged.again { (carrier::again(), frames).encode(env) } else { frames })
}

/// Reports time to the scheduler, which counts in hundredths of a millisecond.
fn charge(env: Env<'_>, spent: Duration) {
    const PERCENT: u64 = 10_000;
    thread_local!(static UNREPORTED: Cell<u64> = const { Cell::new(0) });

    let nanoseconds = UNREPORTED.get().saturating_add(spent.as_nanos() as u64);
    UNREPORTED.set(nanoseconds % PERCENT);
    if nanoseconds >= PERCENT {
        rustler::schedule::consume_timeslice(env, (nanoseconds / PERCENT).min(100) as i32);
    }
}
