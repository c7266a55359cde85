//! Replies, at once and deferred, and each `CallError`.

use erl_bridge::process::{Address, CallError};
use erl_bridge::{Result, Term};
use tokio::time::{Instant, sleep};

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
