//! The Rust code of docs/supervision.md.

use std::time::Duration;

use erl_bridge::supervisor::{Backoff, Client, DynamicClient, DynamicSupervisor, Restart};
use erl_bridge::{Child, Context, Result, Runtime, Server, Start, Supervisor};

struct Counter(i64);

impl Server for Counter {
    type Arg = i64;
    type Call = ();
    type Reply = i64;

    async fn init(start: i64, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(start))
    }

    async fn handle_call(&mut self, (): (), _: &mut Context<Self>) -> Result<i64> {
        self.0 += 1;
        Ok(self.0)
    }
}

fn shop() -> Supervisor {
    let backoff = Backoff::new(Duration::from_secs(60), Duration::from_secs(3600));
    let tills = Supervisor::one_for_one().children(Child::server::<Counter>("till", 0).copies(4));
    let visits = DynamicSupervisor::new().max_children(1000);
    Supervisor::rest_for_one()
        .intensity(3, Duration::from_secs(5))
        .child(Child::server::<Counter>("stock", 10).named("stock").backoff(backoff))
        .child(Child::supervisor("tills", tills))
        .child(Child::dynamic_supervisor("visits", visits).named("visits"))
}

#[tokio::test(start_paused = true)]
async fn the_shop_reopens_within_two_minutes() -> Result<()> {
    let me = Runtime::confined_to(tokio::runtime::Handle::current()).attach();
    let shop = Client::new(&me, me.start_link(Start::supervisor(shop())).await?);

    me.exit(&me.whereis("stock").await.unwrap(), "kill");
    tokio::time::sleep(Duration::from_secs(59)).await;
    assert_eq!(shop.count_children().await?.active, 0);
    tokio::time::sleep(Duration::from_secs(62)).await;
    assert_eq!(shop.count_children().await?.active, 3);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_visit_comes_and_goes() -> Result<()> {
    let me = Runtime::confined_to(tokio::runtime::Handle::current()).attach();
    me.start_link(Start::supervisor(shop())).await?;

    let visits = DynamicClient::new(&me, "visits");
    let visit = Child::server::<Counter>("visit", 0).restart(Restart::Transient);
    let pid = visits.start_child(visit).await?.expect("it does not ignore its start");
    assert_eq!(me.call::<i64>(&pid, ()).await?, 1);
    visits.terminate_child(&pid).await?;
    assert_eq!(visits.which_children().await?, []);
    Ok(())
}
