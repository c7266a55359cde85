//! The probe's tasks.

use std::time::Duration;

use erl_bridge::{Exit, Library, Result, Term};

pub(crate) fn export(library: Library) -> Library {
    library
        .task("echo", async |term: Term| Ok(term))
        .task("sleep", sleep)
        .task("fail", async |reason: Term| Result::<()>::Err(Exit::new(reason).into()))
        .task("crash", crash)
}

async fn sleep(ms: u64) -> Result<()> {
    tokio::time::sleep(Duration::from_millis(ms)).await;
    Ok(())
}

async fn crash() -> Result<()> {
    panic!("probe panicked")
}
