use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use erl_bridge::anyhow::anyhow;
use erl_bridge::supervisor::{Restart, Shutdown};
use erl_bridge::task::{Job, Stream, TaskError};
use erl_bridge::{Child, Exit, Mfa, Result, Runtime, Start, Supervisor, Task};
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

async fn after<T>(seconds: u32, result: Result<T>) -> Result<T> {
    sleep(seconds * SECOND).await;
    result
}

fn oops<T>() -> Result<T> {
    Err(Exit::new("oops").into())
}

fn exit<T>(reason: &'static str) -> Result<T, TaskError> {
    Err(TaskError::Exit(reason.into()))
}

async fn collect<T: Send + 'static>(mut stream: Stream<'_, T>) -> Vec<Result<T, TaskError>> {
    let mut results = Vec::new();
    while let Some(result) = stream.next().await {
        results.push(result);
    }
    results
}

#[tokio::test(start_paused = true)]
async fn a_result_need_not_be_a_term_and_leaves_no_message() -> Result<()> {
    let mut me = attach();
    me.trap_exit(true);
    let task = Task::spawn(&me, async { Ok(current()) }).await?;
    let pid = task.pid().clone();
    let process = task.join().await?;
    assert_eq!((process.pid(), process.is_alive()), (&pid, false));
    quiet(&mut me).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn join_gives_up_after_five_seconds_and_the_task_runs_on() -> Result<()> {
    let (mut me, start) = (attach(), Instant::now());
    let owner = me.pid().clone();
    let job = async { after(6, Ok(())).await.map(|()| current().send(owner, 1)) };
    assert_eq!(Task::spawn(&me, job).await?.join().await.err(), Some(TaskError::Timeout));
    assert_eq!(start.elapsed(), 5 * SECOND);
    assert_eq!(next(&mut me).await, "1");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn try_join_can_be_repeated_and_gives_the_result_once() -> Result<()> {
    let me = attach();
    let mut task = Task::spawn(&me, after(3, Ok(1))).await?;
    assert_eq!(task.try_join(2 * SECOND).await, None);
    assert_eq!(task.try_join(2 * SECOND).await, Some(Ok(1)));
    assert_eq!(task.try_join(None).await, Some(exit("normal")));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn errors_and_panics_are_exit_reasons() -> Result<()> {
    let me = attach();
    let jobs: [(Job<()>, _); 4] = [
        (async { oops() }.into(), "oops"),
        (async { Err(anyhow!("no")) }.into(), r#"{rust_error,[<<"no">>]}"#),
        (async { panic!("boom") }.into(), r#"{{panic,<<"boom">>},[{task,run,0,"#),
        (Job::blocking(|| panic!("boom")), r#"{{panic,<<"boom">>},[{task,run,0,"#),
    ];
    for (job, expected) in jobs {
        let result = Task::spawn_nolink(&me, job).await?.join().await;
        let Err(TaskError::Exit(reason)) = result else { panic!("{result:?}") };
        assert!(reason.to_string().starts_with(expected), "{reason}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_linked_failure_ends_the_owner() -> Result<()> {
    let me = attach();
    assert_eq!(Task::spawn(&me, after(1, oops::<()>())).await?.join().await, exit("oops"));
    assert!(!me.is_alive());
    assert!(Task::spawn(&me, async { Ok(()) }).await.is_err());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn killing_the_owner_drops_the_future_with_or_without_a_link() -> Result<()> {
    let me = attach();
    let ((first, first_dropped), (second, second_dropped)) = (witness(), witness());
    let _linked = Task::<()>::spawn(&me, hold(first)).await?;
    let _unlinked = Task::<()>::spawn_nolink(&me, hold(second)).await?;
    me.exit(me.pid(), "kill");
    tokio::join!(first_dropped, second_dropped);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn shutdown_stops_a_task_or_gives_its_outcome() -> Result<()> {
    let me = attach();
    for how in [Shutdown::BrutalKill, Shutdown::Timeout(SECOND), Shutdown::Infinity] {
        let (value, dropped) = witness();
        assert_eq!(Task::<()>::spawn(&me, hold(value)).await?.shutdown(how).await, None);
        dropped.await;
        for (result, outcome) in [(Ok(1), Ok(1)), (oops(), exit("oops"))] {
            let task = Task::spawn_nolink(&me, async { result }).await?;
            sleep(SECOND).await;
            assert_eq!(task.shutdown(how).await, Some(outcome));
        }
    }
    assert!(me.is_alive());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn shutdown_waits_for_a_task_that_traps_exits_and_then_kills_it() -> Result<()> {
    let me = attach();
    for (seconds, outcome) in [(2, Ok(())), (9, exit("killed"))] {
        let job = async move {
            current().trap_exit(true);
            after(seconds, Ok(())).await
        };
        let task = Task::spawn(&me, job).await?;
        sleep(SECOND).await;
        assert_eq!(task.shutdown(Shutdown::Timeout(3 * SECOND)).await, Some(outcome));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn join_all_keeps_the_order_and_stops_at_a_failure_or_the_timeout() -> Result<()> {
    let me = attach();
    for (second, limit, expected, took) in [
        (after(1, Ok(2)), 9, Ok(vec![1, 2]), 3),
        (after(1, oops()), 9, exit("oops"), 1),
        (after(1, Ok(2)), 2, Err(TaskError::Timeout), 2),
    ] {
        let start = Instant::now();
        let first = Task::spawn_nolink(&me, after(3, Ok(1))).await?;
        let tasks = [first, Task::spawn_nolink(&me, second).await?];
        assert_eq!(Task::join_all(tasks, limit * SECOND).await, expected);
        assert_eq!(start.elapsed(), took * SECOND);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_stream_keeps_its_limit_and_times_each_item_from_its_own_start() {
    let (me, start) = (attach(), Instant::now());
    let jobs = [after(4, Ok(1)), after(1, oops()), after(60, Ok(3)), after(4, Ok(4))];
    let results = collect(Task::stream(&me, jobs).max_concurrency(2)).await;
    assert_eq!(results, [Ok(1), exit("oops"), Err(TaskError::Timeout), Ok(4)]);
    assert_eq!(start.elapsed(), 8 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn an_unordered_stream_gives_results_as_they_come() {
    let (me, jobs) = (attach(), [30, 10, 20].map(|seconds| after(seconds, Ok(seconds))));
    let stream = Task::stream(&me, jobs).max_concurrency(3).timeout(None).unordered();
    assert_eq!(collect(stream).await, [Ok(10), Ok(20), Ok(30)]);
}

#[tokio::test(start_paused = true)]
async fn a_stream_is_lazy_survives_cancellation_and_kills_its_tasks_when_dropped() {
    let (me, taken) = (attach(), Arc::new(AtomicUsize::new(0)));
    let (value, dropped) = witness();
    let endless = std::iter::repeat_with(|| Job::from(hold(())));
    let jobs = [Job::from(after(2, Ok(1))), hold(value).into()].into_iter().chain(endless);
    let jobs = jobs.inspect(|_| _ = taken.fetch_add(1, SeqCst));
    let mut stream = Task::stream(&me, jobs).max_concurrency(2).timeout(None);
    assert!(timeout(SECOND, stream.next()).await.is_err());
    assert_eq!((stream.next().await, taken.load(SeqCst)), (Some(Ok(1)), 2));
    drop(stream);
    dropped.await;
}

#[tokio::test(start_paused = true)]
async fn a_batch_runs_its_jobs_at_once_and_keeps_their_order() -> Result<()> {
    let (me, start) = (attach(), Instant::now());
    let batch = Job::batch([3, 1, 2].map(|seconds| after(seconds, Ok(seconds))));
    let nested = Job::batch([batch, Job::batch(Vec::<Job<u32>>::new())]);
    assert_eq!(Task::spawn(&me, nested).await?.join().await?, [vec![3, 1, 2], vec![]]);
    assert_eq!(start.elapsed(), 3 * SECOND);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn one_failure_ends_the_rest_of_a_batch() -> Result<()> {
    let me = attach();
    for (culprit, reason) in [
        (Job::<()>::from(after(1, oops())), "oops".into()),
        (async { Err(Exit::new("normal").into()) }.into(), "normal".into()),
        (Job::beam("a@b", Mfa::new("erlang", "node", ())), term((atom("nodedown"), atom("a@b")))),
    ] {
        let (value, dropped) = witness();
        let batch = Task::spawn_nolink(&me, Job::batch([hold(value).into(), culprit])).await?;
        assert_eq!(batch.join().await, Err(TaskError::Exit(reason)));
        dropped.await;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_task_that_nobody_awaits_exits_as_its_job_does() -> Result<()> {
    let mut me = attach();
    me.trap_exit(true);
    for (result, reason) in [(Ok(1), "normal"), (oops(), "oops")] {
        let pid = me.start_link(Start::task(after(1, result))).await?;
        assert_eq!(next(&mut me).await, format!("{{'EXIT',{pid},{reason}}}"));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_child_task_is_temporary_unless_it_is_told_otherwise() -> Result<()> {
    let mut me = attach();
    let child = |id: &'static str| {
        let (observer, runs) = (me.pid().clone(), AtomicUsize::new(0));
        Child::task(id, move || {
            current().send(&observer, atom(id)).unwrap();
            after(1, if runs.fetch_add(1, SeqCst) == 0 { oops() } else { Ok(()) })
        })
    };
    let children = [child("once"), child("twice").restart(Restart::Transient)];
    me.start_link(Start::supervisor(Supervisor::one_for_one().children(children))).await?;
    for expected in ["once", "twice", "twice"] {
        assert_eq!(next(&mut me).await, expected);
    }
    quiet(&mut me).await;
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn tasks_that_end_at_once_on_other_threads_keep_their_outcomes() -> Result<()> {
    let me = Runtime::new()?.attach();
    let jobs = (0..2000).map(async |n| if n % 2 == 0 { Ok(n) } else { oops() });
    let expected: Vec<_> =
        (0..2000).map(|n| if n % 2 == 0 { Ok(n) } else { exit("oops") }).collect();
    assert_eq!(collect(Task::stream(&me, jobs).max_concurrency(8).timeout(None)).await, expected);
    Ok(())
}
