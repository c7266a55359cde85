//! Servers that show how and where callbacks run: `runner`, `large` and `store`.

use std::collections::BTreeSet;
use std::hint::black_box;
use std::io::{BufWriter, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fs, thread};

use erl_bridge::anyhow::ensure;
use erl_bridge::process::Sink;
use erl_bridge::task::Job;
use erl_bridge::{Context, Library, Process, Result, Server, Start, Task, Term};
use serde::Deserialize;

pub(crate) fn export(mut library: Library) -> Library {
    let setting = |name| std::env::var(name).ok()?.parse::<usize>().ok();
    if let Some(count) = setting("PROBE_WORKERS") {
        library = library.worker_threads(count).spin(Duration::ZERO);
    }
    if let Some(bytes) = setting("PROBE_STACK") {
        library = library.thread_stack_size(bytes);
    }
    library.server::<Runner>("runner").server::<Large>("large").server::<Store>("store")
}

/// Its argument is a file, to which it writes a line that only its `Drop` flushes.
struct Runner(Option<BufWriter<fs::File>>);

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Call {
    /// Awaits what is always ready, under a timeout.
    Drain,
    Thread,
    /// Takes so many mebibytes of stack.
    Recurse(u32),
    /// Runs a shell script with `std::process`, and answers `{Status, Signal}`.
    Command(String),
    TokioCommand(String),
    /// Prints so many numbered lines to stdout, and as many to stderr.
    Print(u32),
    Blocking,
}

fn recurse(frames: u32) -> u8 {
    let frame = black_box([1u8; 64 << 10]);
    if frames == 0 { 0 } else { recurse(frames - 1).max(black_box(&frame)[0]) }
}

impl Server for Runner {
    type Arg = Option<String>;
    type Call = Call;
    type Reply = Term;

    async fn init(file: Option<String>, _: &mut Context<Self>) -> Result<Self> {
        let Some(file) = file else { return Ok(Self(None)) };
        let mut journal = BufWriter::new(fs::File::create(file)?);
        writeln!(journal, "a line")?;
        Ok(Self(Some(journal)))
    }

    async fn handle_call(&mut self, call: Call, cx: &mut Context<Self>) -> Result<Term> {
        let status = match call {
            Call::Drain => {
                let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
                let draining =
                    async { while sender.send(()).is_ok() && receiver.recv().await.is_some() {} };
                let timed = tokio::time::timeout(Duration::from_millis(20), draining).await;
                return Ok(if timed.is_err() { "timed_out" } else { "ended" }.into());
            }
            Call::Thread => return Ok(Term::encode(thread::current().name())?),
            Call::Recurse(mebibytes) => return Ok(Term::encode(recurse(16 * mebibytes))?),
            Call::Print(lines) => {
                for number in 1..=lines {
                    println!("out {number:060}");
                    eprintln!("err {number:060}");
                }
                return Ok("ok".into());
            }
            Call::Blocking => return Ok(cx.blocking(|| "ok").await.into()),
            Call::Command(script) => Command::new("sh").args(["-c", &script]).status(),
            Call::TokioCommand(script) => {
                tokio::process::Command::new("sh").args(["-c", &script]).status().await
            }
        };
        let status = status.map(|status| (status.code(), status.signal()));
        Ok(Term::encode(status.map_err(|error| error.to_string()))?)
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        if self.0.is_some() {
            thread::sleep(Duration::from_millis(200));
        }
    }
}

const LARGE: usize = 1 << 20;

/// Its state, and a buffer in each of its futures, is as large as a scheduler's whole stack.
struct Large([u8; LARGE]);

async fn with_buffer() -> usize {
    let buffer = [1u8; LARGE];
    tokio::task::yield_now().await;
    black_box(&buffer).len()
}

impl Server for Large {
    type Arg = ();
    type Call = ();
    type Reply = [usize; 5];

    async fn init((): (), _: &mut Context<Self>) -> Result<Self> {
        with_buffer().await;
        Ok(Self([1; LARGE]))
    }

    async fn handle_call(&mut self, (): (), cx: &mut Context<Self>) -> Result<[usize; 5]> {
        let state = self.0.iter().map(|&byte| usize::from(byte)).sum();
        let (to_subtask, from_subtask) = tokio::sync::oneshot::channel();
        cx.spawn(async move {
            let _ = to_subtask.send(with_buffer().await);
            Ok(())
        });
        let (to_process, from_process) = tokio::sync::oneshot::channel();
        let process = Start::process(async |_| {
            let _ = to_process.send(with_buffer().await);
            Ok(())
        });
        cx.start(process).await?;
        let job = Job::from(async { Ok(with_buffer().await) });
        let task = Task::spawn(cx, job).await?.join().await?;
        Ok([state, with_buffer().await, from_subtask.await?, from_process.await?, task])
    }

    async fn terminate(&mut self, _: &Term, _: &mut Context<Self>) -> Result<()> {
        with_buffer().await;
        Ok(())
    }
}

/// Stands for a database, which only one may have open under each name.
struct Open(String);

static OPEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

impl Drop for Open {
    fn drop(&mut self) {
        OPEN.lock().unwrap().remove(&self.0);
    }
}

struct Store(Arc<Open>);

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Scan {
    Stream,
    Task,
    TaskNolink,
}

impl Server for Store {
    type Arg = String;
    type Call = Scan;
    type Reply = ();

    async fn init(name: String, _: &mut Context<Self>) -> Result<Self> {
        ensure!(OPEN.lock().unwrap().insert(name.clone()), "{name} is open");
        Ok(Self(Arc::new(Open(name))))
    }

    /// Answers once a blocking job holds the database, which it does for a while longer.
    async fn handle_call(&mut self, scan: Scan, cx: &mut Context<Self>) -> Result<()> {
        let open = self.0.clone();
        let (begun, has_begun) = tokio::sync::oneshot::channel();
        let work = move || {
            let _ = begun.send(());
            thread::sleep(Duration::from_millis(200));
            drop(open);
            Ok(())
        };
        match scan {
            Scan::Stream => {
                let produce = async |_: Sink<()>| Process::current().unwrap().blocking(work).await;
                cx.stream(cx.caller().unwrap().pid(), produce).await?;
            }
            Scan::Task => drop(Task::spawn(cx, Job::blocking(work)).await?),
            Scan::TaskNolink => drop(Task::spawn_nolink(cx, Job::blocking(work)).await?),
        }
        Ok(has_begun.await?)
    }
}
