//! The NIFs that a proxy or a plain function calls. `docs/limits.md` bounds the time that they spend
//! on terms.

use std::cell::Cell;
use std::time::Duration;

use erl_bridge::host::{Batch, Env as _, Host, InlineCall, Made, Progress, Session, Vm, Word};
use parking_lot::Mutex;
use rustler::{Binary, Encoder, Env, Error, NifResult, ResourceArc, Term, sys};

use crate::env::{In, raw, word, wrap};
use crate::frames::atom;
use crate::state::{self, ANCHOR, Anchor, CRATE, SESSIONS, Started, session_of};
use crate::terms::Visit;
use crate::{binaries, frames, resources, terms};

rustler::atoms! { not_started, retired, busy, old, new, encode, await_reply }

/// Takes what the `erl_bridge` application has to say, and returns `ok` or `{error, Text}`. The
/// first call starts threads. `docs/wire.md` lists what can be said.
pub(crate) fn start<'a>(env: Env<'a>, [news]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    ANCHOR.get_or_init(|| ResourceArc::new(Anchor));
    // The first use makes the atoms, which is for a thread of the VM's to do.
    frames::wake();
    binaries::keep_type(env);
    let news = frames::encoded(env.into(), word(news)).ok_or(Error::BadArg)?;
    if let Err(why) = start_host(env.into()) {
        return Ok(env.error_tuple(why));
    }
    if news.get("retire").is_some() {
        return Ok(if state::retire() { retired() } else { busy() }.encode(env));
    }
    let Some(host) = state::host() else { return Ok(rustler::types::atom::ok().encode(env)) };
    host.vm.set_level(&news);
    if let Some(identity) = news.get("identity") {
        host.keep_to(&identity);
    }
    if news.get("reset_sigchld").is_some_and(|reset| reset.is_atom("true")) {
        host.reset_sigchld();
    }
    let limit = |key| news.get(key).and_then(|limit| limit.decode().ok());
    if let Some(limit) = limit("stop") {
        shut_down(env, &host, limit, true);
    } else if let Some(limit) = limit("drain") {
        shut_down(env, &host, limit, false);
    }
    // A BEAM side that does not ask knows only `ok`.
    if news.get("version").is_some() {
        return Ok((rustler::types::atom::ok(), Host::WIRE_VERSION).encode(env));
    }
    Ok(rustler::types::atom::ok().encode(env))
}

fn start_host(env: In<'_>) -> Result<(), String> {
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
    let mut host =
        Host::start(library).map_err(|error| format!("cannot start threads: {error}"))?;
    let vm = Vm::new(true, frames::log);
    vm.take_all_logs();
    host.enter_vm(&env, terms::make_reply);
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
    let frame = frames::encoded(env.into(), word(frame)).ok_or(Error::BadArg)?;
    let session = terms::visit(env.into(), word(proxy.encode(env)), |_| {
        host.open(&frame, &host.vm, frames::Proxy(proxy))
    });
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
///
/// Frames with a request that stays on the caller's heap come as `{Frames}`. Those are answered with
/// `encode`, and are not delivered, unless the process is inline.
///
/// A call that is alone may come in place of the list, and may then be answered with `{Reply}`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn exchange<'a>(caller: Env<'a>, [brought]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let env = In::from(caller);
    let (shard, proxy) = session_of(caller, caller.pid());
    let Some(session) = shard.read().get(&proxy).map(|(_, session)| session.clone()) else {
        return Err(Error::BadArg);
    };
    let is_inline = session.is_inline();
    let brought = word(brought);
    let (ready, spent) = terms::visit(env, wrap(proxy), |visit| {
        let go_on = |frames, spent| exchange_list(visit, &session, frames, is_inline, spent);
        match env.get_tuple(brought) {
            None => go_on(brought, Duration::ZERO),
            Some(&[frames]) if is_inline => go_on(frames, Duration::ZERO),
            Some(&[key, pid, request, ..]) if is_inline => {
                match offer(visit, &session, [key, pid, request]) {
                    Some((Progress::Answered(reply), spent)) => (env.tuple(&[reply]), spent),
                    Some((Progress::Taken, spent)) => go_on(env.list(&[]), spent),
                    _ => go_on(env.list(&[brought]), Duration::ZERO),
                }
            }
            Some(&[_, _, _]) => go_on(env.list(&[brought]), Duration::ZERO),
            Some(_) => (atom(encode()), Duration::ZERO),
        }
    });
    charge(caller, spent);
    Ok(env.term(ready))
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn offer(visit: &Visit<'_>, session: &Session, call: [Word; 3]) -> Option<(Progress, Duration)> {
    let [key, pid, request] = call;
    let env = visit.env();
    let mut call =
        InlineCall::new(visit, frames::key(env, key)?, frames::local_pid(env, pid)?, request);
    let spent = session.call(&mut call);
    Some((call.progress(), spent))
}

#[inline(never)]
fn exchange_list(
    visit: &Visit<'_>,
    session: &Session,
    brought: Word,
    is_inline: bool,
    spent: Duration,
) -> (Word, Duration) {
    let env = visit.env();
    let mut ready = env.list(&[]);
    let reply = |key, reply: &_| {
        ready = env.cons(frames::reply(env, key, terms::take_reply(env, reply)), ready);
    };
    let brought =
        frames::elements(env, brought).filter_map(|frame| frames::frame(visit, frame, is_inline));
    let (taken, spent) = session.exchange(brought, spent, reply, |batch| frames::batch(env, batch));
    if let Some(key) = taken.after {
        ready = env.cons(env.tuple(&[atom(await_reply()), env.integer(key as i64)]), ready);
    }
    let ready = taken.batch.map_or(ready, |batch| env.tuple(&[ready, batch]));
    (if taken.again { env.tuple(&[atom(frames::again()), ready]) } else { ready }, spent)
}

/// Runs a plain function, and returns its result. The last argument is the list of the function's, or
/// `{Order}` with the whole call encoded. Anything else that there is to say is raised: `not_started`,
/// `retired`, `encode` if nothing has run and the call must be encoded, or the encoded reply.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn apply<'a>(caller: Env<'a>, call: [Term<'a>; 4]) -> NifResult<Term<'a>> {
    let env = In::from(caller);
    let handle = || resources::plain_handle(call[0]);
    let call @ [.., arguments] = call.map(word);
    let raised = match state::host() {
        Some(host) => match host.apply(&env, call, handle) {
            Some(Made::Word(result)) => return Ok(env.term(result)),
            Some(Made::Encoded(reply)) => frames::batch(env, Batch::of(&reply)),
            None => apply_encoded(env, &host, arguments).ok_or(Error::BadArg)?,
        },
        None => atom(if state::is_retired() { retired() } else { not_started() }),
    };
    // SAFETY: the environment is this call's, and the VM only gets the result back.
    Ok(env.term(wrap(unsafe { sys::enif_raise_exception(env.raw(), raw(raised)) })))
}

#[inline(never)]
fn apply_encoded(env: In<'_>, host: &Host, arguments: Word) -> Option<Word> {
    let Some(&[order]) = env.get_tuple(arguments) else { return Some(atom(encode())) };
    let reply = host.apply_encoded(&frames::encoded(env, order)?)?;
    Some(frames::batch(env, Batch::of(&reply)))
}

/// Does what `binary_to_term` does, for what a host has written.
pub(crate) fn decode<'a>(caller: Env<'a>, [bytes]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let env = In::from(caller);
    let bytes = Binary::from_term(bytes)?;
    let term = Host::decode(&env, &bytes).ok_or(Error::BadArg)?;
    // This is about what a byte takes.
    charge(caller, Duration::from_nanos(3 * bytes.len() as u64));
    Ok(env.term(term))
}

/// Takes `{Id, Server | nil, IsOwner}`, and returns the resource for a handle's term.
pub(crate) fn resource<'a>(env: Env<'a>, [handle]: [Term<'a>; 1]) -> NifResult<Term<'a>> {
    let (id, server, is_owner) = handle.decode()?;
    Ok(resources::make(env, id, server, is_owner))
}

/// Reports time to the scheduler, which counts in hundredths of a millisecond.
#[inline]
fn charge(env: Env<'_>, spent: Duration) {
    const PERCENT: u64 = 10_000;
    thread_local!(static UNREPORTED: Cell<u64> = const { Cell::new(0) });

    let nanoseconds = UNREPORTED.get().saturating_add(spent.as_nanos() as u64);
    UNREPORTED.set(nanoseconds % PERCENT);
    if nanoseconds >= PERCENT {
        rustler::schedule::consume_timeslice(env, (nanoseconds / PERCENT).min(100) as i32);
    }
}
