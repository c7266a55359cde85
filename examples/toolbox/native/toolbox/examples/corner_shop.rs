//! A shop that takes five orders, crashes and reopens, in a program with no BEAM. Its count is
//! kept in an agent, which the supervisor starts first and so does not restart with it.

use std::time::Duration;

use erl_bridge::anyhow::ensure;
use erl_bridge::{Agent, Child, Context, Pid, Result, Runtime, Server, Start, Supervisor};

struct Shop {
    today: u32,
}

impl Server for Shop {
    type Arg = Pid;
    type Call = String;
    type Reply = String;

    async fn init(street: Pid, cx: &mut Context<Self>) -> Result<Self> {
        let total = Agent::<u32>::new(cx, "orders").get(|total| *total).await?;
        cx.send(street, format!("open, with {total} orders so far"))?;
        Ok(Self { today: 0 })
    }

    async fn handle_call(&mut self, item: String, cx: &mut Context<Self>) -> Result<String> {
        ensure!(self.today < 5, "the shopkeeper is exhausted");
        self.today += 1;
        let count = |total: &mut u32| {
            *total += 1;
            *total
        };
        let number = Agent::new(cx, "orders").get_and_update(count).await?;
        Ok(format!("order {number}: {item}"))
    }
}

async fn trade(items: &[&str]) -> Result<Vec<String>> {
    let mut me = Runtime::new()?.attach();
    let tree = Supervisor::rest_for_one()
        .intensity(10, Duration::from_secs(5))
        .child(Child::agent("orders", || 0_u32).named("orders"))
        .child(Child::server::<Shop>("shop", me.pid().clone()).named("shop"));
    me.start_link(Start::supervisor(tree)).await?;

    let mut diary = vec![me.recv().await?.decode()?];
    for item in items {
        loop {
            match me.call("shop", item.to_string()).await {
                Ok(receipt) => break diary.push(receipt),
                Err(crash) => diary.extend([crash.to_string(), me.recv().await?.decode()?]),
            }
        }
    }
    Ok(diary)
}

#[tokio::main]
async fn main() -> Result<()> {
    let diary = trade(&["tea", "jam", "bread", "milk", "eggs", "soap", "rice"]).await?;
    println!("{}", diary.join("\n"));
    Ok(())
}

#[tokio::test]
async fn the_shop_reopens_after_five_orders_and_keeps_its_count() -> Result<()> {
    let diary = trade(&["tea"; 6]).await?;
    assert_eq!(diary[..2], ["open, with 0 orders so far", "order 1: tea"]);
    assert!(diary[6].contains("the shopkeeper is exhausted"), "{diary:?}");
    assert_eq!(diary[7..], ["open, with 5 orders so far", "order 6: tea"]);
    Ok(())
}
