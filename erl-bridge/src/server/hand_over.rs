//! A server's side of a move: it pauses and gives its state, and another is made from that.
//!
//! The proxy leads the move, and `docs/wire.md` has its steps.

use std::any::type_name;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;

use super::run::{self, Running};
use super::{Context, Server};
use crate::process::cell::Frozen;
use crate::process::kernel::life::{Life, Next, Waiting};
use crate::process::kernel::reply_to::ReplyTo;
use crate::process::kernel::timers::Carried;
use crate::process::panic::attempt;
use crate::process::sched::stack;
use crate::process::{Caller, Exit, Mailbox, Process, Start};
use crate::term::put::{Map, Text, build};
use crate::term::{Atom, Pid, Reference, Term};

/// What [`pause`] has copied. `docs/wire.md` describes the fields.
#[derive(Deserialize)]
struct Paused {
    version: u32,
    state: Term,
    parent: Pid,
    suspended: bool,
    idle_timeout: Option<u64>,
    timers: Vec<(u64, Term, Term)>,
    ended_monitors: Vec<Reference>,
    /// The proxy adds these two.
    callers: Term,
    check: bool,
}

/// What the layers above add to a state while it is handed over.
#[derive(Default)]
pub(super) struct Additions {
    postponed: Vec<Term>,
    ended_monitors: Vec<Reference>,
}

impl<S> Context<S> {
    /// In `hand_over`, has the next server take this call again before any other message.
    pub(crate) fn hand_over_call(&mut self, reply_to: &ReplyTo, request: &Term) {
        let frame = self.cell.call_frame(reply_to, request);
        self.sources().additions.postponed.extend(frame);
    }

    /// In `hand_over`, has the next server remove this monitor.
    pub(crate) fn end_with_hand_over(&mut self, monitor: Reference) {
        self.sources().additions.ended_monitors.push(monitor);
    }
}

/// Answers the proxy's request for the state, and then takes no message until it says to go on.
/// `wanted` is the version that the next host has asked for, if that is an earlier one.
pub(super) async fn pause<S: Server>(running: &mut Running<S>, proxy: Caller, wanted: Option<u32>) {
    let cell = running.cx.cell.clone();
    let Some(own) = S::STATE_VERSION.filter(|_| cell.has_proxy()) else {
        return proxy.answer(("error", "no_hand_over"));
    };
    if let Some(answering) = running.answering.take() {
        drop(answering.write().await);
    }
    let version = wanted.unwrap_or(own);
    let Running { server, cx, .. } = &mut *running;
    let callback = stack::boxed(0, || async { server.hand_over(cx).await });
    let label = &cell.kind().label;
    let mut state = attempt(label, ("hand_over", 2), callback).await;
    if let Ok(handed) = state {
        cell.begin_decoding_calls();
        let converting = async { convert::<S>(handed, own, version) };
        state = attempt(label, ("code_change", 3), converting).await;
        cell.end_decoding_calls(true);
    }
    let sources = running.cx.sources.as_mut().map(|sources| sources.get_mut());
    let (additions, (idle_timeout, timers)) = sources
        .map(|sources| (std::mem::take(&mut sources.additions), sources.timer_terms()))
        .unwrap_or_default();
    let state = match state {
        Ok(state) => state,
        Err(reason) => return proxy.answer(("error", ("hand_over", reason))),
    };
    let paused = build(Map(&[
        ("type", &Text(type_name::<S>())),
        ("version", &u64::from(version)),
        ("state", &state),
        ("parent", &running.parent),
        ("suspended", &running.suspended),
        ("idle_timeout", &idle_timeout),
        ("timers", &timers),
        ("postponed", &additions.postponed),
        ("ended_monitors", &additions.ended_monitors),
    ]));
    drop((state, timers, additions));
    proxy.answer(("ok", paused));
    cell.extras().resume.notified().await;
}

fn convert<S: Server>(state: Term, from: u32, to: u32) -> Result<Term> {
    if from == to { Ok(state) } else { S::code_change(state, from, to) }
}

/// The failure of a server that has no conversion between two versions.
pub(crate) fn no_conversion(from: u32, to: u32) -> anyhow::Error {
    versions("no_code_change", from, to)
}

fn versions(tag: &'static str, from: u32, to: u32) -> anyhow::Error {
    Exit::new(build((tag, Map(&[("from", &u64::from(from)), ("to", &u64::from(to))])))).into()
}

/// Makes a server from what another has handed over.
pub(crate) fn resume<S: Server>(label: Atom, handed: Term) -> Start {
    Start::in_parts(run::kind::<S>(label), |mailbox, _| {
        Life::running(take_over::<S>(mailbox, handed))
    })
}

/// The exit reason tells the proxy why its server stays where it was.
async fn take_over<S: Server>(mailbox: Mailbox, handed: Term) -> Next {
    let Some(own) = S::STATE_VERSION else { return Err("no_hand_over".into()) };
    let mut cx = Context::<S>::new(Process::clone(&mailbox));
    let cell = mailbox.cell.clone();
    let making = stack::boxed(size_of::<S>(), || async {
        let paused: Paused = handed.decode()?;
        let mut frozen: Frozen = handed.decode()?;
        // As in OTP, the later code converts in both directions.
        if paused.version > own {
            return Err(versions("state_version", paused.version, own));
        }
        cell.begin_decoding_calls();
        // A call that the new state does not keep is released with these.
        drop(paused.callers.decode::<Vec<Caller>>()?);
        let state = convert::<S>(paused.state, paused.version, own)?;
        if paused.check {
            S::check_state(&state)?;
            return Err(Exit::new("checked").into());
        }
        cell.take_over(&mut frozen);
        for monitor in &paused.ended_monitors {
            cx.demonitor(monitor);
        }
        if let Some(limit) = paused.idle_timeout {
            cx.idle_timeout(Duration::from_micros(limit));
        }
        for (left, name, message) in paused.timers {
            cx.start_timer(name, Duration::from_micros(left), message)?;
        }
        let server = Box::new(S::take_over(state, &mut cx).await?);
        Ok((server, paused.parent, paused.suspended, frozen.send_timers))
    });
    let made = attempt(&cell.kind().label, ("take_over", 2), making).await;
    cell.end_decoding_calls(made.is_err());
    let (server, parent, suspended, timers) = made?;
    if let Some(reason) = cx.stop.take() {
        return Err(reason);
    }
    cx.ack("ok");
    // The timers start after the acknowledgement. Until the proxy has read that, the move can fail,
    // and the old server would then send their messages a second time.
    for Carried(left, period, to, message) in timers {
        cx.send_later(Duration::from_micros(left), period.map(Duration::from_micros), to, message);
    }
    let mut running = Running::new(server, cx, mailbox, parent);
    running.suspended = suspended;
    Ok(running.wake())
}
