//! The macros, with no BEAM: the typed client, and forms that must compile.

use std::cell::RefCell;
use std::sync::Barrier;
use std::thread::{self, ThreadId};
use std::time::Duration;

use erl_bridge::process::CallError;
use erl_bridge::{Answer, Child, Context, Handle, Result, Runtime, Start, Supervisor};

/// It is `Send` and not `Sync`.
struct Words(RefCell<Vec<String>>);

/// It goes only one way, so the client can send it and cannot read it.
#[derive(serde::Serialize)]
struct Summary(usize);

struct Draft(String);

#[erl_bridge::handle]
impl Draft {}

#[erl_bridge::server]
impl Words {
    async fn init(first: &str, second: String, _: &mut Context<Self>) -> Result<Self> {
        Ok(Self(vec![first.into(), second].into()))
    }

    pub async fn push(&mut self, word: &str, bytes: &[u8]) -> usize {
        tokio::task::yield_now().await;
        self.0.get_mut().push(format!("{word}{}", bytes.len()));
        self.0.get_mut().len()
    }

    pub fn r#last(&mut self) -> Result<Option<&str>> {
        Ok(self.0.get_mut().last().map(String::as_str))
    }

    pub fn summary(&self, (_, _): (u8, u8)) -> Summary {
        Summary(self.0.borrow().len())
    }

    pub fn draft(&self) -> Handle<Draft> {
        Handle::new(Draft(self.0.borrow().join(" ")))
    }

    pub fn never(&self) -> Answer<()> {
        Answer::Later
    }

    #[cfg(any())]
    pub fn absent(&self, missing: NoSuchType) {}
}

#[tokio::test]
async fn the_client_calls_a_supervised_server_with_borrowed_arguments() -> Result<()> {
    let me = Runtime::new()?.attach();
    let child = Child::server::<Words>("words", ("a".into(), "b".into())).named("words");
    me.start_link(Start::supervisor(Supervisor::one_for_one().child(child))).await?;
    let words = WordsClient::new(&me, "words");
    assert_eq!(words.push("c", &[0, 0]).await?, 3);
    assert_eq!(words.last().await?.as_deref(), Some("c2"));
    assert_eq!(words.draft().await?.take()?.0, "a b c2");
    let late = words.with_timeout(Duration::from_millis(1)).never().await;
    assert!(matches!(late, Err(CallError::Timeout)));
    Ok(())
}

struct Meeting {
    both: Barrier,
    home: ThreadId,
}

#[erl_bridge::server(thread)]
impl Meeting {
    fn init() -> Self {
        Self { both: Barrier::new(2), home: thread::current().id() }
    }

    #[concurrent]
    pub fn meet(&self) -> bool {
        self.both.wait().is_leader()
    }

    pub fn is_home(&mut self) -> bool {
        thread::current().id() == self.home
    }
}

#[tokio::test]
async fn a_server_with_a_thread_runs_concurrent_calls_beside_it() -> Result<()> {
    let me = Runtime::new()?.attach();
    let meeting = MeetingClient::new(&me, me.start_link(Start::server::<Meeting>(())).await?);
    let (first, second, is_home) =
        tokio::try_join!(meeting.meet(), meeting.meet(), meeting.is_home())?;
    assert!(first != second && is_home);
    Ok(())
}
