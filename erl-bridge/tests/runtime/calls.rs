//! Replies, at once and deferred, and each `CallError`.

use std::pin::pin;

use erl_bridge::process::{Address, CallError};
use erl_bridge::{Process, Result, Start, Term};
use tokio::time::{Instant, sleep, timeout};

use crate::servers::{Act, puppet};
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_call_is_the_same_in_the_servers_own_types_or_as_terms() -> Result<()> {
    let me = attach();
    me.start_link(puppet(&me, Act::Nothing).named("puppet")).await?;
    assert_eq!(me.call::<u32>("puppet", Act::Nothing).await?, 0);
    assert_eq!(me.call::<i8>("puppet", Act::Nothing).await?, 0);
    assert_eq!(me.call::<u32>("puppet", atom("nothing")).await?, 0);
    assert_eq!(me.call::<Term>("puppet", term(Act::Nothing)).await?, term(0));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn deferred_replies_reach_their_own_callers_while_the_server_goes_on() -> Result<()> {
    let me = attach();
    let pid = me.start_link(puppet(&me, Act::Nothing)).await?;
    let release = async {
        sleep(SECOND).await;
        me.call::<u32>(&pid, Act::Release).await
    };
    let (typed, encoded) = (me.call::<u32>(&pid, Act::Defer), me.call::<u8>(&pid, atom("defer")));
    let (typed, encoded, release) = tokio::join!(biased; typed, encoded, release);
    assert_eq!((typed?, encoded?, release?), (1, 2, 0));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_call_times_out_after_five_seconds_and_its_late_reply_is_discarded() -> Result<()> {
    let (mut me, start) = (attach(), Instant::now());
    let pid = me.start_link(puppet(&me, Act::Nothing)).await?;
    assert!(matches!(me.call::<u32>(&pid, Act::Sleep(6)).await, Err(CallError::Timeout)));
    assert_eq!(start.elapsed(), 5 * SECOND);
    let encoded = me.call_timeout::<u32>(&pid, atom("defer"), 2 * SECOND).await;
    assert!(matches!(encoded, Err(CallError::Timeout)));
    me.call::<u32>(&pid, Act::Release).await?;
    assert_eq!(me.call_timeout::<u32>(&pid, Act::Sleep(600), None).await?, 0);
    quiet(&mut me).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn each_call_of_a_process_has_its_own_timeout_whatever_came_before() -> Result<()> {
    let mut me = attach();
    let (pid, observer) = (me.start_link(puppet(&me, Act::Nothing)).await?, me.pid().clone());
    me.start_link(Start::process(async move |me| {
        let timed = async |act, limit| {
            let start = Instant::now();
            let answered = me.call_timeout::<u32>(&pid, act, limit * SECOND).await.is_ok();
            (answered, start.elapsed().as_secs())
        };
        let mut outcomes = Vec::new();
        for (act, limit) in [(Act::Nothing, 60), (Act::Defer, 2), (Act::Defer, 3)] {
            outcomes.push(timed(act, limit).await);
        }
        outcomes.extend([timed(Act::Nothing, 1).await, timed(Act::Sleep(4), 9).await]);
        outcomes.extend(<[_; 2]>::from(tokio::join!(timed(Act::Defer, 7), timed(Act::Defer, 1))));
        Ok(me.send(observer, outcomes)?)
    }))
    .await?;
    let expected = "[{true,0},{false,2},{false,3},{true,0},{true,4},{false,7},{false,1}]";
    assert_eq!(next(&mut me).await, expected);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_reply_counts_though_the_server_has_ended_before_it_is_read() -> Result<()> {
    let mut me = attach();
    let (pid, caller) = (me.start(puppet(&me, Act::Nothing)).await?, Process::clone(&me));
    let mut call = pin!(caller.call_timeout::<u32>(&pid, Act::Defer, None));
    assert!(timeout(SECOND, &mut call).await.is_err());
    me.call::<u32>(&pid, Act::Release).await?;
    kill(&mut me, &pid).await;
    assert_eq!(call.await?, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_caller_that_waits_hears_of_the_servers_exit() -> Result<()> {
    let me = attach();
    let pid = me.start(puppet(&me, Act::Nothing)).await?;
    let (waiting, _) =
        tokio::join!(biased; me.call::<u32>(&pid, Act::Defer), me.call::<u32>(&pid, Act::Fail));
    assert!(matches!(waiting, Err(CallError::Exit(reason)) if reason.is_atom("failed")));
    assert!(matches!(me.call::<u32>(&pid, Act::Nothing).await, Err(CallError::NoProc)));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn each_other_failure_has_its_own_error_and_otps_reason() -> Result<()> {
    let me = attach();
    let pid = me.start(puppet(&me, Act::Nothing)).await?;
    let reason = |result: Result<u32, CallError>| result.unwrap_err().reason().to_string();
    assert_eq!(reason(me.call("nobody", ()).await), "noproc");
    assert_eq!(reason(me.call(me.pid(), ()).await), "calling_self");
    let remote = Address::Remote(atom("server"), atom("a@b"));
    assert_eq!(reason(me.call(remote, ()).await), "{nodedown,a@b}");
    assert!(matches!(me.call::<u32>(&pid, f64::NAN).await, Err(CallError::Request(_))));
    assert!(matches!(me.call::<bool>(&pid, Act::Nothing).await, Err(CallError::Reply(_))));
    assert!(reason(me.call(&pid, 1).await).starts_with("{bad_message,"));

    let pid = me.start(puppet(&me, Act::Nothing)).await?;
    assert!(reason(me.call(&pid, Act::CallSelf).await).contains("cannot call itself"));
    Ok(())
}
