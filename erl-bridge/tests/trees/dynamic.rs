use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use erl_bridge::supervisor::{
    Backoff, ClientError, DynamicClient, DynamicSupervisor, Restart, Shutdown,
};
use erl_bridge::{Child, Pid, Runtime, Start};
use tokio::time::{Instant, sleep, timeout};

use crate::world::{Mood, World, secs, settle};

async fn start(world: &World, supervisor: DynamicSupervisor) -> (Pid, DynamicClient) {
    let pid = world.me.start_link(Start::dynamic_supervisor(supervisor)).await.unwrap();
    (pid.clone(), DynamicClient::new(&world.me, pid))
}

#[tokio::test(start_paused = true)]
async fn a_child_that_hangs_in_init_holds_a_place_and_nothing_else() {
    let world = World::new();
    let (_, client) = start(&world, DynamicSupervisor::new().max_children(2)).await;
    world.set("slow", Mood::HangsInInit);
    assert!(timeout(secs(3600), client.start_child(world.worker("slow"))).await.is_err());
    assert_eq!(client.start_child(world.worker("a")).await.unwrap(), world.pids("a").pop());
    world.kill("a").await;
    assert_eq!(world.events(), "+a +a");
    let refusal = client.start_child(world.worker("b")).await;
    assert!(matches!(refusal, Err(ClientError::Refused(why)) if why.is_atom("max_children")));
}

#[tokio::test(start_paused = true)]
async fn the_children_stop_in_the_longest_of_their_times_and_not_in_the_sum() {
    let mut world = World::new();
    let (root, client) = start(&world, DynamicSupervisor::new()).await;
    for (id, time) in [("long", 30), ("short", 10), ("long", 30), ("long", 20)] {
        world.set(id, Mood::HangsInTerminate);
        client.start_child(world.worker(id).shutdown(Shutdown::Timeout(secs(time)))).await.unwrap();
    }
    let asked = Instant::now();
    world.me.exit(&root, "shutdown");
    sleep(secs(11)).await;
    assert_eq!([world.pids("short").len(), world.pids("long").len()], [0, 3]);
    assert_eq!(world.exit().await, "shutdown");
    assert_eq!(asked.elapsed(), secs(30));
}

#[tokio::test(start_paused = true)]
async fn a_childs_own_backoff_goes_before_the_supervisors() {
    let world = World::new();
    let after = |time| Backoff::new(secs(time), secs(time));
    let (_, client) = start(&world, DynamicSupervisor::new().backoff(after(20))).await;
    world.set("a", Mood::FailsToStart);
    assert_eq!(client.start_child(world.worker("a")).await.unwrap(), None);
    client.start_child(world.worker("b").backoff(after(10))).await.unwrap();
    world.set("a", Mood::Fine);
    world.kill("b").await;
    for events in ["+b", "+b", "+a"] {
        assert_eq!(world.events(), events);
        sleep(secs(11)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn what_a_temporary_child_was_made_from_is_dropped_once_it_runs() {
    let world = World::new();
    let (_, client) = start(&world, DynamicSupervisor::new()).await;
    for (restart, holders) in [(Restart::Temporary, 1), (Restart::Permanent, 2)] {
        let token = Arc::new(());
        let child = Child::server::<Forgetful>("a", token.clone()).restart(restart);
        client.start_child(child).await.unwrap();
        settle().await;
        assert_eq!(Arc::strong_count(&token), holders);
    }
}

struct Forgetful;

impl erl_bridge::Server for Forgetful {
    type Arg = Arc<()>;
    type Call = ();
    type Reply = ();

    async fn init(_: Arc<()>, _: &mut erl_bridge::Context<Self>) -> anyhow::Result<Self> {
        Ok(Self)
    }

    async fn handle_call(
        &mut self,
        (): (),
        _: &mut erl_bridge::Context<Self>,
    ) -> anyhow::Result<()> {
        Ok(())
    }
}

/// On real threads, an exit often reaches the supervisor before the news of the start does.
#[tokio::test(flavor = "multi_thread")]
async fn a_child_that_ends_at_once_is_neither_kept_nor_lost() -> anyhow::Result<()> {
    const CHILDREN: usize = 2000;
    let me = Runtime::new()?.attach();
    let supervisor = DynamicSupervisor::new().intensity(u32::MAX, secs(1));
    let client =
        DynamicClient::new(&me, me.start_link(Start::dynamic_supervisor(supervisor)).await?);
    let (done, mut finished) = tokio::sync::mpsc::unbounded_channel();
    for _ in 0..CHILDREN {
        let (runs, done) = (Arc::new(AtomicUsize::new(0)), done.clone());
        let fails_once = Child::process("job", move |_| {
            let (is_first, done) = (runs.fetch_add(1, Ordering::Relaxed) == 0, done.clone());
            async move {
                anyhow::ensure!(!is_first, "not yet");
                Ok(done.send(())?)
            }
        });
        assert!(client.start_child(fails_once.restart(Restart::Transient)).await?.is_some());
    }
    drop(done);
    // The channel closes when the supervisor has let go of every child.
    let count = async {
        let mut count = 0;
        while finished.recv().await.is_some() {
            count += 1;
        }
        count
    };
    assert_eq!(timeout(secs(60), count).await?, CHILDREN);
    assert_eq!(client.count_children().await?.specs, 0);
    Ok(())
}
