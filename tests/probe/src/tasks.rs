//! The probe's tasks.

use std::sync::Mutex;
use std::time::Duration;

use erl_bridge::anyhow::{Context as _, anyhow};
use erl_bridge::process::Address;
use erl_bridge::supervisor::Shutdown;
use erl_bridge::task::{Client, Job, TaskError};
use erl_bridge::{
    Agent, Atom, Exit, Library, Mfa, Pid, Process, Registry, Result, Start, Task, Term,
};
use serde::Deserialize;

pub(crate) fn export(library: Library) -> Library {
    library
        .task("echo", async |term: Term| Ok(term))
        .task("sleep", sleep)
        .task("fail", fail)
        .task("crash", crash)
        .task("refuse", async || Result::<()>::Err(anyhow!("disk full")).context("cannot save"))
        .task("add", async |a: i64, b: i64| Ok(a + b))
        .task("add", async |a: i64, b: i64, c: i64| Ok(a + b + c))
        .task("host", async || Ok(std::process::id()))
        .task("ask", ask)
        .task("trap_and_ask", async |whom: Address, tag: Term| {
            me()?.trap_exit(true);
            ask(whom, tag).await
        })
        .task("tell", async |to: Address, message: Term| Ok(me()?.send(to, message)?))
        .task("mark", async |tag: Term| {
            drop(Mark(tag));
            Ok(())
        })
        .task("is_marked", async |tag: Term| Ok(is_marked(&tag)))
        .blocking_task("multiply", |a: i64, b: i64| Ok(a * b))
        .blocking_task("crash_blocking", || -> Result<()> { panic!("probe panicked") })
        .blocking_task("block_while_alive", |observer: Pid, tag: Term| {
            let (task, _mark) = (me()?, Mark(tag));
            block(&observer, || !task.is_alive())
        })
        .blocking_task("block_until_marked", |observer: Pid, tag: Term| {
            block(&observer, || is_marked(&tag))
        })
        .task("own", own)
        .task("stream", stream)
        .task("supervise", async |supervisor: Address, plan: Plan| {
            Ok(Client::new(&me()?, supervisor).start_child(move || job(plan.clone())).await?)
        })
        .task("count_in_an_agent", count_in_an_agent)
        .task("start_under_a_rust_key", async || {
            let (me, name) = (me()?, Registry::<()>::unique().name("key"));
            Ok(me.start(Start::agent(|| ()).named(name)).await.map_err(|error| error.to_string()))
        })
}

fn me() -> Result<Process> {
    Process::current().context("a task is a process")
}

async fn sleep(ms: u64) -> Result<()> {
    tokio::time::sleep(Duration::from_millis(ms)).await;
    Ok(())
}

async fn fail(reason: Term) -> Result<Term> {
    Err(Exit::new(reason).into())
}

async fn crash() -> Result<()> {
    panic!("probe panicked")
}

/// Marks its tag when it is dropped. A process that has ended can tell nobody, so a test asks.
struct Mark(Term);

static MARKED: Mutex<Vec<Term>> = Mutex::new(Vec::new());

impl Drop for Mark {
    fn drop(&mut self) {
        MARKED.lock().unwrap().push(self.0.clone());
    }
}

fn is_marked(tag: &Term) -> bool {
    MARKED.lock().unwrap().contains(tag)
}

/// Calls `whom` with the tag. The reply `{fail, Reason}` is its failure, and any other its result.
async fn ask(whom: Address, tag: Term) -> Result<Term> {
    let _mark = Mark(tag.clone());
    let reply: Term = me()?.call_timeout(whom, tag, None).await?;
    match reply.decode() {
        Ok(Plan::Fail(reason)) => fail(reason).await,
        _ => Ok(reply),
    }
}

fn block(observer: &Pid, done: impl Fn() -> bool) -> Result<()> {
    me()?.send(observer, Atom::from("blocking"))?;
    while !done() {
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(())
}

/// A job, to be made with the Rust API.
#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Plan {
    Value(Term),
    Fail(Term),
    Ask(Address, Term),
    BlockUntilMarked(Pid, Term),
    Beam(Atom, (Atom, Atom, Term)),
    Batch(Vec<Plan>),
}

fn job(plan: Plan) -> Job<Term> {
    match plan {
        Plan::Value(value) => async { Ok(value) }.into(),
        Plan::Fail(reason) => fail(reason).into(),
        Plan::Ask(whom, tag) => ask(whom, tag).into(),
        Plan::BlockUntilMarked(observer, tag) => {
            Job::blocking(move || block(&observer, || is_marked(&tag)).map(|()| tag))
        }
        Plan::Beam(node, (m, f, a)) => Job::beam(node, Mfa::new(m, f, a)),
        Plan::Batch(plans) => async {
            let batch = Task::spawn(&me()?, Job::batch(plans.into_iter().map(job))).await?;
            Ok(Term::encode(batch.join_timeout(None).await?)?)
        }
        .into(),
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Tie {
    Link,
    Nolink,
    /// Shut down once the observer has answered.
    Shutdown(Pid),
    Supervised(Address),
    SupervisedNolink(Address),
}

/// Starts a task and waits for it.
async fn own(tie: Tie, plan: Plan) -> Result<Option<Result<Term, Term>>> {
    let (me, job) = (me()?, job(plan));
    let task = match tie {
        Tie::Link => Task::spawn(&me, job).await?,
        Tie::Nolink => Task::spawn_nolink(&me, job).await?,
        Tie::Supervised(supervisor) => Client::new(&me, supervisor).spawn(job).await?,
        Tie::SupervisedNolink(supervisor) => Client::new(&me, supervisor).spawn_nolink(job).await?,
        Tie::Shutdown(observer) => {
            let task = Task::spawn(&me, job).await?;
            me.call_timeout::<Term>(observer, Atom::from("may_shut_down"), None).await?;
            return Ok(task.shutdown(Shutdown::Infinity).await.map(outcome));
        }
    };
    Ok(Some(outcome(task.join_timeout(None).await)))
}

fn outcome(result: Result<Term, TaskError>) -> Result<Term, Term> {
    result.map_err(|error| match error {
        TaskError::Exit(reason) => reason,
        _ => "timeout".into(),
    })
}

async fn stream(plans: Vec<Plan>, limit: usize, ms: u64) -> Result<Vec<Result<Term, Term>>> {
    let stream = Task::stream(&me()?, plans.into_iter().map(job));
    let (mut stream, mut outcomes) =
        (stream.max_concurrency(limit).timeout(Duration::from_millis(ms)), Vec::new());
    while let Some(result) = stream.next().await {
        outcomes.push(outcome(result));
    }
    Ok(outcomes)
}

async fn count_in_an_agent(name: Address, steps: Vec<i64>) -> Result<i64> {
    let me = me()?;
    me.start_link(Start::agent(|| 0_i64).named(crate::lab::name(name.clone())?)).await?;
    let agent = Agent::<i64>::new(&me, name);
    for step in steps {
        agent.update(move |count| *count += step).await?;
    }
    Ok(agent.get(|count| *count).await?)
}
