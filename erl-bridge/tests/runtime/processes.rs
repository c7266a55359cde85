//! Mailboxes, names and starts.

use erl_bridge::anyhow::anyhow;
use erl_bridge::process::{Name, RegisterError, StartError};
use erl_bridge::{Exit, Mailbox, Pid, Process, Result, Runtime, Start};
use tokio::time::timeout;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn messages_of_one_sender_keep_their_order_and_come_before_its_exit() -> Result<()> {
    let mut me = Runtime::new()?.attach();
    me.trap_exit(true);
    for sender in 0..4_usize {
        let to = me.pid().clone();
        let run = async move |it: Mailbox| {
            Ok((0..2000_u32).try_for_each(|n| it.send(&to, (sender, n, it.pid())))?)
        };
        me.start_link(Start::process(run)).await?;
    }
    let (mut expected, mut finished, mut exits) = ([0; 4], Vec::new(), 0);
    while exits < 4 {
        let message = me.recv().await?;
        if let Ok((sender, n, pid)) = message.decode::<(usize, u32, Pid)>() {
            assert_eq!(n, expected[sender]);
            expected[sender] += 1;
            finished.extend((n == 1999).then(|| format!("{{'EXIT',{pid},normal}}")));
        } else {
            assert!(finished.contains(&message.to_string()), "{message}");
            exits += 1;
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_receive_that_times_out_loses_nothing() -> Result<()> {
    let mut me = attach();
    me.send_after(2 * SECOND, me.pid(), 1)?;
    assert!(timeout(SECOND, me.recv()).await.is_err());
    assert_eq!(next(&mut me).await, "1");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_message_to_nobody_is_dropped_and_one_that_is_no_term_is_an_error() -> Result<()> {
    let mut me = attach();
    let dead = me.start(idle()).await?;
    kill(&mut me, &dead).await;
    me.send(dead, 1)?;
    me.send("nobody", 1)?;
    assert!(me.send(me.pid(), f64::NAN).is_err());
    quiet(&mut me).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_process_that_has_ended_does_nothing() -> Result<()> {
    let runtime = runtime();
    let (mut me, mut other) = (runtime.attach(), runtime.attach());
    me.exit(other.pid(), "oops");
    assert_eq!(other.recv().await, Err(Exit::new("oops")));
    other.send(me.pid(), 1)?;
    other.exit(me.pid(), "kill");
    assert!(other.register("name").await.is_err());
    assert_eq!(other.start(idle()).await, Err(StartError::Failed("oops".into())));
    quiet(&mut me).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_name_has_one_holder_and_is_free_when_that_has_ended() -> Result<()> {
    for name in [Name::from("local"), Name::Global(term(("any", 1)))] {
        let mut me = attach();
        let holder = me.start(idle().named(name.clone())).await?;
        assert_eq!(me.whereis(name.clone()).await, Some(holder.clone()));
        assert_eq!(me.register(name.clone()).await, Err(RegisterError::Taken(holder.clone())));
        let twin = me.start_link(idle().named(name.clone())).await;
        assert_eq!(twin, Err(StartError::AlreadyStarted(holder.clone())));

        kill(&mut me, &holder).await;
        assert_eq!(me.whereis(name.clone()).await, None);
        me.register(name.clone()).await?;
        me.send(name, 1)?;
        assert_eq!(next(&mut me).await, "1");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_process_has_one_local_name_and_no_name_that_only_a_beam_keeps() -> Result<()> {
    let me = attach();
    me.register("first").await?;
    for name in [Name::from("second"), Name::Via(atom("Elixir.Registry"), term(1))] {
        assert_eq!(me.register(name.clone()).await, Err(RegisterError::Unavailable(name)));
    }
    me.register(Name::Via(atom("global"), term(1))).await?;
    assert_eq!(me.whereis(Name::Global(term(1))).await.as_ref(), Some(me.pid()));
    assert_eq!(attach().whereis("first").await, None);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_process_exits_as_its_function_returns() -> Result<()> {
    let mut me = attach();
    me.trap_exit(true);
    for (start, reason) in [
        (Start::process(async |_| Ok(())), "normal}"),
        (Start::process(async |_| Err(Exit::new(7).into())), "7}"),
        (
            Start::process(async |_| Err(anyhow!("cause").context("effect"))),
            r#"{rust_error,[<<"effect">>,<<"cause">>]}}"#,
        ),
        (
            Start::process(async |_| panic!("boom")),
            r#"{{panic,<<"boom">>},[{process,run,1,[{file,"#,
        ),
    ] {
        let pid = me.start_link(start).await?;
        let exit = next(&mut me).await;
        assert!(exit.starts_with(&format!("{{'EXIT',{pid},{reason}")), "{exit}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn current_is_the_process_whose_code_runs() -> Result<()> {
    let mut me = attach();
    let to = me.pid().clone();
    let pid = me.start(Start::process(async |_| Ok(current().send(to, current().pid())?))).await?;
    assert_eq!(receive(&mut me).await, pid.into());
    assert!(Process::current().is_none());
    Ok(())
}
