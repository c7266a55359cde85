//! What a generated Rust client holds.

use std::time::Duration;

use serde::{Serialize, de::DeserializeOwned};

use super::refusal::Refusal;
use crate::process::{Address, CallError, Process};
use crate::term::{DecodeError, EncodeError, Term};

#[derive(Debug, Clone)]
pub struct Client {
    caller: Process,
    server: Address,
    timeout: Option<Duration>,
}

impl Client {
    pub fn new(caller: &Process, server: Address) -> Self {
        Self { caller: caller.clone(), server, timeout: Some(Duration::from_secs(5)) }
    }

    pub fn with_timeout(&self, timeout: Option<Duration>) -> Self {
        Self { timeout, ..self.clone() }
    }

    pub fn cast(&self, request: impl Serialize) -> Result<(), EncodeError> {
        self.caller.cast(self.server.clone(), request)
    }

    pub async fn call<R: DeserializeOwned>(
        &self,
        request: Result<Term, EncodeError>,
    ) -> Result<R, CallError> {
        let request = request.map_err(CallError::Request)?;
        let reply: Term =
            self.caller.call_timeout(self.server.clone(), request, self.timeout).await?;
        match Refusal::in_reply(&reply) {
            Some(why) => {
                Err(DecodeError::new(format_args!("the server refused the call with {why}")))
            }
            None => reply.decode(),
        }
        .map_err(CallError::Reply)
    }
}
