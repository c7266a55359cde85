//! Every callback of `Server`.

use erl_bridge::anyhow::anyhow;
use erl_bridge::process::{Caller, StartError};
use erl_bridge::{Answer, Context, Exit, Ignore, Mailbox, Pid, Result, Server, Start, Term};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use crate::support::*;

/// Does as it is told in each callback, and reports the later ones to its observer.
pub(crate) struct Puppet {
    observer: Pid,
    waiting: Vec<Caller>,
    at_the_end: Act,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Act {
    Nothing,
    Trap,
    Sleep(u32),
    Continue(Box<Act>),
    Stop,
    Fail,
    Panic,
    Ignore,
    AtTheEnd(Box<Act>),
    Defer,
    Release,
    CallSelf,
}

impl Puppet {
    async fn act(&mut self, act: Act, cx: &mut Context<Self>) -> Result<Answer<u32>> {
        match act {
            Act::Nothing => {}
            Act::Trap => cx.trap_exit(true),
            Act::Sleep(seconds) => sleep(seconds * SECOND).await,
            Act::Continue(next) => cx.continue_with(term(next)),
            Act::Stop => cx.stop("stopped"),
            Act::Fail => return Err(Exit::new("failed").into()),
            Act::Panic => panic!("boom"),
            Act::Ignore => return Err(Ignore.into()),
            Act::AtTheEnd(act) => self.at_the_end = *act,
            Act::Defer => {
                self.waiting.push(cx.caller().ok_or(anyhow!("no caller"))?);
                return Ok(Answer::Later);
            }
            Act::Release => {
                let callers = self.waiting.drain(..).zip(1_u32..);
                callers.into_iter().try_for_each(|(caller, n)| caller.reply(n))?;
            }
            Act::CallSelf => cx.call(cx.pid(), Act::Nothing).await?,
        }
        Ok(Answer::Now(0))
    }

    async fn report(
        &mut self,
        what: &'static str,
        act: Term,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        let act: Act = act.decode()?;
        cx.send(&self.observer, (atom(what), &act))?;
        self.act(act, cx).await.map(drop)
    }
}

impl Server for Puppet {
    type Arg = (Pid, Act);
    type Call = Act;
    type Reply = Answer<u32>;

    async fn init((observer, act): Self::Arg, cx: &mut Context<Self>) -> Result<Self> {
        let mut puppet = Self { observer, waiting: Vec::new(), at_the_end: Act::Nothing };
        puppet.act(act, cx).await?;
        Ok(puppet)
    }

    async fn handle_call(&mut self, act: Act, cx: &mut Context<Self>) -> Result<Answer<u32>> {
        self.act(act, cx).await
    }

    async fn handle_cast(&mut self, act: Term, cx: &mut Context<Self>) -> Result<()> {
        self.report("cast", act, cx).await
    }

    async fn handle_info(&mut self, act: Term, cx: &mut Context<Self>) -> Result<()> {
        self.report("info", act, cx).await
    }

    async fn handle_continue(&mut self, act: Term, cx: &mut Context<Self>) -> Result<()> {
        self.report("continue", act, cx).await
    }

    async fn terminate(&mut self, reason: &Term, cx: &mut Context<Self>) -> Result<()> {
        cx.send(&self.observer, (atom("terminate"), reason))?;
        self.act(self.at_the_end.clone(), cx).await.map(drop)
    }

    fn state(&self) -> impl Serialize {
        self.waiting.len()
    }
}

pub(crate) fn puppet(me: &Mailbox, init: Act) -> Start {
    Start::server::<Puppet>((me.pid().clone(), init))
}

#[tokio::test(start_paused = true)]
async fn a_failed_start_is_an_error_and_no_exit_signal_and_frees_the_name() {
    let mut me = attach();
    me.trap_exit(true);
    for (init, error) in [
        (Act::Ignore, StartError::Ignore),
        (Act::Stop, StartError::Failed("stopped".into())),
        (Act::Fail, StartError::Failed("failed".into())),
        (Act::Sleep(2), StartError::Timeout),
    ] {
        let start = puppet(&me, init).named("puppet").timeout(SECOND);
        assert_eq!(me.start_link(start).await, Err(error));
        assert_eq!(me.whereis("puppet").await, None);
    }
    let panic = me.start_link(puppet(&me, Act::Panic)).await.unwrap_err().to_string();
    assert!(panic.contains(r#"{{panic,<<"boom">>},[{'Puppet',init,2,"#), "{panic}");
    quiet(&mut me).await;
}

#[tokio::test(start_paused = true)]
async fn continue_lets_the_starter_go_on_and_comes_before_any_message() -> Result<()> {
    let (mut me, start) = (attach(), Instant::now());
    let steps = Act::Continue(Box::new(Act::Continue(Box::new(Act::Sleep(3)))));
    let pid = me.start_link(puppet(&me, steps)).await?;
    assert!(start.elapsed().is_zero());
    me.cast(&pid, Act::Continue(Box::new(Act::Nothing)))?;
    me.send(&pid, Act::Nothing)?;
    for expected in [
        "{continue,{continue,{sleep,3}}}",
        "{continue,{sleep,3}}",
        "{cast,{continue,nothing}}",
        "{continue,nothing}",
        "{info,nothing}",
    ] {
        assert_eq!(next(&mut me).await, expected);
    }
    assert_eq!(start.elapsed(), 3 * SECOND);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_stop_an_error_or_a_panic_in_any_callback_runs_terminate() -> Result<()> {
    let mut me = attach();
    for callback in ["call", "cast", "info", "continue"] {
        let panic = format!(r#"{{{{panic,<<"boom">>}},[{{'Puppet',handle_{callback},3,"#);
        for (act, reason) in [(Act::Stop, "stopped"), (Act::Fail, "failed"), (Act::Panic, &panic)] {
            let pid = me.start(puppet(&me, Act::Nothing)).await?;
            let monitor = me.monitor(&pid);
            match callback {
                "call" => {
                    let reply = me.call::<u32>(&pid, act.clone()).await;
                    assert_eq!(reply.is_ok(), act == Act::Stop);
                }
                "cast" => me.cast(&pid, &act)?,
                "info" => me.send(&pid, &act)?,
                _ => drop(me.call::<u32>(&pid, Act::Continue(Box::new(act))).await?),
            }
            if callback != "call" {
                assert!(next(&mut me).await.starts_with(&format!("{{{callback},")));
            }
            assert!(next(&mut me).await.starts_with(&format!("{{terminate,{reason}")));
            assert!(down(&mut me, &monitor).await.starts_with(reason));
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failure_in_terminate_is_the_exit_reason() -> Result<()> {
    let mut me = attach();
    let pid = me.start(puppet(&me, Act::AtTheEnd(Box::new(Act::Fail)))).await?;
    let monitor = me.monitor(&pid);
    assert_eq!(me.call::<u32>(&pid, Act::Stop).await?, 0);
    assert_eq!(next(&mut me).await, "{terminate,stopped}");
    assert_eq!(down(&mut me, &monitor).await, "failed");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_parents_exit_reaches_terminate_only_if_exits_are_trapped() -> Result<()> {
    let runtime = runtime();
    let mut me = runtime.attach();
    for init in [Act::Nothing, Act::Trap] {
        let parent = runtime.attach();
        let pid = parent.start_link(puppet(&me, init.clone())).await?;
        let monitor = me.monitor(&pid);
        if init == Act::Trap {
            me.exit(&pid, "stranger");
        }
        me.exit(parent.pid(), "shutdown");
        if init == Act::Trap {
            assert_eq!(next(&mut me).await, "{terminate,shutdown}");
        }
        assert_eq!(down(&mut me, &monitor).await, "shutdown");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_plain_message_that_does_not_fit_is_dropped_but_a_cast_is_fatal() -> Result<()> {
    let mut me = attach();
    let pid = me.start(puppet(&me, Act::Nothing)).await?;
    me.send(&pid, 1)?;
    assert_eq!(me.call::<u32>(&pid, Act::Nothing).await?, 0);
    me.cast(&pid, 1)?;
    let report = next(&mut me).await;
    assert!(report.starts_with("{terminate,{bad_message,") && report.contains("got => 1"));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn system_messages_suspend_show_and_stop_a_server() -> Result<()> {
    let mut me = attach();
    let pid = me.start(puppet(&me, Act::Nothing)).await?;
    assert_eq!(system(&mut me, &pid, atom("suspend")).await, "ok");
    me.cast(&pid, Act::Nothing)?;
    quiet(&mut me).await;
    assert_eq!(system(&mut me, &pid, atom("get_state")).await, "{ok,0}");
    assert!(system(&mut me, &pid, atom("get_status")).await.contains("suspended"));
    assert_eq!(system(&mut me, &pid, atom("resume")).await, "ok");
    assert_eq!(next(&mut me).await, "{cast,nothing}");
    assert_eq!(system(&mut me, &pid, (atom("terminate"), atom("normal"))).await, "ok");
    assert_eq!(next(&mut me).await, "{terminate,normal}");
    Ok(())
}
