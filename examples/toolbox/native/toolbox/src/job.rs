use std::time::Duration;

use erl_bridge::task::{self, Task};
use erl_bridge::{Context, Mfa, Result, Server, Term};
use serde::{Deserialize, Serialize};

/// Calls a BEAM function again and again, with a pause after each run.
#[derive(Deserialize)]
pub struct Job {
    every_ms: u64,
    fun: Term,
    #[serde(skip)]
    runs: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Info {
    Due,
}

impl Job {
    fn wait(&self, cx: &Context<Self>) -> Result<()> {
        cx.send_after(Duration::from_millis(self.every_ms), cx.pid(), Info::Due)?;
        Ok(())
    }
}

impl Server for Job {
    type Arg = Self;
    type Call = ();
    type Reply = u64;

    async fn init(job: Self, cx: &mut Context<Self>) -> Result<Self> {
        job.wait(cx)?;
        Ok(job)
    }

    async fn handle_call(&mut self, (): (), _: &mut Context<Self>) -> Result<u64> {
        Ok(self.runs)
    }

    /// The run is a linked task, so cancelling the job ends it too.
    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        let Info::Due = message.decode()?;
        self.runs += 1;
        let apply = Mfa::new("erlang", "apply", (&self.fun, vec![self.runs]));
        let run = task::Job::<Term>::beam(cx.pid().node(), apply);
        Task::spawn(cx, run).await?.join_timeout(None).await?;
        self.wait(cx)
    }
}
