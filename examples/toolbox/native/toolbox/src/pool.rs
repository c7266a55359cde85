use std::time::Duration;

use erl_bridge::{Child, Context, Result, Server, Supervisor};
use serde::Deserialize;

pub fn counters(size: usize) -> Result<Supervisor> {
    let counters = Child::server::<Counter>("counter", 0).copies(size);
    Ok(Supervisor::one_for_one().intensity(1, Duration::from_secs(60)).children(counters))
}

struct Counter(i64);

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Call {
    Add(i64),
}

impl Server for Counter {
    type Arg = i64;
    type Call = Call;
    type Reply = i64;

    async fn init(start: i64, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(start))
    }

    async fn handle_call(&mut self, Call::Add(n): Call, _: &mut Context<Self>) -> Result<i64> {
        self.0 += n;
        Ok(self.0)
    }
}
