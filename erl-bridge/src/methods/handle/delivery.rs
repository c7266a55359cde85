//! Lets go of the handles in a reply that came after its caller's timeout.
//!
//! The caller owns them and has no term for them, so they would stay open for as long as it lives.

use std::task::{Context, Waker};

use super::owners::Issued;
use crate::process::Process;
use crate::term::Pid;
use crate::term::put::build;

pub(in crate::methods) fn watch(process: &Process, relay: &Pid, issued: Issued) -> Issued {
    let ids = issued.into_ids();
    let mut issued = Issued::default();
    for id in &ids {
        issued.push(*id);
    }
    let server = process.clone();
    let relay = relay.clone();
    let mut watching = Box::pin(async move {
        if !server.watch(&relay).down().await.is_atom("answered") {
            // The server does it, since a value may belong to its thread.
            for id in ids {
                server.send(server.pid(), build(("$erl_bridge_release", id)))?;
            }
        }
        Ok(())
    });
    // The first poll monitors the relay. That must come before the reply, which ends it.
    if watching.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {
        process.spawn(watching);
    }
    issued
}
