use std::collections::HashSet;

use erl_bridge::Supervisor;
use erl_bridge::supervisor::Backoff;
use tokio::time::sleep;

use crate::world::{Mood, World, secs, settle, states};

const STRATEGIES: [fn() -> Supervisor; 3] =
    [Supervisor::one_for_one, Supervisor::rest_for_one, Supervisor::one_for_all];

#[tokio::test(start_paused = true)]
async fn delays_double_up_to_the_maximum_and_are_jittered() {
    let world = World::new();
    world.set("a", Mood::FailsToStart);
    let child = world.worker("a").backoff(Backoff::new(secs(1), secs(60)));
    world.start(Supervisor::one_for_one().intensity(0, secs(5)).child(child)).await;
    sleep(secs(3600)).await;
    let delays: Vec<_> = world.attempts("a").windows(2).map(|pair| pair[1] - pair[0]).collect();
    let bounds = [1, 2, 4, 8, 16].into_iter().chain(std::iter::repeat(30));
    for (delay, least) in delays.iter().zip(bounds) {
        assert!((secs(least)..=secs(2 * least)).contains(delay), "{delays:?}");
    }
    assert!(delays[5..].iter().collect::<HashSet<_>>().len() > 40, "{delays:?}");
}

#[tokio::test(start_paused = true)]
async fn a_child_that_stays_up_for_the_maximum_gets_its_attempts_back() {
    let mut world = World::new();
    let child = world.worker("a").backoff(Backoff::new(secs(10), secs(10)).attempts(2));
    world.start(Supervisor::one_for_one().child(child)).await;
    for pause in [21, 21, 21, 19, 19] {
        world.kill("a").await;
        sleep(secs(pause)).await;
    }
    assert_eq!(world.events(), "+a +a +a +a +a +a");
    world.kill("a").await;
    assert_eq!(world.exit().await, "shutdown");
}

#[tokio::test(start_paused = true)]
async fn each_strategy_says_who_stops_at_once_and_who_waits() {
    let expected =
        [("", "a b? c", "+b"), ("-c", "a b? c?", "+b +c"), ("-c -a +a", "a b? c?", "+b +c")];
    for (strategy, (at_once, meanwhile, later)) in STRATEGIES.into_iter().zip(expected) {
        let world = World::new();
        let b = world.worker("b").backoff(Backoff::new(secs(10), secs(10)));
        let (_, client) =
            world.start(strategy().children([world.worker("a"), b, world.worker("c")])).await;
        world.events();
        world.kill("b").await;
        sleep(secs(9)).await;
        assert_eq!((world.events(), states(&client).await), (at_once.into(), meanwhile.into()));
        sleep(secs(2)).await;
        assert_eq!((world.events(), states(&client).await), (later.into(), "a b c".into()));
    }
}

#[tokio::test(start_paused = true)]
async fn the_timer_of_a_terminated_child_starts_nothing() {
    for strategy in STRATEGIES {
        let world = World::new();
        let a = world.worker("a").backoff(Backoff::new(secs(10), secs(10)));
        let (_, client) = world.start(strategy().child(a)).await;
        world.kill("a").await;
        sleep(secs(5)).await;
        client.terminate_child("a").await.unwrap();
        client.restart_child("a").await.unwrap();
        world.kill("a").await;
        sleep(secs(9)).await;
        assert_eq!(states(&client).await, "a?");
        sleep(secs(60)).await;
        assert_eq!(world.events(), "+a +a +a");
    }
}

#[tokio::test(start_paused = true)]
async fn no_history_loses_or_doubles_a_child() {
    const IDS: [&str; 4] = ["a", "b", "c", "d"];
    for seed in 0..300 {
        let (mut random, world) = (fastrand::Rng::with_seed(seed), World::new());
        let backs_off = IDS.map(|_| random.bool());
        let children = IDS.into_iter().zip(backs_off).map(|(id, backs_off)| match backs_off {
            true => world.worker(id).backoff(Backoff::new(secs(1), secs(8))),
            false => world.worker(id),
        });
        let tree = STRATEGIES[seed as usize % 3]().intensity(1000, secs(1)).children(children);
        let (_, client) = world.start(tree).await;
        for _ in 0..40 {
            let index = random.usize(..IDS.len());
            let id = IDS[index];
            match random.u8(..8) {
                0..3 => world.kill(id).await,
                3 if backs_off[index] => world.set(id, Mood::FailsToStart),
                3 | 4 => world.set(id, Mood::Fine),
                5 => {
                    client.terminate_child(id).await.unwrap();
                    world.set(id, Mood::Fine);
                    client.restart_child(id).await.unwrap();
                }
                _ => sleep(secs(random.u64(..6))).await,
            }
            settle().await;
            assert!(IDS.iter().all(|id| world.pids(id).len() <= 1), "seed {seed}");
        }
        IDS.into_iter().for_each(|id| world.set(id, Mood::Fine));
        sleep(secs(60)).await;
        assert_eq!(states(&client).await, "a b c d", "seed {seed}");
        assert_eq!(IDS.map(|id| world.pids(id).len()), [1; 4], "seed {seed}");
    }
}
