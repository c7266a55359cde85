//! The placement `{node, Node}`: a host whose frames travel as distribution messages.
//!
//! A proxy calls `erl_bridge_host` until it answers `ready`, and then sends it `{Pid, Frames}`.
//! The two monitor each other.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use foldhash::HashMap;

use crate::host::{Board, Host, Vm};
use crate::node::net::Net;
use crate::process::caller::ReturnAddress;
use crate::process::native::{Envelope, Signal, Target};
use crate::process::threads::Lane;
use crate::process::{Caller, Mailbox, Subtask, carrying};
use crate::term::put::build;
use crate::term::{Atom, Pid, Term};

/// How often a full connection's backlog is compared with its limit.
const RECOUNT: Duration = Duration::from_millis(10);

/// The way to the proxies on one node.
#[derive(Clone)]
struct Route {
    net: Arc<Net>,
    host: Pid,
    node: Atom,
}

impl Route {
    fn send(&self, to: Target, encoded: &[u8]) {
        let Ok(content) = Term::copy_from_vm(encoded) else { return };
        let signal = Signal::Message(build(("$erl_bridge", content)));
        self.net.send(Envelope { from: self.host.clone(), to, signal });
    }

    /// What waits in outlets counts toward the limit on what may wait for a peer.
    async fn room(&self, vm: &Vm) {
        let peer = self.net.peer(&self.node);
        while !peer.write_queue.has_room() {
            if vm.backlog.load(Relaxed) > self.net.config.max_queued {
                peer.disconnect("it does not read what is sent to it fast enough");
            }
            let _ = tokio::time::timeout(RECOUNT, peer.write_queue.room()).await;
        }
    }

    fn open(self, mailbox: &Mailbox) -> (Arc<Board<Pid>>, Subtask) {
        let route = self.clone();
        let board = Arc::new(Board::new(Vm::new(false, move |frame| {
            route.send(
                Target::Name { name: "erl_bridge_log".into(), node: route.node.clone() },
                &frame,
            )
        })));
        let own = board.clone();
        let pump = mailbox.spawn_on(Lane::Control, async move {
            let write = |proxy: &Pid, batch: &[u8]| self.send(Target::Pid(proxy.clone()), batch);
            carrying(own.pump(|| self.room(&own.vm), write)).await;
            Ok(())
        });
        (board, pump)
    }
}

pub(super) async fn serve(mut mailbox: Mailbox, net: Arc<Net>) -> Result<()> {
    let host = Host::new(net.runtime.clone(), net.config.library.clone());
    let mut boards = HashMap::<Atom, (Arc<Board<Pid>>, Subtask)>::default();
    loop {
        let message = mailbox.recv().await?;
        if let Some((proxy, frames)) = frames_in(&message) {
            let node = proxy.node();
            if node == net.runtime.node() {
                continue;
            }
            let (board, _) = boards.entry(node.clone()).or_insert_with(|| {
                Route { net: net.clone(), host: mailbox.pid().clone(), node: node.clone() }
                    .open(&mailbox)
            });
            if board.deliver(&host, &proxy, frames.into_iter()) {
                mailbox.monitor(&proxy);
            }
        } else if let Some([_, _, proxy, _]) = message.tagged("DOWN") {
            let Some(proxy) = proxy.pid() else { continue };
            if boards.get(proxy.node()).is_some_and(|(board, _)| board.close(&proxy))
                && let Some((_, pump)) = boards.remove(proxy.node())
            {
                pump.cancel();
            }
        } else if let Some([node, level]) = message.tagged("level") {
            if let Some(node) = node.atom()
                && let Some((board, _)) = boards.get(&node)
            {
                board.vm.set_level(&level);
            }
        } else if let Some([from, _]) = message.tagged("$gen_call")
            && let Some(from) = ReturnAddress::from_term(&from)
        {
            Caller::new(&mailbox, from).answer("ready");
        }
    }
}

fn frames_in(message: &Term) -> Option<(Pid, Vec<Term>)> {
    let [proxy, frames] = message.tuple()?;
    Some((proxy.pid()?, frames.list().filter(|frames| !frames.is_empty())?))
}
