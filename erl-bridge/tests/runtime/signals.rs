//! Links, monitors and exit signals.

use erl_bridge::{Atom, Exit, Mailbox, Pid, Result, Start, Term};

use crate::support::*;

fn pair() -> (Mailbox, Mailbox) {
    let runtime = runtime();
    (runtime.attach(), runtime.attach())
}

/// What became of a process: its exit reason, the `'EXIT'` it got, or nothing.
async fn fate(process: &mut Mailbox) -> String {
    match tokio::time::timeout(AGES, process.recv()).await {
        Ok(Ok(message)) => {
            let (_, _, reason): (Atom, Pid, Term) = message.decode().unwrap();
            format!("is told {reason}")
        }
        Ok(Err(exit)) => format!("exits with {}", exit.reason()),
        Err(_) => "lives".into(),
    }
}

#[tokio::test(start_paused = true)]
async fn an_exit_signal_acts_as_in_erlang() {
    for (reason, trap, expected) in [
        ("normal", false, "lives"),
        ("normal", true, "is told normal"),
        ("oops", false, "exits with oops"),
        ("oops", true, "is told oops"),
        ("kill", false, "exits with killed"),
        ("kill", true, "exits with killed"),
    ] {
        let (me, mut other) = pair();
        other.trap_exit(trap);
        me.exit(other.pid(), reason);
        assert_eq!(fate(&mut other).await, expected, "{reason}, trapping: {trap}");
    }
    let mut me = attach();
    me.exit(me.pid(), "normal");
    assert_eq!(fate(&mut me).await, "exits with normal");
}

#[tokio::test(start_paused = true)]
async fn a_link_carries_an_exit_as_in_erlang() -> Result<()> {
    for (reason, trap, expected) in [
        ("normal", false, "lives"),
        ("normal", true, "is told normal"),
        ("oops", false, "exits with oops"),
        ("kill", false, "exits with kill"),
        ("kill", true, "is told kill"),
    ] {
        let mut me = attach();
        me.trap_exit(trap);
        let run = async move |mut it: Mailbox| {
            it.recv().await?;
            Err(Exit::new(reason).into())
        };
        let pid = me.start_link(Start::process(run)).await?;
        me.send(pid, 1)?;
        assert_eq!(fate(&mut me).await, expected, "{reason}, trapping: {trap}");
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_link_is_one_for_both_ends_however_often_it_is_made() {
    let (mut me, other) = pair();
    me.trap_exit(true);
    me.link(other.pid());
    me.link(other.pid());
    other.link(me.pid());
    drop(other);
    assert_eq!([fate(&mut me).await, fate(&mut me).await], ["is told normal", "lives"]);

    let (mut me, other) = pair();
    me.link(other.pid());
    other.unlink(me.pid());
    me.exit(other.pid(), "kill");
    assert_eq!(fate(&mut me).await, "lives");
    me.link(other.pid());
    assert_eq!(fate(&mut me).await, "exits with noproc");
}

#[tokio::test(start_paused = true)]
async fn a_long_chain_of_links_falls_without_a_deep_stack() {
    let runtime = runtime();
    let chain: Vec<_> = (0..50_000).map(|_| runtime.attach()).collect();
    chain.windows(2).for_each(|pair| pair[0].link(pair[1].pid()));
    chain[0].exit(chain[0].pid(), "oops");
    assert!(chain.iter().all(|process| !process.is_alive()));
}

#[tokio::test(start_paused = true)]
async fn each_monitor_fires_once_after_the_links_exit() {
    let (mut me, other) = pair();
    me.trap_exit(true);
    me.link(other.pid());
    let monitors = [me.monitor(other.pid()), me.monitor(other.pid())];
    me.exit(other.pid(), "oops");
    assert_eq!(fate(&mut me).await, "is told oops");
    let downs = [next(&mut me).await, next(&mut me).await];
    for monitor in monitors {
        assert!(downs.contains(&format!("{{'DOWN',{monitor},process,{},oops}}", other.pid())));
    }
    quiet(&mut me).await;
    let late = me.monitor(other.pid());
    assert_eq!(down(&mut me, &late).await, "noproc");
}

#[tokio::test(start_paused = true)]
async fn a_monitor_by_name_reports_the_name() -> Result<()> {
    let (mut me, other) = pair();
    other.register("other").await?;
    let object = term((atom("other"), me.pid().node()));
    let monitor = me.monitor("other");
    drop(other);
    assert_eq!(next(&mut me).await, format!("{{'DOWN',{monitor},process,{object},normal}}"));
    let monitor = me.monitor("other");
    assert_eq!(next(&mut me).await, format!("{{'DOWN',{monitor},process,{object},noproc}}"));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn demonitor_also_removes_a_down_that_has_come() -> Result<()> {
    let (mut me, other) = pair();
    let [before, after] = [me.monitor(other.pid()), me.monitor(other.pid())];
    me.demonitor(&before);
    other.send(me.pid(), 1)?;
    drop(other);
    me.demonitor(&after);
    assert_eq!(next(&mut me).await, "1");
    quiet(&mut me).await;
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_killed_process_is_dropped_with_what_it_holds() -> Result<()> {
    let (mut me, (value, dropped)) = (attach(), witness());
    let pid = me.start(Start::process(|_| hold(value))).await?;
    kill(&mut me, &pid).await;
    dropped.await;
    Ok(())
}
