//! Servers that hand over their states. Their requests are written out in the suites.

use std::time::Duration;

use erl_bridge::process::{Caller, Overflow};
use erl_bridge::{Answer, Atom, Child, Context, Handle, Library, Pid, Reference, Result, Server};
use erl_bridge::{Supervisor, Term, anyhow};
use serde::{Deserialize, Serialize};

pub(crate) fn export(library: Library) -> Library {
    library
        .server::<Mover>("mover")
        .server::<Threaded>("threaded_mover")
        .server::<Versioned>("versioned")
        .supervisor("movers", |observer: Pid| {
            Ok(Supervisor::one_for_one().child(Child::server::<Mover>("first", observer)))
        })
}

/// What goes wrong in the next `take_over`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Fault {
    None,
    Error,
    Panic,
    Abort,
    /// It calls the observer with `may_take_over`, and fails unless that says `true`.
    Ask,
}

#[derive(Serialize, Deserialize)]
struct Mover {
    observer: Pid,
    log: Vec<Term>,
    kept: Vec<Caller>,
    is_open: bool,
    fault: Fault,
    moves: u32,
    #[serde(skip)]
    left_behind: Vec<Caller>,
}

struct Ticket;

#[erl_bridge::handle]
impl Ticket {
    pub fn punch(&self) -> bool {
        true
    }
}

#[erl_bridge::server(hand_over)]
impl Mover {
    fn init(observer: Pid) -> Self {
        let (log, kept, left_behind) = Default::default();
        Self { observer, log, kept, is_open: false, fault: Fault::None, moves: 0, left_behind }
    }

    async fn take_over(&mut self, cx: &mut Context<Self>) -> Result<()> {
        self.moves += 1;
        match self.fault {
            Fault::None => Ok(()),
            Fault::Error => {
                // None of this may outlast the failure.
                cx.trap_exit(true);
                cx.monitor(&self.observer);
                self.release(Term::from("too_early"))?;
                anyhow::bail!("refused")
            }
            Fault::Panic => panic!("refused"),
            Fault::Abort => std::process::abort(),
            Fault::Ask => {
                let question = Atom::from("may_take_over");
                let may: bool = cx.call_timeout(&self.observer, question, None).await?;
                anyhow::ensure!(may, "refused");
                Ok(())
            }
        }
    }

    fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        Ok(cx.send(&self.observer, (Atom::from("info"), message))?)
    }

    /// The OS process, whether this is a scheduler, and how often it has been taken over.
    pub fn place(&self) -> (u32, bool, u32) {
        let is_scheduler = std::thread::current().name() != Some("erl-bridge");
        (std::process::id(), is_scheduler, self.moves)
    }

    /// An address in this copy of the library.
    pub fn copy(&self) -> usize {
        static HERE: u8 = 0;
        (&raw const HERE).addr()
    }

    #[cast]
    pub fn note(&mut self, entry: Term) {
        self.log.push(entry);
    }

    pub fn log(&mut self) -> Vec<Term> {
        std::mem::take(&mut self.log)
    }

    pub fn fault(&mut self, fault: Term) -> Result<()> {
        self.fault = fault.decode()?;
        Ok(())
    }

    /// Keeps its caller twice.
    pub fn keep(&mut self, cx: &mut Context<Self>) -> Answer<Term> {
        self.kept.extend([cx.caller(), cx.caller()].into_iter().flatten());
        Answer::Later
    }

    pub fn leave_behind(&mut self, cx: &mut Context<Self>) -> Answer<Term> {
        self.left_behind.extend(cx.caller());
        Answer::Later
    }

    pub fn release(&mut self, reply: Term) -> Result<()> {
        for caller in self.kept.drain(..).skip(1).step_by(2).chain(self.left_behind.drain(..)) {
            caller.reply(reply.clone())?;
        }
        Ok(())
    }

    pub fn pass(&mut self, cx: &mut Context<Self>) -> Answer<u32> {
        if self.is_open { Answer::Now(self.moves) } else { cx.postpone() }
    }

    pub fn open(&mut self) {
        self.is_open = true;
    }

    /// A subtask answers with what the observer answers to `question`.
    pub fn relay(&mut self, cx: &mut Context<Self>) -> Answer<Term> {
        let (caller, observer, process) = (cx.caller(), self.observer.clone(), (**cx).clone());
        cx.spawn(async move {
            let reply: Term = process.call_timeout(observer, Atom::from("question"), None).await?;
            Ok(caller.map_or(Ok(()), |caller| caller.reply(reply))?)
        });
        Answer::Later
    }

    pub async fn block(&mut self, cx: &mut Context<Self>) -> Result<Term> {
        Ok(cx.call_timeout(&self.observer, Atom::from("question"), None).await?)
    }

    pub fn watch(&mut self, pid: Pid, cx: &mut Context<Self>) -> Reference {
        cx.monitor(pid)
    }

    pub fn unwatch(&mut self, monitor: Reference, cx: &mut Context<Self>) {
        cx.demonitor(&monitor);
    }

    /// Starts a timer of each kind, and one of each kind that is cancelled.
    pub fn time(&mut self, ms: u64, cx: &mut Context<Self>) -> Result<()> {
        let delay = Duration::from_millis(ms);
        cx.start_timer("named", delay, Atom::from("named"))?;
        cx.start_timer("cancelled", delay, Atom::from("cancelled"))?;
        cx.cancel_timer("cancelled");
        cx.send_after(delay, cx.pid(), Atom::from("after"))?;
        cx.send_after(delay, cx.pid(), Atom::from("cancelled"))?.cancel();
        Ok(())
    }

    pub fn tick(&mut self, ms: u64, cx: &mut Context<Self>) -> Result<()> {
        cx.send_interval(Duration::from_millis(ms), &self.observer, (Atom::from("tick"), ms))?;
        Ok(())
    }

    pub fn idle(&mut self, ms: u64, cx: &mut Context<Self>) {
        cx.idle_timeout(Duration::from_millis(ms));
    }

    pub fn bound(&mut self, limit: usize, cx: &mut Context<Self>) {
        cx.bound_mailbox(limit, Overflow::DropNewest);
    }

    pub fn ticket(&self) -> Handle<Ticket> {
        Handle::new(Ticket)
    }

    pub async fn count(&self, to: u32, cx: &mut Context<Self>) -> Result<Pid> {
        let stream = cx.stream(&self.observer, async move |mut sink| {
            for number in 1..=to {
                sink.send(number).await?;
            }
            Ok(())
        });
        Ok(stream.await?)
    }
}

#[derive(Serialize, Deserialize)]
struct Threaded(i64);

#[erl_bridge::server(thread, hand_over = 3)]
impl Threaded {
    fn init(count: i64) -> Self {
        Self(count)
    }

    fn code_change(state: Term, _from: u32, _to: u32) -> Result<Term> {
        Ok(state)
    }

    pub fn add(&mut self, more: i64) -> i64 {
        self.0 += more;
        self.0
    }
}

/// It fails to hand over a negative count.
struct Versioned(i64);

impl Server for Versioned {
    type Arg = i64;
    type Call = Atom;
    type Reply = i64;

    const STATE_VERSION: Option<u32> = Some(2);

    async fn init(count: i64, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(count))
    }

    async fn handle_call(&mut self, _: Atom, _: &mut Context<Self>) -> Result<i64> {
        Ok(self.0)
    }

    async fn hand_over(&mut self, _: &mut Context<Self>) -> Result<Term> {
        assert!(self.0 >= 0, "negative");
        Ok(self.0.into())
    }

    async fn take_over(state: Term, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(state.decode()?))
    }
}
