//! The server `replies`: who has called, and replies among other effects.

use erl_bridge::anyhow::Context as _;
use erl_bridge::process::Caller;
use erl_bridge::{Answer, Atom, Context, Library, Result, Server, Term};
use serde::Deserialize;

pub(crate) fn export(library: Library) -> Library {
    library.server::<Replies>("replies")
}

struct Replies(Vec<Caller>);

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Call {
    Caller,
    /// Keeps the caller, and does not answer.
    Defer,
    /// Keeps the caller, and answers too.
    Keep,
    /// Drops those that it has kept.
    Forget,
    /// Answers each with its number. Before each of these numbers it sends that caller `{before, N}`.
    Release(Vec<u32>),
}

impl Server for Replies {
    type Arg = ();
    type Call = Call;
    type Reply = Answer<Term>;

    async fn init((): (), _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(Vec::new()))
    }

    async fn handle_call(&mut self, call: Call, cx: &mut Context<Self>) -> Result<Answer<Term>> {
        let caller = cx.caller().context("this is a call")?;
        match call {
            Call::Caller => return Ok(Answer::Now(caller.pid().into())),
            Call::Defer => {
                self.0.push(caller);
                return Ok(Answer::Later);
            }
            Call::Keep => self.0.push(caller),
            Call::Forget => self.0.clear(),
            Call::Release(announced) => {
                for (caller, number) in self.0.drain(..).zip(1_u32..) {
                    if announced.contains(&number) {
                        cx.send(caller.pid(), (Atom::from("before"), number))?;
                    }
                    caller.reply(number)?;
                }
            }
        }
        Ok(Answer::Now("ok".into()))
    }
}
