//! The servers `replies` and `steps`: who has called, and replies among other effects.

use std::time::Duration;

use erl_bridge::anyhow::{Context as _, bail};
use erl_bridge::process::{Caller, Overflow};
use erl_bridge::{Answer, Atom, Context, Library, Pid, Process, Result, Server, Term};
use serde::{Deserialize, Serialize};

pub(crate) fn export(library: Library) -> Library {
    library.server::<Replies>("replies").server::<Steps>("steps")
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

/// Does the steps of a call in turn, and gives a typed reply. It tells its observer what else it does.
struct Steps(Pid);

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Step {
    Send,
    Yield,
    Sleep,
    Fail,
    Stop,
    Continue,
    StartTimer,
    BoundMailbox(usize),
    /// The reply tells the observer when it is dropped.
    WatchReply,
}

#[derive(Serialize)]
struct Done {
    steps: usize,
    #[serde(skip)]
    observer: Option<(Process, Pid)>,
}

impl Drop for Done {
    fn drop(&mut self) {
        if let Some((server, observer)) = &self.observer {
            let _ = server.send(observer, Atom::from("dropped"));
        }
    }
}

impl Server for Steps {
    type Arg = Pid;
    type Call = Vec<Step>;
    type Reply = Done;

    async fn init(observer: Pid, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(observer))
    }

    async fn handle_call(&mut self, steps: Vec<Step>, cx: &mut Context<Self>) -> Result<Done> {
        let mut done = Done { steps: steps.len(), observer: None };
        for step in steps {
            match step {
                Step::Send => cx.send(&self.0, Atom::from("sent"))?,
                Step::Yield => tokio::task::yield_now().await,
                Step::Sleep => tokio::time::sleep(Duration::from_millis(20)).await,
                Step::Fail => bail!("it was told to fail"),
                Step::Stop => cx.stop("normal"),
                Step::Continue => cx.continue_with("continued"),
                Step::StartTimer => cx.start_timer("timer", Duration::ZERO, Atom::from("rang"))?,
                Step::BoundMailbox(limit) => cx.bound_mailbox(limit, Overflow::DropNewest),
                Step::WatchReply => done.observer = Some((Process::clone(cx), self.0.clone())),
            }
        }
        Ok(done)
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        Ok(cx.send(&self.0, message)?)
    }

    async fn handle_continue(&mut self, step: Term, cx: &mut Context<Self>) -> Result<()> {
        Ok(cx.send(&self.0, step)?)
    }

    async fn terminate(&mut self, _: &Term, cx: &mut Context<Self>) -> Result<()> {
        Ok(cx.send(&self.0, Atom::from("terminated"))?)
    }
}
