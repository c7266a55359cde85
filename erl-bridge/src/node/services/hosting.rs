//! The placement `{node, Node}`: a host whose frames travel as distribution messages.
//!
//! A proxy calls `erl_bridge_host` until it answers `ready`, and then sends it `{Pid, Frames}`.
//! The two monitor each other. A proxy whose server moves here writes `{Pid, Alias}` for `Pid`, and
//! is answered at that alias.
//!
//! Once the node shuts down, `ready` gets no answer. The proxy sees the host exit, and tries again
//! until the node is back or its `host_timeout` has passed.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use foldhash::HashMap;
use tokio::sync::watch;

use crate::host::{Host, SessionTable, Vm};
use crate::node::net::{Net, TOO_SLOW};
use crate::process::kernel::reply_to::ReplyTo;
use crate::process::sched::executors::Executor;
use crate::process::types::signal::{Envelope, Signal, Target};
use crate::process::{Caller, Mailbox, Subtask};
use crate::term::put::build;
use crate::term::{Atom, Pid, Reference, Term};

/// How often a full connection's backlog is compared with its limit.
const RECOUNT: Duration = Duration::from_millis(10);

/// How long the placed processes have, together, to terminate and drop their states.
const STOP_TIME: Duration = Duration::from_secs(20);
/// How long their proxies then have to take what was sent.
const DELIVERY_TIME: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Serving,
    Stopping,
    Stopped,
}

/// A proxy, and the alias of its session if that has one.
type Key = (Pid, Option<Reference>);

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

    /// What waits in outboxes counts toward the limit on what may wait for a peer.
    async fn room(&self, vm: &Vm) {
        let peer = self.net.peer(&self.node);
        while !peer.write_queue.has_room() {
            if vm.backlog.load(Relaxed) > self.net.config.max_queued {
                peer.disconnect(TOO_SLOW);
            }
            let _ = tokio::time::timeout(RECOUNT, peer.write_queue.room()).await;
        }
    }

    fn open(self, mailbox: &Mailbox) -> (Arc<SessionTable<Key>>, Subtask) {
        let route = self.clone();
        let vm = Vm::new(false, move |frame| {
            route.send(
                Target::Name { name: "erl_bridge_log".into(), node: route.node.clone() },
                &frame,
            )
        });
        let sessions = Arc::new(SessionTable::new(vm, None));
        let own = sessions.clone();
        let pump = mailbox.spawn_on(Executor::Control, async move {
            let write = |(proxy, alias): &Key, batch: &[u8]| {
                let to = alias.clone().map_or_else(|| Target::Pid(proxy.clone()), Target::Alias);
                self.send(to, batch);
            };
            own.pump(|| self.room(&own.vm), write).await;
            Ok(())
        });
        (sessions, pump)
    }
}

struct Hosting {
    mailbox: Mailbox,
    net: Arc<Net>,
    host: Arc<Host>,
    /// For each node that has proxies here, their sessions and the task that writes to them.
    nodes: HashMap<Atom, (Arc<SessionTable<Key>>, Subtask)>,
    /// Each proxy's monitor, and the aliases of its sessions. During a move it may have two.
    proxies: HashMap<Pid, (Reference, Vec<Option<Reference>>)>,
    phase: watch::Sender<Phase>,
}

/// Whoever waits for the stop must not wait for a host that has been killed.
impl Drop for Hosting {
    fn drop(&mut self) {
        self.phase.send_replace(Phase::Stopped);
    }
}

pub(super) async fn serve(
    mailbox: Mailbox,
    net: Arc<Net>,
    phase: watch::Sender<Phase>,
) -> Result<()> {
    let host = Arc::new(Host::new(net.runtime.clone(), net.config.library.clone()));
    let mut changes = phase.subscribe();
    let mut hosting = Hosting {
        mailbox,
        net,
        host: host.clone(),
        nodes: HashMap::default(),
        proxies: HashMap::default(),
        phase,
    };

    let asked_to_stop = async {
        let _ = changes.wait_for(|phase| *phase != Phase::Serving).await;
    };
    hosting.serve_until(asked_to_stop).await?;
    // Frames must flow meanwhile: `terminate` may call the BEAM, and supervisors stop their
    // children through their proxies.
    let placed = hosting.nodes.values().flat_map(|(sessions, _)| sessions.placed()).collect();
    hosting.serve_until(host.shut_down(placed, STOP_TIME)).await?;
    // A proxy exits when it has handled the last frame of its process.
    let delivered = async {
        while !hosting.nodes.is_empty() {
            hosting.next().await?;
        }
        anyhow::Ok(())
    };
    tokio::time::timeout(DELIVERY_TIME, delivered).await.unwrap_or(Ok(()))?;
    hosting.phase.send_replace(Phase::Stopped);
    hosting.serve_until(std::future::pending()).await
}

impl Hosting {
    async fn serve_until(&mut self, end: impl Future<Output = ()>) -> Result<()> {
        let mut end = std::pin::pin!(end);
        loop {
            tokio::select! {
                biased;
                () = &mut end => return Ok(()),
                handled = self.next() => handled?,
            }
        }
    }

    async fn next(&mut self) -> Result<()> {
        let message = self.mailbox.recv().await?;
        if let Some((key, frames)) = frames_in(&message) {
            self.deliver(key, frames);
        } else if let Some([key]) = message.tagged("close")
            && let Some(key) = key_of(&key)
        {
            self.close(&key);
        } else if let Some([_, _, proxy, _]) = message.tagged("DOWN")
            && let Some(proxy) = proxy.pid()
        {
            let aliases = self.proxies.remove(&proxy).map(|(_, aliases)| aliases);
            for alias in aliases.unwrap_or_default() {
                self.close(&(proxy.clone(), alias));
            }
        } else if let Some([node, level]) = message.tagged("level")
            && let Some(node) = node.atom()
            && let Some((sessions, _)) = self.nodes.get(&node)
        {
            sessions.vm.set_level(&level);
        } else if let Some([from, _ready]) = message.tagged("$gen_call")
            && let Some(from) = ReplyTo::from_term(&from)
            && *self.phase.borrow() == Phase::Serving
        {
            Caller::new(&self.mailbox, from).answer("ready");
        }
        Ok(())
    }

    fn deliver(&mut self, key: Key, frames: Vec<Term>) {
        let node = key.0.node();
        if node == self.net.runtime.node() {
            return;
        }
        let (sessions, _) = self.nodes.entry(node.clone()).or_insert_with(|| {
            let host = self.mailbox.pid().clone();
            Route { net: self.net.clone(), host, node: node.clone() }.open(&self.mailbox)
        });
        let is_new = sessions.deliver(&self.host, &key, frames.into_iter());
        if is_new {
            let (proxy, alias) = key;
            let watched = |proxy: &Pid| (self.mailbox.monitor(proxy), Vec::with_capacity(1));
            self.proxies.entry(proxy).or_insert_with_key(watched).1.push(alias);
        }
    }

    fn close(&mut self, key: &Key) {
        let (proxy, alias) = key;
        if let Some((monitor, aliases)) = self.proxies.get_mut(proxy) {
            aliases.retain(|other| other != alias);
            if aliases.is_empty() {
                self.mailbox.demonitor(monitor);
                self.proxies.remove(proxy);
            }
        }
        let Some((sessions, writer)) = self.nodes.get(proxy.node()) else { return };
        let was_last = sessions.close(key);
        if was_last {
            writer.cancel();
            self.nodes.remove(proxy.node());
        }
    }
}

fn key_of(term: &Term) -> Option<Key> {
    match term.tuple() {
        Some([proxy, alias]) => Some((proxy.pid()?, Some(alias.reference()?))),
        None => Some((term.pid()?, None)),
    }
}

fn frames_in(message: &Term) -> Option<(Key, Vec<Term>)> {
    let [key, frames] = message.tuple()?;
    Some((key_of(&key)?, frames.list().filter(|frames| !frames.is_empty())?))
}
