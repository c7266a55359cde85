//! The server `ledger`, which has work to do when it stops.

use std::time::Duration;

use erl_bridge::term::Binary;
use erl_bridge::{Atom, Context, Pid, Result, Server, Term};

/// In `terminate` it calls the observer, and sends it as many megabytes as that answers. When it
/// is dropped, it takes a moment and then writes a file.
pub(super) struct Ledger {
    observer: Pid,
    file: String,
}

impl Server for Ledger {
    type Arg = (Pid, String);
    type Call = ();
    type Reply = ();

    async fn init((observer, file): Self::Arg, cx: &mut Context<Self>) -> Result<Self> {
        cx.trap_exit(true);
        Ok(Self { observer, file })
    }

    async fn handle_call(&mut self, (): (), _: &mut Context<Self>) -> Result<()> {
        Ok(())
    }

    async fn terminate(&mut self, reason: &Term, cx: &mut Context<Self>) -> Result<()> {
        let question = (Atom::from("terminating"), reason.clone());
        let megabytes: u32 = cx.call(self.observer.clone(), question).await?;
        for number in 1..=megabytes {
            cx.send(&self.observer, (number, Binary::from(vec![7; 1 << 20])))?;
        }
        Ok(())
    }
}

impl Drop for Ledger {
    fn drop(&mut self) {
        std::thread::sleep(Duration::from_millis(200));
        let _ = std::fs::write(&self.file, "dropped");
    }
}
