use erl_bridge::process::{CallError, StartError};
use erl_bridge::{Agent, Child, Result, Runtime, Start, Supervisor, Task};
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn updates_from_many_threads_are_applied_one_at_a_time() -> Result<()> {
    let me = Runtime::new()?.attach();
    let counter =
        Agent::<u32>::new(&me, me.start_link(Start::agent(|| 0_u32)).await?).timeout(None);
    let take = |counter: Agent<u32>| async move {
        Ok(counter.get_and_update(|next| std::mem::replace(next, *next + 1)).await?)
    };
    let batch = erl_bridge::task::Job::batch((0..500).map(|_| take(counter.clone())));
    let mut tickets = Task::spawn(&me, batch).await?.join_timeout(None).await?;
    tickets.sort_unstable();
    assert_eq!(tickets, Vec::from_iter(0..500));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_panic_ends_the_agent_and_a_restart_makes_its_value_anew() -> Result<()> {
    let me = attach();
    let child = Child::agent("count", || 1).named("count");
    me.start_link(Start::supervisor(Supervisor::one_for_one().child(child))).await?;
    let count = Agent::<i32>::new(&me, "count");
    count.update(|n| *n += 1).await?;
    assert_eq!(count.get(|n| *n).await?, 2);
    let error = count.update(|_| panic!("boom")).await.unwrap_err();
    assert!(error.reason().to_string().starts_with(r#"{{panic,<<"boom">>},[{agent,"#), "{error}");
    sleep(SECOND).await;
    assert_eq!(count.get(|n| *n).await?, 1);

    let failed = me.start(Start::agent(|| -> u8 { panic!("boom") })).await;
    assert!(matches!(failed, Err(StartError::Failed(_))));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_wrong_type_is_an_error_that_spares_the_agent() -> Result<()> {
    let me = attach();
    me.start_link(Start::agent(|| 1_u8).named("small")).await?;
    let error = Agent::<u64>::new(&me, "small").get(|n| *n).await.unwrap_err();
    assert!(matches!(error, CallError::Reply(_)) && error.to_string().contains("holds u64"));
    assert_eq!(Agent::<u8>::new(&me, "small").get(|n| *n).await?, 1);
    assert!(matches!(Agent::<u8>::new(&me, "none").get(|n| *n).await, Err(CallError::NoProc)));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_update_that_timed_out_before_it_began_never_runs() -> Result<()> {
    let mut me = attach();
    let pid = me.start_link(Start::agent(|| 1)).await?;
    let count = Agent::<i32>::new(&me, &pid).timeout(SECOND);
    system(&mut me, &pid, atom("suspend")).await;
    assert!(matches!(count.update(|n| *n += 1).await, Err(CallError::Timeout)));
    system(&mut me, &pid, atom("resume")).await;
    assert_eq!(count.get(|n| *n).await?, 1);
    Ok(())
}
