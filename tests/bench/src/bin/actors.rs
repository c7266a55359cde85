//! A counter with no BEAM, in erl-bridge and in its peers. Each run prints one Erlang term.
//!
//! Usage: `actors bridge|bridge_timeout|tokio|tokio_ack|ractor|kameo`, or `actors children COUNT`.

use std::sync::OnceLock;
use std::time::Instant;

use erl_bridge::supervisor::{DynamicClient, DynamicSupervisor};
use erl_bridge::{Child, Context, Pid, Process, Result, Runtime, Server, Start};
use tokio::sync::{mpsc, oneshot};

const CALLS: u32 = 300_000;
const ACTORS: u32 = 100_000;

struct Counter(u64);

impl Server for Counter {
    type Arg = ();
    type Call = ();
    type Reply = u64;

    async fn init((): (), _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(0))
    }

    async fn handle_call(&mut self, (): (), _: &mut Context<Self>) -> Result<u64> {
        self.0 += 1;
        Ok(self.0)
    }
}

struct RactorCounter;

impl ractor::Actor for RactorCounter {
    type Msg = ractor::RpcReplyPort<u64>;
    type State = u64;
    type Arguments = ();

    async fn pre_start(
        &self,
        _: ractor::ActorRef<Self::Msg>,
        _: (),
    ) -> Result<u64, ractor::ActorProcessingErr> {
        Ok(0)
    }

    async fn handle(
        &self,
        _: ractor::ActorRef<Self::Msg>,
        reply: Self::Msg,
        count: &mut u64,
    ) -> Result<(), ractor::ActorProcessingErr> {
        *count += 1;
        let _ = reply.send(*count);
        Ok(())
    }
}

#[derive(kameo::Actor)]
struct KameoCounter(u64);

impl kameo::message::Message<()> for KameoCounter {
    type Reply = u64;

    async fn handle(&mut self, _: (), _: &mut kameo::message::Context<Self, u64>) -> u64 {
        self.0 += 1;
        self.0
    }
}

fn resident() -> f64 {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
    statm.split(' ').nth(1).unwrap().parse::<f64>().unwrap() * 4096.0
}

fn nanoseconds(since: Instant, each_of: u32) -> f64 {
    since.elapsed().as_secs_f64() * 1e9 / f64::from(each_of)
}

/// Prints the time of a call, the time of a start with its first call, and an idle actor's bytes.
async fn measure<A>(spawn: impl AsyncFn() -> A, call: impl AsyncFn(&A)) -> ! {
    let (one, start) = (spawn().await, Instant::now());
    for _ in 0..CALLS {
        call(&one).await;
    }
    let per_call = nanoseconds(start, CALLS);
    let (before, start, mut all) = (resident(), Instant::now(), Vec::new());
    for _ in 0..ACTORS {
        let actor = spawn().await;
        call(&actor).await;
        all.push(actor);
    }
    let (per_start, idle) = (nanoseconds(start, ACTORS), (resident() - before) / f64::from(ACTORS));
    println!("{{{per_call:.1}, {per_start:.1}, {idle:.1}}}.");
    std::process::exit(0)
}

/// Prints the time of a start and of a stop under a dynamic supervisor.
async fn children(me: Process, count: u32) -> ! {
    let pid = me.start(Start::dynamic_supervisor(DynamicSupervisor::new())).await.unwrap();
    let (client, start, mut all) = (DynamicClient::new(&me, pid), Instant::now(), Vec::new());
    for _ in 0..count {
        all.extend(client.start_child(Child::server::<Counter>("counter", ())).await.unwrap());
    }
    let (per_start, start) = (nanoseconds(start, count), Instant::now());
    for child in &all {
        client.terminate_child(child).await.unwrap();
    }
    println!("{{{per_start:.1}, {:.1}}}.", nanoseconds(start, count));
    std::process::exit(0)
}

type Channel = mpsc::UnboundedSender<oneshot::Sender<u64>>;

fn channel(started: impl FnOnce() + Send + 'static) -> Channel {
    let (sender, mut requests) = mpsc::unbounded_channel::<oneshot::Sender<u64>>();
    tokio::spawn(async move {
        started();
        while let Some(reply) = requests.recv().await {
            let _ = reply.send(1);
        }
    });
    sender
}

/// Waits until the task has run, as OTP's start waits for `init`.
async fn acknowledged_channel() -> Channel {
    let (ack, started) = oneshot::channel();
    let channel = channel(|| ack.send(()).unwrap());
    started.await.unwrap();
    channel
}

async fn ask(actor: &Channel) {
    let (reply, answer) = oneshot::channel();
    actor.send(reply).unwrap();
    answer.await.unwrap();
}

async fn run(me: Process, arguments: Vec<String>) -> Result<()> {
    static ME: OnceLock<Process> = OnceLock::new();
    ME.get_or_init(|| me.clone());
    let start = async || ME.wait().start_link(Start::server::<Counter>(())).await.unwrap();
    match arguments[1].as_str() {
        "children" => children(me.clone(), arguments[2].parse()?).await,
        // As the peers' calls here, with no timeout.
        "bridge" => {
            let call =
                async |pid: &Pid| _ = ME.wait().call_timeout::<u64>(pid, (), None).await.unwrap();
            measure(start, call).await
        }
        "bridge_timeout" => {
            measure(start, async |pid: &Pid| _ = ME.wait().call::<u64>(pid, ()).await.unwrap())
                .await
        }
        "ractor" => {
            let spawn = async || ractor::Actor::spawn(None, RactorCounter, ()).await.unwrap().0;
            let call =
                async |actor: &ractor::ActorRef<_>| _ = actor.call(|r| r, None).await.unwrap();
            measure(spawn, call).await
        }
        "kameo" => {
            let spawn = async || <KameoCounter as kameo::actor::Spawn>::spawn(KameoCounter(0));
            let call = async |actor: &kameo::actor::ActorRef<KameoCounter>| {
                _ = actor.ask(()).await.unwrap()
            };
            measure(spawn, call).await
        }
        "tokio_ack" => measure(acknowledged_channel, ask).await,
        _ => measure(async || channel(|| ()), ask).await,
    }
}

/// Every caller runs on a worker thread: ours as a process, the peers' as a plain task.
#[tokio::main]
async fn main() -> Result<()> {
    let (arguments, mut main) = (std::env::args().collect::<Vec<_>>(), Runtime::new()?.attach());
    if ["tokio", "tokio_ack", "ractor", "kameo"].contains(&arguments[1].as_str()) {
        return tokio::spawn(run(Process::clone(&main), arguments)).await?;
    }
    main.start_link(Start::process(async |me| run(Process::clone(&me), arguments).await)).await?;
    Err(main.recv().await.unwrap_err().into())
}
