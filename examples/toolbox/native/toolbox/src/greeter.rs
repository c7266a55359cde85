use erl_bridge::{Context, Result, Server, Term};
use serde::Deserialize;

pub struct Greeter {
    name: String,
    greeting: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Call {
    Greet,
    Leave,
}

impl Server for Greeter {
    type Arg = String;
    type Call = Call;
    type Reply = String;

    /// The starter need not wait for the greeting, and no caller can come before it.
    async fn init(name: String, cx: &mut Context<Self>) -> Result<Self> {
        cx.continue_with("rehearse");
        Ok(Self { name, greeting: String::new() })
    }

    async fn handle_continue(&mut self, _: Term, _: &mut Context<Self>) -> Result<()> {
        self.greeting = format!("Hello, I am {}", self.name);
        Ok(())
    }

    async fn handle_call(&mut self, call: Call, cx: &mut Context<Self>) -> Result<String> {
        match call {
            Call::Greet => Ok(self.greeting.clone()),
            Call::Leave => {
                cx.stop("normal");
                Ok("Goodbye".into())
            }
        }
    }
}
