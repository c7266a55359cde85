//! Timers, subtasks and blocking work.

use std::sync::mpsc;

use erl_bridge::{Exit, Mailbox, Result, Runtime, Start};
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn timers_fire_on_time_unless_they_are_cancelled() -> Result<()> {
    let (mut me, start) = (attach(), Instant::now());
    me.send_after(5 * SECOND, me.pid(), 5)?;
    me.send_after(SECOND, me.pid(), 1)?.cancel();
    let interval = me.send_interval(2 * SECOND, me.pid(), 2)?;
    for (message, at) in [("2", 2), ("2", 4), ("5", 5), ("2", 6)] {
        assert_eq!((next(&mut me).await.as_str(), start.elapsed()), (message, at * SECOND));
    }
    interval.cancel();
    quiet(&mut me).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn timers_and_subtasks_end_with_their_process() -> Result<()> {
    let (runtime, (value, dropped)) = (runtime(), witness());
    let (mut me, other) = (runtime.attach(), runtime.attach());
    other.send_after(SECOND, me.pid(), 1)?;
    other.send_interval(SECOND, me.pid(), 2)?;
    other.spawn(hold(value));
    drop(other);
    dropped.await;
    quiet(&mut me).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_timer_to_a_name_finds_the_holder_of_its_time() -> Result<()> {
    let mut me = attach();
    me.send_after(SECOND, "late", 1)?;
    me.register("late").await?;
    assert_eq!(next(&mut me).await, "1");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_subtask_that_ends_or_is_cancelled_leaves_its_process_alone() {
    let (mut me, (value, dropped)) = (attach(), witness());
    me.spawn(hold(value)).cancel();
    dropped.await;
    me.spawn(async { Ok(current().send(current().pid(), 1)?) });
    assert_eq!(next(&mut me).await, "1");
    quiet(&mut me).await;
}

#[tokio::test(start_paused = true)]
async fn a_subtask_that_fails_ends_its_process_even_if_that_traps_exits() {
    let mut me = attach();
    me.trap_exit(true);
    me.spawn(async { Err(Exit::new("oops").into()) });
    assert_eq!(me.recv().await, Err(Exit::new("oops")));

    let mut me = attach();
    me.spawn(async { panic!("boom") });
    let reason = me.recv().await.unwrap_err().reason().to_string();
    assert!(reason.starts_with(r#"{{panic,<<"boom">>},[{attached,subtask,0,"#), "{reason}");
}

#[tokio::test]
async fn blocking_work_leaves_the_only_worker_thread_free() {
    let (me, (sender, receiver)) = (attach(), mpsc::channel());
    me.spawn(async move {
        sleep(SECOND / 100).await;
        Ok(sender.send(1)?)
    });
    assert_eq!(me.blocking(move || receiver.recv()).await, Ok(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_next_holder_of_a_name_starts_when_the_last_ones_blocking_work_is_done() -> Result<()> {
    let (mut me, (release, released)) = (Runtime::new()?.attach(), mpsc::channel::<()>());
    let observer = me.pid().clone();
    let work = move || {
        current().send(observer, atom("working")).unwrap();
        released.recv()
    };
    let run = async |it: Mailbox| Ok(it.blocking(work).await?);
    let first = me.start(Start::process(run).named("worker")).await?;
    assert_eq!(next(&mut me).await, "working");
    kill(&mut me, &first).await;

    let mut second = std::pin::pin!(me.start(idle().named("worker")));
    assert!(timeout(SECOND / 10, &mut second).await.is_err());
    drop(release);
    second.await?;
    Ok(())
}

#[tokio::test]
async fn a_process_that_never_yields_is_dead_on_time_and_its_effects_are_discarded() -> Result<()> {
    let workers =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let runtime = {
        let _inside = workers.enter();
        Runtime::new()?
    };
    let (mut me, (release, released)) = (runtime.attach(), mpsc::channel::<()>());
    let (observer, (value, dropped)) = (me.pid().clone(), witness());
    let stuck = async move |it: Mailbox| {
        let _value = value;
        it.send(&observer, atom("stuck"))?;
        released.recv()?;
        Ok(it.send(&observer, atom("too_late"))?)
    };
    let pid = me.start(Start::process(stuck)).await?;
    assert_eq!(next(&mut me).await, "stuck");
    me.send_after(SECOND / 100, me.pid(), atom("timer"))?;
    assert_eq!(next(&mut me).await, "timer");
    kill(&mut me, &pid).await;

    release.send(())?;
    dropped.await;
    me.send(me.pid(), atom("last"))?;
    assert_eq!(next(&mut me).await, "last");
    workers.shutdown_background();
    Ok(())
}
