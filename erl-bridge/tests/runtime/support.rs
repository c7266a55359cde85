//! What the suites share.

use std::time::Duration;

use erl_bridge::{Atom, Mailbox, Pid, Process, Reference, Runtime, Start, Term};
use serde::Serialize;
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::time::timeout;

pub(crate) const SECOND: Duration = Duration::from_secs(1);

/// Under a paused clock, a wait this long ends when nothing else can happen.
pub(crate) const AGES: Duration = Duration::from_secs(120);

pub(crate) fn runtime() -> Runtime {
    Runtime::confined_to(Handle::current())
}

pub(crate) fn attach() -> Mailbox {
    runtime().attach()
}

pub(crate) fn atom(text: &'static str) -> Atom {
    text.into()
}

pub(crate) fn term(value: impl Serialize) -> Term {
    Term::encode(value).unwrap()
}

pub(crate) fn current() -> Process {
    Process::current().unwrap()
}

pub(crate) fn idle() -> Start {
    Start::process(|_| std::future::pending())
}

/// The next message, in Erlang's syntax.
pub(crate) async fn next(me: &mut Mailbox) -> String {
    receive(me).await.to_string()
}

pub(crate) async fn receive(me: &mut Mailbox) -> Term {
    timeout(AGES, me.recv()).await.expect("no message came").unwrap()
}

pub(crate) async fn quiet(me: &mut Mailbox) {
    let message = timeout(AGES, me.recv()).await;
    assert!(message.is_err(), "unexpected: {message:?}");
}

/// The reason in the next message, which is this monitor's `'DOWN'`.
pub(crate) async fn down(me: &mut Mailbox, monitor: &Reference) -> String {
    let (tag, found, _, _, reason): (Atom, Reference, Atom, Term, Term) =
        receive(me).await.decode().unwrap();
    assert_eq!((tag.as_str(), &found), ("DOWN", monitor));
    reason.to_string()
}

/// Ends a process and waits for that.
pub(crate) async fn kill(me: &mut Mailbox, pid: &Pid) {
    let monitor = me.monitor(pid);
    me.exit(pid, "kill");
    assert_eq!(down(me, &monitor).await, "killed");
}

/// A value, and a future that ends when it has been dropped.
pub(crate) fn witness() -> (impl Send + Sync + 'static, impl Future<Output = ()>) {
    let (value, dropped) = oneshot::channel::<()>();
    (value, async { assert!(timeout(AGES, dropped).await.is_ok(), "it was not dropped") })
}

/// Holds the value for ever.
pub(crate) async fn hold<T>(value: impl Send) -> erl_bridge::Result<T> {
    let _value = value;
    std::future::pending().await
}

/// Sends a system message as `sys` does, and returns the reply.
pub(crate) async fn system(me: &mut Mailbox, server: &Pid, request: impl Serialize) -> String {
    me.send(server, (atom("system"), (me.pid(), 0), request)).unwrap();
    receive(me).await.decode::<(u8, Term)>().unwrap().1.to_string()
}
