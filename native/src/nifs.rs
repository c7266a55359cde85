//! The NIFs that a proxy calls. Inline callbacks and `decode` aside, each takes a time that does not
//! depend on the size of a frame.

use std::cell::Cell;
use std::time::Duration;

use erl_bridge::host::{Host, Maker, Plain, Vm};
use parking_lot::Mutex;
use rustler::{Binary, Encoder, Env, Error, NifResult, ResourceArc, Term};

use crate::maker::In;
use crate::state::{self, ANCHOR, Anchor, CRATE, SESSIONS, Started, session_of};
use crate::{binaries, frames, resources, terms};

rustler::atoms! { stop, drain, reset_sigchld, version, not_started, retire, retired, busy, old, new }

/// Takes what the `erl_bridge` application has to say, and returns `ok` or `{error, Text}`. The
/// first call starts threads. `docs/wire.md` lists what can be said.
pub(crate) fn start<'a>(env: Env<'a>, [news]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    ANCHOR.get_or_init(|| ResourceArc::new(Anchor));
    // The first use makes the atoms, which is for a thread of the VM's to do.
    frames::wake();
    if let Err(why) = start_host() {
        return Ok(env.error_tuple(why));
    }
    let encoded = frames::encoded(news).ok_or(Error::BadArg)?;
    let (news, _) = env.binary_to_term(&Binary::from_term(news)?).ok_or(Error::BadArg)?;
    if news.map_get(retire()).is_ok() {
        return Ok(if state::retire() { retired() } else { busy() }.encode(env));
    }
    let Some(host) = state::host() else { return Ok(rustler::types::atom::ok().encode(env)) };
    host.vm.set_level(&encoded);
    if news.map_get(reset_sigchld()).is_ok_and(|reset| reset.decode().unwrap_or(false)) {
        host.reset_sigchld();
    }
    if let Ok(limit) = news.map_get(stop()) {
        shut_down(env, &host, limit.decode()?, true);
    } else if let Ok(limit) = news.map_get(drain()) {
        shut_down(env, &host, limit.decode()?, false);
    }
    // A BEAM side that does not ask knows only `ok`.
    if news.map_get(version()).is_ok() {
        return Ok((rustler::types::atom::ok(), Host::WIRE_VERSION).encode(env));
    }
    Ok(rustler::types::atom::ok().encode(env))
}

fn start_host() -> Result<(), String> {
    static STARTING: Mutex<()> = Mutex::new(());

    let _starting = STARTING.lock();
    if state::host().is_some() || state::is_retired() {
        return Ok(());
    }
    let user = CRATE.get().ok_or("`init!` has not run")?;
    if user.aborts {
        return Err("the crate is built with `panic = \"abort\"`, so a panic would end the VM: \
                    remove that from its Cargo profile, or use the placement `port`"
            .into());
    }
    let library =
        state::contain(user.library).ok_or("the function that lists the exports panicked")?;
    let host = Host::start(library).map_err(|error| format!("cannot start threads: {error}"))?;
    let vm = Vm::new(true, frames::log);
    vm.take_all_logs();
    host.enter_vm();
    state::set_host(Started { host, vm });
    Ok(())
}

/// Waits until the states of the processes that have ended are dropped.
fn shut_down(env: Env<'_>, host: &Host, milliseconds: u64, stops_the_living: bool) {
    let mut placed = Vec::new();
    for shard in SESSIONS.iter() {
        let sessions: Vec<_> = shard.read().values().cloned().collect();
        for (proxy, session) in sessions {
            // A supervisor can hear of a proxy's death before the anchor does.
            if !proxy.is_alive(env) {
                session.close();
            } else if stops_the_living {
                placed.extend(session.placed());
            }
        }
    }
    host.shut_down_blocking(placed, Duration::from_millis(milliseconds));
}

/// Starts the caller's process. False if the host has not been started, and `retired` if a reload
/// has replaced it. In place of a frame, `old` or `new` closes that session of the caller's.
pub(crate) fn open<'a>(env: Env<'a>, [frame]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    if old() == frame || new() == frame {
        state::close_session(env, new() == frame);
        return Ok(true.encode(env));
    }
    let (Some(anchor), Some(host)) = (ANCHOR.get(), state::host()) else {
        return Ok(if state::is_retired() { retired().encode(env) } else { false.encode(env) });
    };
    let proxy = env.pid();
    let frame = frames::encoded(frame).ok_or(Error::BadArg)?;
    let session = host.open(&frame, &host.vm, move |_| frames::notify(proxy));
    if session.starts_inline() {
        let _ = env.send(&proxy, frames::wake());
    }
    // The caller is running, so its down cannot come before this call returns.
    if !state::add_session(env, session, || env.monitor(anchor, &proxy).is_some()) {
        state::remove_sessions(env, proxy);
    }
    Ok(true.encode(env))
}

/// Gives the caller's process a list of frames, and returns those that it has ready: a list, or
/// `{List, Batch}` if a batch follows them. Either is in `{again, _}` if the caller must return.
pub(crate) fn exchange<'a>(env: Env<'a>, [brought]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let brought = brought.into_list_iterator()?.filter_map(frames::frame);
    let (shard, key) = session_of(env, env.pid());
    let session = shard.read().get(&key).ok_or(Error::BadArg)?.1.clone();
    let make = In(env);
    let mut intact = true;
    let mut replies = make.list(&[]);
    let reply = |key: u64, reply: &Plain| match reply.make(&make) {
        Some(reply) => replies = make.cons(make.tuple(&[key.encode(env).into(), reply]), replies),
        None => intact = false,
    };
    let exchanged = session.exchange(brought, reply, |batch| frames::batch(env, batch));
    charge(env, exchanged.spent);
    if !intact {
        // As `binary_to_term` would fail.
        return Err(Error::BadArg);
    }
    let replies = make.term(replies);
    let ready = exchanged.batch.map_or(replies, |batch| (replies, batch).encode(env));
    Ok(if exchanged.again { (frames::again(), ready).encode(env) } else { ready })
}

/// Runs a plain function. The order is a plain tuple or encoded, and so is the reply: `{Reply}`, or
/// bytes.
pub(crate) fn apply<'a>(env: Env<'a>, [order]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let Some(host) = state::host() else {
        return Ok(if state::is_retired() { retired() } else { not_started() }.encode(env));
    };
    let order = if order.is_tuple() { terms::read(order) } else { frames::encoded(order) };
    match order.and_then(|order| host.apply(&order)).ok_or(Error::BadArg)? {
        Ok(plain) => {
            let make = In(env);
            Ok(make.term(make.tuple(&[plain.make(&make).ok_or(Error::BadArg)?])))
        }
        Err(reply) => Ok(binaries::lend(env, reply.to_bytes().into())),
    }
}

/// Does what `binary_to_term` does, for what a host has written.
pub(crate) fn decode<'a>(env: Env<'a>, [bytes]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let bytes = Binary::from_term(bytes)?;
    let term = Host::decode(&bytes, &In(env)).ok_or(Error::BadArg)?;
    // This is about what a byte takes.
    charge(env, Duration::from_nanos(3 * bytes.len() as u64));
    Ok(In(env).term(term))
}

/// Takes `{Id, Server | nil, IsOwner}`, and returns the resource for a handle's term.
pub(crate) fn resource<'a>(env: Env<'a>, [handle]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let (id, server, is_owner) = handle.decode()?;
    Ok(resources::make(env, id, server, is_owner))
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
