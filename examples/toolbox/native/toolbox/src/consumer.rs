use erl_bridge::anyhow::Context as _;
use erl_bridge::process::Name;
use erl_bridge::{Atom, Context, Pid, Result, Server, Term};
use serde::Deserialize;

/// Passes the broker's messages on to a sink, and counts them.
pub struct Consumer {
    sink: Pid,
    consumed: u64,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Call {
    Consumed,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Info {
    Message(String),
    #[serde(rename = "DOWN")]
    Down(Term, Term, Term, Term),
}

impl Server for Consumer {
    type Arg = Pid;
    type Call = Call;
    type Reply = u64;

    /// There is no retry loop here: it fails, and the supervisor's backoff does the waiting.
    async fn init(sink: Pid, cx: &mut Context<Self>) -> Result<Self> {
        let broker =
            cx.whereis(Name::Global("broker".into())).await.context("the broker is down")?;
        cx.monitor(&broker);
        cx.call::<()>(broker, Atom::from("subscribe")).await?;
        Ok(Self { sink, consumed: 0 })
    }

    async fn handle_call(&mut self, Call::Consumed: Call, _: &mut Context<Self>) -> Result<u64> {
        Ok(self.consumed)
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        match message.decode()? {
            Info::Message(text) => {
                self.consumed += 1;
                cx.send(&self.sink, (Atom::from("consumed"), text))?;
            }
            Info::Down(_monitor, _process, _broker, _reason) => cx.stop("shutdown"),
        }
        Ok(())
    }
}
