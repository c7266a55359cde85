//! `rex`, the server of the module `rpc`. `erl_call`, `ei_rpc`, Jinterface, `rpc:block_call`,
//! `rpc:sbcast` and `rpc:multi_server_call` go through it.

use std::sync::Arc;

use anyhow::Result;
use foldhash::HashMap;

use super::call::{Call, Spawned};
use crate::node::net::Net;
use crate::process::kernel::reply_to::ReplyTo;
use crate::process::{Caller, Mailbox};
use crate::term::put::build;
use crate::term::{Pid, Reference, Term};

enum Requester {
    Call(Caller),
    /// It has sent a plain message, and waits for `{rex, Result}`.
    Pid(Pid),
}

struct Rex {
    mailbox: Mailbox,
    net: Arc<Net>,
    /// By the monitor on the process of each call.
    running: HashMap<Reference, Requester>,
}

pub(super) async fn serve(mailbox: Mailbox, net: Arc<Net>) -> Result<()> {
    let mut rex = Rex { mailbox, net, running: HashMap::default() };
    loop {
        let message = rex.mailbox.recv().await?;
        // As for OTP's, a message that has no known form is dropped.
        rex.handle(&message).await;
    }
}

impl Rex {
    async fn handle(&mut self, message: &Term) -> Option<()> {
        if let Some([monitor, _, _, reason]) = message.tagged("DOWN") {
            let reply_to = self.running.remove(&monitor.reference()?)?;
            self.reply(reply_to, result(&monitor, reason));
        } else if let Some([from, request]) = message.tagged("$gen_call") {
            let caller = Caller::new(&self.mailbox, ReplyTo::from_term(&from)?);
            self.call(&request, Requester::Call(caller));
        } else if let Some([request]) = message.tagged("$gen_cast") {
            let [module, function, arguments, _leader] = request.tagged("cast")?;
            let process = Spawned::new(&self.net, Call::read(&module, &function, &arguments)?);
            process.run(&self.net, self.mailbox.pid().clone(), None);
        } else {
            let [from, request] = message.tuple()?;
            self.handle_info(from.pid()?, &request).await;
        }
        Some(())
    }

    async fn handle_info(&mut self, from: Pid, request: &Term) {
        let node = self.net.runtime.node();
        if request.is_atom("features_request") {
            self.mailbox.send_term(from, build(("features_reply", node, ["erpc"])));
        } else if let Some([name, message]) = request.tagged("sbcast") {
            if self.forward(&from, &name, message).await {
                self.mailbox.send_term(from, build(("rex", node, node)));
            }
        } else if let Some([name, message]) = request.tagged("send") {
            self.forward(&from, &name, build((&from, message))).await;
        } else if request.tagged::<4>("call").is_some() {
            self.call(request, Requester::Pid(from));
        }
    }

    /// Sends a message to a registered name. If nobody has it, tells `from` and returns false.
    async fn forward(&self, from: &Pid, name: &Term, message: Term) -> bool {
        let holder = match name.atom() {
            Some(name) => self.mailbox.whereis(name).await,
            None => name.pid(),
        };
        let Some(holder) = holder else {
            let node = self.net.runtime.node();
            self.mailbox.send_term(from, build(("rex", node, ("nonexisting_name", name))));
            return false;
        };
        self.mailbox.send_term(holder, message);
        true
    }

    /// A `block_call` has a process of its own too, so that a long one delays no other peer.
    fn call(&mut self, request: &Term, reply_to: Requester) {
        let parts = request.tagged("call").or_else(|| request.tagged("block_call"));
        let Some(call) = parts.and_then(|[m, f, a, _leader]| Call::read(&m, &f, &a)) else {
            return self.reply(reply_to, build(("badrpc", ("EXIT", "badarg"))));
        };
        let caller = match &reply_to {
            Requester::Call(caller) => caller.pid().clone(),
            Requester::Pid(pid) => pid.clone(),
        };
        let process = Spawned::new(&self.net, call);
        let monitor = self.mailbox.monitor(process.pid());
        process.run(&self.net, caller, Some(Term::from(&monitor)));
        self.running.insert(monitor, reply_to);
    }

    fn reply(&self, reply_to: Requester, result: Term) {
        match reply_to {
            Requester::Call(caller) => caller.answer(result),
            Requester::Pid(pid) => self.mailbox.send_term(pid, build(("rex", result))),
        }
    }
}

/// What `rpc:call` gives for a process that has exited with `reason`.
fn result(tag: &Term, reason: Term) -> Term {
    let failure = match reason.elements().unwrap_or_default().as_slice() {
        [own, class, value] if own == tag && class.is_atom("return") => return value.clone(),
        [own, _exit, reason] if own == tag => reason.clone(),
        [own, _error, reason, stack] if own == tag => build((reason, stack)),
        _ => reason,
    };
    build(("badrpc", ("EXIT", failure)))
}
