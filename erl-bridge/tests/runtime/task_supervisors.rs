use erl_bridge::supervisor::{ClientError, Restart, Shutdown};
use erl_bridge::task::{Client, TaskError, TaskSupervisor};
use erl_bridge::{Child, Exit, Mailbox, Result, Start, Supervisor};
use tokio::time::{Instant, sleep};

use crate::support::*;

async fn start(me: &Mailbox, supervisor: TaskSupervisor) -> Result<Client> {
    let tasks = Child::task_supervisor("tasks", supervisor).named("tasks");
    me.start_link(Start::supervisor(Supervisor::one_for_one().child(tasks))).await?;
    Ok(Client::new(me, "tasks"))
}

async fn fail() -> Result<()> {
    Err(Exit::new("oops").into())
}

#[tokio::test(start_paused = true)]
async fn a_task_is_a_child_until_it_ends() -> Result<()> {
    let me = attach();
    let tasks = start(&me, TaskSupervisor::new()).await?;
    let job = async {
        sleep(SECOND).await;
        Ok(1)
    };
    let task = tasks.spawn(job).await?;
    assert_eq!(tasks.children().await?, [task.pid().clone()]);
    assert_eq!(task.join().await?, 1);
    assert_eq!(tasks.children().await?, []);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_awaited_task_is_never_restarted_and_only_a_link_ends_its_owner() -> Result<()> {
    let runtime = runtime();
    let (me, owner) = (runtime.attach(), runtime.attach());
    let tasks = start(&me, TaskSupervisor::new().restart(Restart::Permanent)).await?;
    let owners = Client::new(&owner, "tasks");
    let outcome = owners.spawn_nolink(fail()).await?.join().await;
    assert_eq!((outcome, owner.is_alive()), (Err(TaskError::Exit("oops".into())), true));

    let survivor = owners.spawn_nolink(hold::<()>(())).await?;
    let _ = owners.spawn(fail()).await;
    sleep(SECOND).await;
    assert!(!owner.is_alive());
    assert_eq!(tasks.children().await?, [survivor.pid().clone()]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn start_child_has_the_supervisors_restart_and_limit() -> Result<()> {
    let mut me = attach();
    me.trap_exit(true);
    let supervisor = TaskSupervisor::new().restart(Restart::Transient).intensity(2, 60 * SECOND);
    let pid = me.start_link(Start::task_supervisor(supervisor)).await?;
    let observer = me.pid().clone();
    let make = move || {
        current().send(&observer, atom("started")).unwrap();
        fail()
    };
    Client::new(&me, &pid).start_child(make).await?;
    for _ in 0..3 {
        assert_eq!(next(&mut me).await, "started");
    }
    assert_eq!(next(&mut me).await, format!("{{'EXIT',{pid},shutdown}}"));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_full_supervisor_refuses_a_job_and_terminate_child_makes_room() -> Result<()> {
    let me = attach();
    let supervisor = TaskSupervisor::new().max_children(1).shutdown(Shutdown::Timeout(2 * SECOND));
    let tasks = start(&me, supervisor).await?;
    let stubborn = tasks
        .start_child(|| {
            current().trap_exit(true);
            hold::<()>(())
        })
        .await?;

    let (value, dropped) = witness();
    let refusal = tasks.spawn(hold::<()>(value)).await.unwrap_err();
    assert!(matches!(&refusal, ClientError::Refused(why) if why.is_atom("max_children")));
    dropped.await;

    let start = Instant::now();
    tasks.terminate_child(&stubborn).await?;
    assert_eq!(start.elapsed(), 2 * SECOND);
    assert_eq!(tasks.spawn(async { Ok(1) }).await?.join().await?, 1);
    Ok(())
}
