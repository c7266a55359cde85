//! The answering end of a call: OTP's `From`.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::Serialize;

use super::handle::Process;
use crate::process::kernel::cell::{Cell, Payload};
use crate::process::kernel::reply_to::ReplyTo;
use crate::term::put::{Put, build};
use crate::term::{EncodeError, Pid};

/// Who is waiting for a reply: OTP's `From`. It can be kept, and answered from anywhere.
#[derive(Clone)]
pub struct Caller {
    server: Arc<Cell>,
    pid: Pid,
    reply_to: ReplyTo,
    later: Option<Arc<LaterReply>>,
}

impl Caller {
    pub(crate) fn new(server: &Process, reply_to: ReplyTo) -> Self {
        Self {
            server: server.cell.clone(),
            pid: reply_to.caller(&server.cell),
            reply_to,
            later: None,
        }
    }

    pub(crate) fn sharing(self, later: Arc<LaterReply>) -> Self {
        Self { later: Some(later), ..self }
    }

    /// The calling process.
    pub fn pid(&self) -> &Pid {
        &self.pid
    }

    /// Like `gen_server:reply/2`. It is discarded if the caller has timed out or the server has ended.
    pub fn reply(self, reply: impl Serialize + Send + 'static) -> Result<(), EncodeError> {
        self.reply_to.pack(reply).map(|reply| self.send(reply))
    }

    pub(crate) fn answer(self, reply: impl Put) {
        self.send(Payload::Term(build(reply)));
    }

    fn send(&self, reply: Payload) {
        if let Some(later) = &self.later {
            later.is_sent.store(true, Relaxed);
        }
        self.reply_to.send(&self.server, reply);
    }
}

impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Caller").field(self.pid()).finish()
    }
}

/// Logs a call that was left to its [`Caller`]s, if the last of them is dropped with no reply.
pub(crate) struct LaterReply {
    server: Arc<Cell>,
    caller: Pid,
    is_expected: AtomicBool,
    is_sent: AtomicBool,
}

impl LaterReply {
    pub(crate) fn to(caller: &Caller) -> Arc<Self> {
        let server = caller.server.clone();
        Arc::new(Self {
            server,
            caller: caller.pid.clone(),
            is_expected: false.into(),
            is_sent: false.into(),
        })
    }

    pub(crate) fn expect(&self) {
        self.is_expected.store(true, Relaxed);
    }
}

impl Drop for LaterReply {
    fn drop(&mut self) {
        // The caller of a server that has ended is told by its monitor.
        if *self.is_expected.get_mut() && !*self.is_sent.get_mut() && self.server.is_alive() {
            let caller = &self.caller;
            self.server.warn(format!(
                "dropped the `Caller` of {caller} with no reply, so that call can only time out"
            ));
        }
    }
}
