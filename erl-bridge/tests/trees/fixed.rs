use std::time::Duration;

use erl_bridge::process::StartError;
use erl_bridge::supervisor::{AutoShutdown, Restart, Shutdown};
use erl_bridge::{Child, Mfa, Runtime, Start, Supervisor};
use tokio::time::{Instant, sleep};

use crate::world::{Mood, World, secs, settle, states};

#[tokio::test(start_paused = true)]
async fn restarts_an_hour_apart_do_not_add_up() -> anyhow::Result<()> {
    let me = Runtime::confined_to(tokio::runtime::Handle::current()).attach();
    let hourly = Child::process("hourly", async |_| {
        sleep(Duration::from_secs(3600)).await;
        anyhow::bail!("worn out")
    });
    let tree = Supervisor::one_for_one().child(hourly.named("hourly"));
    me.start_link(Start::supervisor(tree)).await?;
    let first = me.whereis("hourly").await;

    sleep(Duration::from_secs(24 * 3600 + 60)).await;
    let last = me.whereis("hourly").await;
    assert!(last.is_some() && last != first);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failure_climbs_as_far_as_the_intensities_let_it() {
    let mut world = World::new();
    let inner = Supervisor::one_for_all().children(["b", "c"].map(|id| world.worker(id)));
    let children = [world.worker("a"), Child::supervisor("inner", inner), world.worker("d")];
    world.start(Supervisor::rest_for_one().children(children)).await;
    assert_eq!(world.events(), "+a +b +c +d");
    for events in ["-c +b +c", "-c -d +b +c +d", "-c +b +c", "-c -d -a"] {
        world.kill("b").await;
        assert_eq!(world.events(), events);
    }
    assert_eq!(world.exit().await, "shutdown");
}

#[tokio::test(start_paused = true)]
async fn each_child_gets_its_whole_shutdown_time_in_turn() {
    let mut world = World::new();
    let shutdowns = [("a", Shutdown::Timeout(secs(60))), ("b", Shutdown::BrutalKill)];
    let children = shutdowns.map(|(id, shutdown)| world.worker(id).shutdown(shutdown));
    let (root, _) =
        world.start(Supervisor::one_for_one().children(children).child(world.worker("c"))).await;
    ["a", "b", "c"].into_iter().for_each(|id| world.set(id, Mood::HangsInTerminate));
    let asked = Instant::now();
    world.me.exit(&root, "shutdown");
    assert_eq!(world.exit().await, "shutdown");
    assert_eq!(asked.elapsed(), secs(65));
}

#[tokio::test(start_paused = true)]
async fn a_failed_start_stops_the_earlier_children_and_names_the_culprit() {
    let world = World::new();
    world.set("c", Mood::FailsToStart);
    let tree = Supervisor::one_for_one().children(["a", "b", "c", "d"].map(|id| world.worker(id)));
    let Err(StartError::Failed(reason)) = world.me.start_link(Start::supervisor(tree)).await else {
        panic!("it started")
    };
    assert_eq!(reason.to_string(), "{shutdown,{failed_to_start_child,c,down}}");
    assert_eq!(world.events(), "+a +b -b -a");
}

#[tokio::test(start_paused = true)]
async fn a_beam_child_with_no_beam_fails_to_start() {
    let tree =
        Supervisor::one_for_one().child(Child::beam("web", Mfa::new("web", "start_link", ())));
    let error = World::new().me.start_link(Start::supervisor(tree)).await.unwrap_err();
    assert!(error.to_string().contains("{undef,[{web,start_link,[],[]}]}"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn the_last_significant_child_takes_the_tree_with_it() {
    let mut world = World::new();
    let jobs = world.worker("job").restart(Restart::Temporary).significant().copies(2);
    let tree = Supervisor::one_for_one().auto_shutdown(AutoShutdown::AllSignificant);
    let (_, client) = world.start(tree.child(world.worker("a")).children(jobs)).await;
    world.me.exit(&world.pids("job")[0], "kill");
    settle().await;
    assert_eq!(states(&client).await, "a {job,2}");
    world.kill("job").await;
    assert_eq!(world.exit().await, "shutdown");
    assert_eq!(world.events(), "+a +job +job -a");
}

#[tokio::test(start_paused = true)]
async fn a_tree_ends_with_the_code_that_started_it() {
    let mut world = World::new();
    world.start(Supervisor::one_for_one().children(["a", "b"].map(|id| world.worker(id)))).await;
    world.me = World::new().me;
    settle().await;
    assert_eq!(world.events(), "+a +b -b -a");
}
