use erl_bridge::prelude::*;
use serde::Deserialize;

pub struct Vault {
    code: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Call {
    Open(String),
}

impl Server for Vault {
    type Arg = String;
    type Call = Call;
    type Reply = bool;

    async fn init(code: String, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self { code })
    }

    async fn handle_call(&mut self, Call::Open(code): Call, _: &mut Context<Self>) -> Result<bool> {
        let opens = code == self.code;
        if !opens {
            tracing::warn!(length = code.len(), "a wrong code was tried");
        }
        Ok(opens)
    }

    fn last_message(&self, message: Term) -> Term {
        match message.tagged("open") {
            Some([_code]) => "open".into(),
            None => message,
        }
    }
}
