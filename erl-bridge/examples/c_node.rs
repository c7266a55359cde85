//! A C-node with a tree of its own and two tasks. The manual's page on C-nodes walks through it.
//!
//! `cargo run -p erl-bridge --example c_node -- node --name rust --connect shop`

use std::process::ExitCode;
use std::time::Duration;

use erl_bridge::anyhow::Context as _;
use erl_bridge::{Atom, Child, Context, Library, Mfa, Process, Program, Result};
use erl_bridge::{Server, Start, Supervisor};

struct Counter(i64);

#[derive(serde::Deserialize)]
#[serde(rename_all = "snake_case")]
enum Call {
    Get,
    Add(i64),
}

impl Server for Counter {
    type Arg = i64;
    type Call = Call;
    type Reply = i64;

    async fn init(start: i64, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(start))
    }

    async fn handle_call(&mut self, call: Call, _: &mut Context<Self>) -> Result<i64> {
        if let Call::Add(n) = call {
            self.0 += n;
        }
        Ok(self.0)
    }
}

async fn shout(text: String) -> Result<String> {
    Ok(text.to_uppercase())
}

async fn elixir_version(node: Atom) -> Result<String> {
    let me = Process::current().context("a task is a process")?;
    let version = Mfa::new("Elixir.System", "version", ());
    Ok(me.erpc(node, version, Duration::from_secs(5)).await?)
}

fn main() -> ExitCode {
    let library = Library::new("demo").task("shout", shout).task("elixir_version", elixir_version);
    Program::new(library)
        .root(|_node| {
            let counter = Child::server::<Counter>("counter", 0).named("counter");
            Ok(Start::supervisor(Supervisor::one_for_one().child(counter)).named("root"))
        })
        .run()
}
