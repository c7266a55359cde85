//! The server `probe`. `probe_ref.erl` is its definition.

use std::io::Write;
use std::net::TcpListener;
use std::time::{Duration, Instant};

use erl_bridge::process::Address;
use erl_bridge::term::Binary;
use erl_bridge::{
    Answer, Atom, Context, Exit, Ignore, Pid, Process, Reference, Result, Server, Term,
};
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

/// The probe's argument.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Arg {
    observer: Option<Pid>,
    tag: Term,
    trap: bool,
    #[serde(skip_serializing)]
    init: Init,
    terminate_ms: u64,
    listen: Option<u16>,
    drop_ms: u64,
}

impl Default for Arg {
    fn default() -> Self {
        Self {
            observer: None,
            tag: "probe".into(),
            trap: false,
            init: Init::Ok,
            terminate_ms: 0,
            listen: None,
            drop_ms: 0,
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Init {
    Ok,
    Ignore,
    Stop(Term),
    Panic,
    Sleep(u64),
    Continue(i64),
    Ask(Address),
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Call {
    Echo(Term),
    Incr,
    #[serde(rename = "self")]
    Itself,
    Sleep(u64),
    Spin(u64),
    Defer(u64, Term),
    Stop(Term),
    Panic,
    Send(Address, Term),
    #[serde(rename = "call")]
    Ask(Address, Term, u64),
    Link(Pid),
    Unlink(Pid),
    Monitor(Address),
    Demonitor(Reference),
    Exit(Pid, Term),
    OsPid,
    Print(Binary),
    Abort,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Event<'a> {
    Started(&'a Term, &'a Pid),
    Continued(&'a Term),
    Cast(&'a Term, Term),
    Info(&'a Term, Term),
    Terminated(&'a Term, &'a Term),
}

/// A server that does as it is told, and tells an observer what happens to it.
pub struct Probe {
    arg: Arg,
    count: i64,
    _socket: Option<TcpListener>,
}

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

impl Probe {
    fn tell(&self, process: &Process, event: Event<'_>) -> Result<()> {
        self.arg.observer.iter().try_for_each(|observer| Ok(process.send(observer, &event)?))
    }
}

impl Server for Probe {
    type Arg = Arg;
    type Call = Call;
    type Reply = Answer<Term>;

    async fn init(arg: Arg, cx: &mut Context<Self>) -> Result<Self> {
        cx.trap_exit(arg.trap);
        let mut init = arg.init.clone();
        while let Init::Ask(gate) = init {
            init = cx.call(gate, (Atom::from("may_start"), arg.tag.clone())).await?;
        }
        match init {
            Init::Ok | Init::Ask(_) => {}
            Init::Ignore => return Err(Ignore.into()),
            Init::Stop(reason) => return Err(Exit::new(reason).into()),
            Init::Panic => panic!("probe panicked"),
            Init::Sleep(time) => sleep(ms(time)).await,
            Init::Continue(time) => cx.continue_with(time),
        }
        let _socket = arg.listen.map(|port| TcpListener::bind(("127.0.0.1", port))).transpose()?;
        let probe = Self { arg, count: 0, _socket };
        probe.tell(cx, Event::Started(&probe.arg.tag, cx.pid()))?;
        Ok(probe)
    }

    async fn handle_call(&mut self, call: Call, cx: &mut Context<Self>) -> Result<Answer<Term>> {
        let now = |reply: Term| Ok(Answer::Now(reply));
        match call {
            Call::Echo(term) => return now(term),
            Call::Incr => {
                self.count += 1;
                return now(self.count.into());
            }
            Call::Itself => return now(cx.pid().into()),
            Call::Sleep(time) => sleep(ms(time)).await,
            Call::Spin(time) => {
                let start = Instant::now();
                while start.elapsed() < ms(time) {}
            }
            Call::Defer(time, reply) => {
                let caller = cx.caller().expect("this is a call");
                cx.spawn(async move {
                    sleep(ms(time)).await;
                    Ok(caller.reply(reply)?)
                });
                return Ok(Answer::Later);
            }
            Call::Stop(reason) => cx.stop(reason),
            Call::Panic => panic!("probe panicked"),
            Call::Send(to, message) => cx.send(to, message)?,
            Call::Ask(to, request, time) => {
                let reply = cx.call_timeout::<Term>(to, request, ms(time)).await;
                return now(Term::encode(reply.map_err(|error| error.reason()))?);
            }
            Call::Link(pid) => cx.link(&pid),
            Call::Unlink(pid) => cx.unlink(&pid),
            Call::Monitor(target) => return now(cx.monitor(target).into()),
            Call::Demonitor(monitor) => cx.demonitor(&monitor),
            Call::Exit(pid, reason) => cx.exit(&pid, reason),
            Call::OsPid => return now(i64::from(std::process::id()).into()),
            Call::Print(text) => {
                std::io::stdout().write_all(&text).and(std::io::stdout().flush())?;
                std::io::stderr().write_all(&text)?;
            }
            Call::Abort => std::process::abort(),
        }
        now("ok".into())
    }

    async fn handle_cast(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        self.tell(cx, Event::Cast(&self.arg.tag, message))
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        self.tell(cx, Event::Info(&self.arg.tag, message))
    }

    async fn handle_continue(&mut self, time: Term, cx: &mut Context<Self>) -> Result<()> {
        sleep(ms(time.decode()?)).await;
        self.tell(cx, Event::Continued(&self.arg.tag))
    }

    async fn terminate(&mut self, reason: &Term, cx: &mut Context<Self>) -> Result<()> {
        if self.arg.terminate_ms > 0 {
            sleep(ms(self.arg.terminate_ms)).await;
        }
        self.tell(cx, Event::Terminated(&self.arg.tag, reason))
    }

    fn state(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct State {
            count: i64,
        }
        State { count: self.count }
    }

    const STATE_VERSION: Option<u32> = Some(1);

    async fn hand_over(&mut self, _: &mut Context<Self>) -> Result<Term> {
        Ok(Term::encode((&self.arg, self.count))?)
    }

    async fn take_over(state: Term, _: &mut Context<Self>) -> Result<Self> {
        let (arg, count) = state.decode()?;
        Ok(Self { arg, count, _socket: None })
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        std::thread::sleep(ms(self.arg.drop_ms));
    }
}
