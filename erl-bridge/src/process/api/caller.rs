//! The answering end of a call: OTP's `From`.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::handle::Process;
use crate::process::kernel::cell::{Cell, Payload};
use crate::process::kernel::reply_to::ReplyTo;
use crate::term::put::{Put, build};
use crate::term::{EncodeError, Pid, Term, raw};

const TAG: &str = "$erl_bridge_caller";

/// Who is waiting for a reply: OTP's `From`. It can be kept, and answered from anywhere.
///
/// It can be part of a state that is [handed over](crate::Server::hand_over). It is decoded nowhere
/// else, and the term that it is encoded as is private.
///
/// ```
/// # use erl_bridge::{Answer, Context, Runtime, Start, process::Caller};
/// struct Door(Vec<Caller>);
///
/// #[erl_bridge::server]
/// impl Door {
///     fn init() -> Self { Self(Vec::new()) }
///
///     pub fn wait(&mut self, cx: &Context<Self>) -> Answer<String> {
///         self.0.extend(cx.caller());
///         Answer::Later
///     }
///
///     pub fn open(&mut self) -> erl_bridge::Result<()> {
///         Ok(self.0.drain(..).try_for_each(|caller| caller.reply("come in"))?)
///     }
/// }
///
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// # let me = Runtime::new()?.attach();
/// let door = DoorClient::new(&me, me.start_link(Start::server::<Door>(())).await?);
/// let (welcome, ()) = tokio::try_join!(biased; door.wait(), door.open())?;
/// assert_eq!(welcome, "come in");
/// # Ok(()) }
/// ```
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

    fn from_term(term: &Term) -> Option<Self> {
        let [pid, call] = term.tagged(TAG)?;
        let pid = pid.pid()?;
        let server = Cell::current()?;
        let reply_to = match (call.tagged("tag"), call.natural()) {
            (Some([tag]), _) => ReplyTo::From(pid.clone(), tag),
            (_, Some(key)) => ReplyTo::Proxy(server.decode_call(key, pid.clone())?),
            // A clone has answered it. No call has the key 0.
            _ => {
                let answered = server.decode_call(0, pid.clone())?;
                answered.from.disarm();
                ReplyTo::Proxy(answered)
            }
        };
        Some(Self { server, pid, reply_to, later: None })
    }

    pub(crate) fn sharing(self, later: Arc<LaterReply>) -> Self {
        Self { later: Some(later), ..self }
    }

    /// The calling process.
    pub fn pid(&self) -> &Pid {
        &self.pid
    }

    /// Like `gen_server:reply/2`. It is discarded if the caller has timed out or the server has ended.
    ///
    /// # Errors
    ///
    /// The reply cannot be a term, and nothing is sent.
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

impl Serialize for Caller {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let call = match &self.reply_to {
            ReplyTo::From(_, tag) => build(("tag", tag)),
            ReplyTo::Proxy(call) => build(call.from.key()),
            ReplyTo::Direct(..) => {
                return Err(serde::ser::Error::custom("only a call from the BEAM is handed over"));
            }
        };
        build((TAG, &self.pid, call)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Caller {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        raw::read(deserializer, "a caller in a state that is being taken over", Self::from_term)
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
