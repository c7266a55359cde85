//! A C-node with a tree of its own, and no BEAM project around it.

use erl_bridge::{Child, Context, Library, Program, Result, Server, Start, Supervisor};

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

fn main() -> std::process::ExitCode {
    Program::new(Library::new("alone"))
        .root(|_node| {
            let tree = Supervisor::one_for_one().child(Child::server::<Counter>("counter", 0));
            Ok(Start::supervisor(tree).named("root"))
        })
        .run()
}
