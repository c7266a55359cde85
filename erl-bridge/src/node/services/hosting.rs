//! The placement `{node, Node}`: a host whose frames travel as distribution messages.
//!
//! A proxy calls `erl_bridge_host` until it answers `ready`, and then sends it `{Pid, Frame}`.
//! The two monitor each other.

use std::sync::Arc;

use anyhow::Result;
use foldhash::HashMap;

use crate::host::{Carrier, Host, Session};
use crate::node::net::Net;
use crate::process::call::ReturnAddress;
use crate::process::native::{Envelope, Signal, Target};
use crate::process::{Caller, Mailbox};
use crate::term::put::build;
use crate::term::{Pid, Term};

struct Messages {
    net: Arc<Net>,
    host: Pid,
    proxy: Pid,
}

impl Messages {
    fn post(&self, to: Target, frame: Vec<u8>) {
        let Ok(frame) = Term::from_vm(frame.into()) else { return };
        let envelope = Envelope {
            from: self.host.clone(),
            to,
            signal: Signal::Message(build(("$erl_bridge", frame))),
        };
        self.net.peer(self.proxy.node()).send(&self.net, &envelope);
    }
}

impl Carrier for Messages {
    fn send(&self, frame: Vec<u8>) {
        self.post(Target::Pid(self.proxy.clone()), frame);
    }

    fn log(&self, frame: Vec<u8>) {
        self.post(
            Target::Name { name: "erl_bridge_log".into(), node: self.proxy.node().clone() },
            frame,
        );
    }
}

pub(super) async fn serve(mut mailbox: Mailbox, net: Arc<Net>) -> Result<()> {
    let host = Host::new(net.runtime.clone(), net.settings.library.clone());
    let mut sessions = HashMap::<Pid, Session>::default();
    loop {
        let message = mailbox.recv().await?;
        if let Some(from) =
            message.tagged("$gen_call").and_then(|[from, _]| ReturnAddress::from_term(&from))
        {
            Caller::new(&mailbox, from).answer("ready");
        }
        if let Some([_, _, proxy, _]) = message.tagged("DOWN") {
            proxy.pid().and_then(|proxy| sessions.remove(&proxy));
        }
        let Some((proxy, frame)) =
            message.tuple().and_then(|[proxy, frame]| Some((proxy.pid()?, frame)))
        else {
            continue;
        };
        if let Some(session) = sessions.get(&proxy) {
            session.deliver_term(&frame);
        } else if proxy.node() != net.runtime.node() {
            let carrier =
                Messages { net: net.clone(), host: mailbox.pid().clone(), proxy: proxy.clone() };
            if let Some(session) = host.open_term(&frame, carrier) {
                mailbox.monitor(&proxy);
                sessions.insert(proxy, session);
            }
        }
    }
}
