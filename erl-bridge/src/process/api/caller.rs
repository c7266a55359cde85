//! The answering end of a call: OTP's `From`.

use std::fmt;
use std::sync::Arc;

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
}

impl Caller {
    pub(crate) fn new(server: &Process, reply_to: ReplyTo) -> Self {
        Self { server: server.cell.clone(), pid: reply_to.caller(&server.cell), reply_to }
    }

    /// The calling process.
    pub fn pid(&self) -> &Pid {
        &self.pid
    }

    /// Like `gen_server:reply/2`. It is discarded if the caller has timed out or the server has ended.
    pub fn reply(self, reply: impl Serialize + Send + 'static) -> Result<(), EncodeError> {
        self.reply_to.pack(reply).map(|reply| self.reply_to.send(&self.server, reply))
    }

    pub(crate) fn answer(self, reply: impl Put) {
        self.reply_to.send(&self.server, Payload::Term(build(reply)));
    }
}

impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Caller").field(self.pid()).finish()
    }
}
