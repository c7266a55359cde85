//! The server `load`: mailbox bounds, streams, logs, and where callbacks run.

use std::time::Duration;

use erl_bridge::anyhow::{Context as _, bail};
use erl_bridge::process::Overflow;
use erl_bridge::term::Binary;
use erl_bridge::{Answer, Atom, Context, Library, Pid, Result, Server, Term};
use serde::Deserialize;

pub(crate) fn export(library: Library) -> Library {
    library.server::<Load>("load")
}

/// Keeps the casts that it has handled.
struct Load {
    seen: Vec<Term>,
    forgets: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Call {
    Bound(usize, Policy),
    /// Calls this process with `hold`, and so handles nothing until that replies.
    Hold(Pid),
    Length,
    /// Never answers the next call.
    ForgetNext,
    Seen,
    /// So many items `{N, Binary}` of that size, and then an ending. It reports each item to the pid.
    Stream(u64, usize, Ending, Option<Pid>),
    Log(Way, String),
    /// Whether the callback runs on a thread of the library's, before and after it has waited.
    OnOwnThread,
    /// Blocks the thread for so many milliseconds.
    Block(u64),
    /// Calls `continue_with` for ever.
    Continue,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Policy {
    DropNewest,
    DropOldest,
    Exit,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Ending {
    Done,
    Error,
    Panic,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Way {
    Tracing,
    Log,
    Thread,
    /// A debug event whose field tells this process when it is formatted.
    Debug(Pid),
}

struct Telltale<'a>(&'a Context<Load>, Pid);

impl std::fmt::Debug for Telltale<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.send(&self.1, Atom::from("formatted")).map_err(|_| std::fmt::Error)?;
        f.write_str("telltale")
    }
}

fn on_own_thread() -> bool {
    std::thread::current().name().is_some_and(|name| name.starts_with("erl-bridge"))
}

fn log(way: Way, text: String, cx: &Context<Load>) {
    match way {
        Way::Tracing => tracing::warn!(order = 7, paid = true, who = "ann", pid = 1, "{text}"),
        Way::Log => log::error!("{text}"),
        Way::Thread => drop(std::thread::spawn(move || tracing::warn!("{text}")).join()),
        Way::Debug(pid) => tracing::debug!(field = ?Telltale(cx, pid), "{text}"),
    }
}

impl Load {
    async fn answer(&mut self, call: Call, cx: &mut Context<Self>) -> Result<Term> {
        match call {
            Call::Bound(limit, Policy::DropNewest) => cx.bound_mailbox(limit, Overflow::DropNewest),
            Call::Bound(limit, Policy::DropOldest) => cx.bound_mailbox(limit, Overflow::DropOldest),
            Call::Bound(limit, Policy::Exit) => cx.bound_mailbox(limit, Overflow::Exit),
            Call::Hold(pid) => cx.call_timeout(pid, Atom::from("hold"), None).await?,
            Call::Length => return Ok(Term::encode(cx.mailbox_len())?),
            Call::ForgetNext => self.forgets = true,
            Call::Seen => return Ok(Term::encode(&self.seen)?),
            Call::Stream(count, size, ending, observer) => {
                let caller = cx.caller().context("this is a call")?;
                let server = erl_bridge::Process::clone(cx);
                let stream = cx.stream(caller.pid(), async move |mut sink| {
                    for number in 1..=count {
                        sink.send((number, Binary::from(vec![0; size]))).await?;
                        observer
                            .iter()
                            .try_for_each(|pid| server.send(pid, (Atom::from("made"), number)))?;
                    }
                    match ending {
                        Ending::Done => Ok(()),
                        Ending::Error => bail!("disk gone"),
                        Ending::Panic => panic!("panic in stream"),
                    }
                });
                return Ok(stream.await?.into());
            }
            Call::Log(way, text) => log(way, text, cx),
            Call::OnOwnThread => {
                let before = on_own_thread();
                tokio::time::sleep(Duration::from_millis(1)).await;
                return Ok(Term::encode((before, on_own_thread()))?);
            }
            Call::Block(ms) => std::thread::sleep(Duration::from_millis(ms)),
            Call::Continue => cx.continue_with("again"),
        }
        Ok("ok".into())
    }
}

impl Server for Load {
    type Arg = Term;
    type Call = Call;
    type Reply = Answer<Term>;

    async fn init(_: Term, cx: &mut Context<Self>) -> Result<Self> {
        cx.trap_exit(true);
        Ok(Self { seen: Vec::new(), forgets: false })
    }

    async fn handle_call(&mut self, call: Call, cx: &mut Context<Self>) -> Result<Answer<Term>> {
        if std::mem::take(&mut self.forgets) {
            return Ok(Answer::Later);
        }
        self.answer(call, cx).await.map(Answer::Now)
    }

    async fn handle_cast(&mut self, message: Term, _: &mut Context<Self>) -> Result<()> {
        self.seen.push(message);
        Ok(())
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        self.handle_cast(message, cx).await
    }

    async fn handle_continue(&mut self, step: Term, cx: &mut Context<Self>) -> Result<()> {
        cx.continue_with(step);
        Ok(())
    }
}
