//! OTP's system messages, as `sys` sends them.

use std::time::Duration;

use super::Server;
use super::run::Running;
use crate::process::effect::Role;
use crate::process::sched::executors::Executor;
use crate::process::{Caller, Mfa, Process};
use crate::term::put::{Charlist, NIL, build};
use crate::term::{Atom, Term};

/// The error is the reason to stop with.
pub(super) fn handle<S: Server>(
    running: &mut Running<S>,
    caller: Caller,
    request: Term,
) -> Result<(), Term> {
    if let Some([reason]) = request.tagged("terminate") {
        caller.answer("ok");
        return Err(reason);
    }
    let reply = match request.atom().as_ref().map(Atom::as_str) {
        Some(word @ ("suspend" | "resume")) => {
            running.suspended = word == "suspend";
            "ok".into()
        }
        Some("get_state") => match running.state() {
            Ok(state) => {
                answer_with_state(running, caller, state);
                return Ok(());
            }
            Err(reason) => failed("system_get_state", reason),
        },
        Some("get_status") => status(running),
        // The proxy does this for a server that hands over.
        _ if request.tagged::<1>("replace_state").is_some() => {
            failed("system_replace_state", "notsup".into())
        }
        _ => match request.tagged("debug") {
            Some([command]) => debug(&command),
            None => build(("error", ("unknown_system_msg", request))),
        },
    };
    caller.answer(reply);
    Ok(())
}

pub(super) async fn change_code<S: Server>(running: &mut Running<S>, caller: Caller) {
    match running.server.system_code_change(&mut running.cx).await {
        Ok(()) => caller.answer("ok"),
        Err(reason) => caller.answer(("error", reason)),
    }
}

fn failed(callback: &'static str, reason: Term) -> Term {
    build(("error", ("callback_failed", ("gen_server", callback), ("error", reason))))
}

/// The server goes on meanwhile, since the caller's node may be slow to say which form it wants.
fn answer_with_state<S>(running: &mut Running<S>, caller: Caller, state: Term) {
    let process = Process::clone(&running.cx);
    let answering = running.answering.get_or_insert_default().clone().try_read_owned();
    running.cx.spawn_on(Executor::Control, async move {
        let _answering = answering;
        let wraps = wraps_state(&process, &caller).await;
        caller.answer(if wraps { build(("ok", state)) } else { state });
        Ok(())
    });
}

/// From OTP 26.1 (stdlib 5.1), `sys:get_state` wants `{ok, State}`; before, the bare state. No
/// distribution flag tells the two apart, so the caller's node is asked. Another Rust node, which
/// cannot say, gets the newer form.
async fn wraps_state(process: &Process, caller: &Caller) -> bool {
    let question = Mfa::new("application", "get_key", (Atom::from("stdlib"), Atom::from("vsn")));
    let answer =
        process.erpc::<Result<String, ()>>(caller.pid().node(), question, Duration::from_secs(5));
    let Ok(Ok(version)) = answer.await else { return true };
    version.split('.').map(|part| part.parse().unwrap_or(0)).ge([5u32, 1])
}

fn status<S: Server>(running: &Running<S>) -> Term {
    let process = &running.cx;
    let state = running.state().unwrap_or_else(|failure| failure);
    let described = process.cell.author().describe(process.cell.names().first());
    let label = &process.cell.kind().label;
    let status = if running.suspended { "suspended" } else { "running" };
    let parent = &running.parent;
    let facts = [
        build((Charlist("Status"), status)),
        build((Charlist("Parent"), parent)),
        build((Charlist("Logged events"), NIL)),
    ];
    let mut misc = vec![
        build(("header", Charlist(&format!("Status for Rust server {described}")))),
        build(("data", facts)),
        build(("data", [(Charlist("State"), state)])),
    ];
    // `supervisor:get_callback_module` looks for this.
    if process.cell.kind().role() == Role::Supervisor {
        misc.push(build(("supervisor", [(Charlist("Callback"), label)])));
    }
    let items = [build(NIL), status.into(), parent.into(), build(NIL), build(misc)];
    build(("status", process.pid(), ("module", "gen_server"), items))
}

/// A proxy answers these itself. Without one, debugging is always off.
fn debug(command: &Term) -> Term {
    match command.tuple() {
        Some([what, get]) if get.is_atom("get") && what.is_atom("log") => build(("ok", NIL)),
        Some([_, get]) if get.is_atom("get") => build(("ok", "no_statistics")),
        Some([_, off]) if off.is_atom("false") => "ok".into(),
        _ if command.is_atom("no_debug") => "ok".into(),
        _ => build(("error", "notsup")),
    }
}
