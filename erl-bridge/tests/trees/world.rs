//! Workers whose starts a test can spoil, and a record of what they did.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use erl_bridge::supervisor::{ChildState, Client};
use erl_bridge::{
    Atom, Child, Context, Exit, Mailbox, Pid, Result, Runtime, Server, Start, Supervisor, Term,
};
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

pub(crate) type Id = &'static str;

pub(crate) fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// The paused clock moves only when every process is idle.
pub(crate) async fn settle() {
    sleep(Duration::from_millis(1)).await;
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Mood {
    #[default]
    Fine,
    FailsToStart,
    HangsInInit,
    HangsInTerminate,
}

#[derive(Default)]
struct Record {
    moods: HashMap<Id, Mood>,
    running: Vec<(Id, Pid)>,
    events: Vec<String>,
    attempts: Vec<(Id, Instant)>,
}

#[derive(Clone, Default)]
pub(crate) struct Shared(Arc<Mutex<Record>>);

impl Shared {
    fn with<T>(&self, act: impl FnOnce(&mut Record) -> T) -> T {
        act(&mut self.0.lock().unwrap())
    }
}

struct Worker {
    id: Id,
    pid: Pid,
    record: Shared,
}

impl Server for Worker {
    type Arg = (Id, Shared);
    type Call = ();
    type Reply = ();

    async fn init((id, record): Self::Arg, cx: &mut Context<Self>) -> Result<Self> {
        cx.trap_exit(true);
        record.with(|record| record.attempts.push((id, Instant::now())));
        match record.with(|record| record.moods.get(id).copied()) {
            Some(Mood::FailsToStart) => return Err(Exit::new("down").into()),
            Some(Mood::HangsInInit) => std::future::pending().await,
            _ => {}
        }
        record.with(|record| {
            record.running.push((id, cx.pid().clone()));
            record.events.push(format!("+{id}"));
        });
        Ok(Self { id, pid: cx.pid().clone(), record })
    }

    async fn handle_call(&mut self, (): (), _: &mut Context<Self>) -> Result<()> {
        Ok(())
    }

    async fn terminate(&mut self, _: &Term, _: &mut Context<Self>) -> Result<()> {
        if let Some(Mood::HangsInTerminate) = self.record.with(|it| it.moods.get(self.id).copied())
        {
            std::future::pending::<()>().await;
        }
        self.record.with(|record| record.events.push(format!("-{}", self.id)));
        Ok(())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.record.with(|record| record.running.retain(|(_, pid)| *pid != self.pid));
    }
}

pub(crate) struct World {
    pub(crate) me: Mailbox,
    record: Shared,
}

impl World {
    pub(crate) fn new() -> Self {
        let me = Runtime::confined_to(Handle::current()).attach();
        me.trap_exit(true);
        Self { me, record: Shared::default() }
    }

    pub(crate) fn worker(&self, id: Id) -> Child {
        Child::server::<Worker>(id, (id, self.record.clone()))
    }

    pub(crate) async fn start(&self, tree: Supervisor) -> (Pid, Client) {
        let pid = self.me.start_link(Start::supervisor(tree)).await.unwrap();
        (pid.clone(), Client::new(&self.me, pid))
    }

    pub(crate) fn set(&self, id: Id, mood: Mood) {
        self.record.with(|record| record.moods.insert(id, mood));
    }

    /// The workers with this id whose state has not been dropped.
    pub(crate) fn pids(&self, id: Id) -> Vec<Pid> {
        let all = self.record.with(|record| record.running.clone());
        all.into_iter().filter(|(own, _)| *own == id).map(|(_, pid)| pid).collect()
    }

    pub(crate) async fn kill(&self, id: Id) {
        self.pids(id).iter().for_each(|pid| self.me.exit(pid, "kill"));
        settle().await;
    }

    /// The starts (`+a`) and orderly stops (`-a`) since the last time.
    pub(crate) fn events(&self) -> String {
        self.record.with(|record| std::mem::take(&mut record.events)).join(" ")
    }

    /// When each `init` of this worker began.
    pub(crate) fn attempts(&self, id: Id) -> Vec<Instant> {
        let all = self.record.with(|record| record.attempts.clone());
        all.into_iter().filter(|(own, _)| *own == id).map(|(_, time)| time).collect()
    }

    /// The reason of the next exit signal.
    pub(crate) async fn exit(&mut self) -> String {
        let message = tokio::time::timeout(secs(1_000_000), self.me.recv()).await;
        let (_, _, reason): (Atom, Pid, Term) = message.unwrap().unwrap().decode().unwrap();
        reason.to_string()
    }
}

/// The ids in start order, with `?` after one that is restarting and `.` after one that is stopped.
pub(crate) async fn states(client: &Client) -> String {
    let children = client.which_children().await.unwrap().into_iter().rev();
    let states = children.map(|child| match child.state {
        ChildState::Running(_) => format!("{}", child.id),
        ChildState::Restarting => format!("{}?", child.id),
        ChildState::Stopped => format!("{}.", child.id),
    });
    states.collect::<Vec<_>>().join(" ")
}
