//! A tree with no BEAM, and its tests.

use std::time::Duration;

use erl_bridge::prelude::*;
use erl_bridge::supervisor::{Backoff, Client, DynamicClient, Restart};
use erl_bridge::{Agent, DynamicSupervisor, Registry, Runtime};

struct Counter(i64);

#[erl_bridge::server]
impl Counter {
    fn init(start: i64) -> Self {
        Self(start)
    }

    pub fn add(&mut self, n: i64) -> i64 {
        self.0 += n;
        self.0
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

async fn count_a_visit(me: &Process) -> Result<i64> {
    let visits = DynamicClient::new(me, "visits");
    let visit = Child::server::<Counter>("visit", 0).restart(Restart::Transient);
    let pid = visits.start_child(visit).await?.expect("a counter does not ignore its start");
    let count = CounterClient::new(me, &pid).add(1).await?;
    visits.terminate_child(&pid).await?;
    Ok(count)
}

async fn fill_a_cart(me: &Process, carts: &Registry, customer: u64) -> Result<usize> {
    let name = carts.name(Term::encode(customer)?);
    me.start_link(Start::agent(Vec::<&str>::new).named(name.clone())).await?;
    let cart = Agent::<Vec<&str>>::new(me, name);
    cart.update(|items| items.push("tea")).await?;
    Ok(cart.get(Vec::len).await?)
}

#[tokio::test]
async fn the_shop_counts_its_stock() -> Result<()> {
    let me = Runtime::new()?.attach();
    me.start_link(Start::supervisor(shop())).await?;
    assert_eq!(CounterClient::new(&me, "stock").add(5).await?, 15);
    Ok(())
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
    assert_eq!(count_a_visit(&me).await?, 1);
    assert_eq!(DynamicClient::new(&me, "visits").which_children().await?, []);
    Ok(())
}

#[tokio::test]
async fn a_customer_has_one_cart() -> Result<()> {
    let me = Runtime::new()?.attach();
    let carts = Registry::unique();
    assert_eq!(fill_a_cart(&me, &carts, 7).await?, 1);
    assert!(fill_a_cart(&me, &carts, 7).await.is_err());
    Ok(())
}
