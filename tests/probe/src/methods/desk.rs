//! A server that uses what a context offers besides calls.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{self, Poll};
use std::time::Duration;

use erl_bridge::anyhow::{self, Context as _};
use erl_bridge::prelude::*;
use erl_bridge::process::Source;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

use super::Witness;

pub(super) fn pair(observer: Pid) -> Result<Supervisor> {
    let desk = |id: &'static str| Child::server::<Desk>(id, observer.clone());
    let once = Child::once(
        "once",
        Start::process(async |mut mailbox| Ok(mailbox.recv().await.map(drop)?)),
    );
    Ok(Supervisor::one_for_one().child(desk("left")).child(desk("right")).child(once))
}

pub(super) struct Desk {
    observer: Pid,
    queue: VecDeque<i64>,
    read: Arc<AtomicUsize>,
}

/// It is always ready, and panics at its limit.
struct Numbers(u64, u64);

impl futures_core::Stream for Numbers {
    type Item = u64;

    fn poll_next(mut self: Pin<&mut Self>, _: &mut task::Context<'_>) -> Poll<Option<u64>> {
        assert!(self.0 < self.1, "as asked");
        self.0 += 1;
        Poll::Ready(Some(self.0))
    }
}

fn caller(cx: &Context<Desk>) -> Result<Pid> {
    Ok(cx.caller().context("no call")?.pid().clone())
}

#[erl_bridge::server]
impl Desk {
    fn init(observer: Pid) -> Self {
        Self { observer, queue: VecDeque::new(), read: Arc::default() }
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        if message.is_atom("number") {
            self.queue = cx.received::<u64>().map(|n| n as i64).into_iter().collect();
            return Ok(());
        }
        match message.is_atom("accepted").then(|| cx.received::<TcpStream>()).flatten() {
            Some(mut socket) => Ok(socket.write_all(b"hello").await?),
            None => Ok(cx.send(&self.observer, (Atom::from("info"), message))?),
        }
    }

    pub fn idle(&self, milliseconds: Option<u64>, cx: &mut Context<Self>) {
        cx.idle_timeout(milliseconds.map(Duration::from_millis));
    }

    pub fn start_timers(
        &self,
        timers: Vec<(Term, u64, Term)>,
        cx: &mut Context<Self>,
    ) -> Result<()> {
        for (name, milliseconds, message) in timers {
            cx.start_timer(name, Duration::from_millis(milliseconds), message)?;
        }
        Ok(())
    }

    pub async fn cancel_when_due(
        &self,
        name: Term,
        cx: &mut Context<Self>,
    ) -> Result<(bool, bool)> {
        cx.start_timer(name.clone(), Duration::ZERO, &name)?;
        tokio::time::sleep(Duration::from_millis(20)).await;
        Ok((cx.cancel_timer(name.clone()), cx.cancel_timer(name)))
    }

    /// Accepts one connection, and returns the port.
    pub async fn listen(&self, cx: &mut Context<Self>) -> Result<u16> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let port = listener.local_addr()?.port();
        let sockets = cx.channel("accepted", 1);
        cx.spawn(async move { Ok(sockets.send(listener.accept().await?.0).await?) });
        Ok(port)
    }

    pub fn attach(&self, limit: u64, cx: &mut Context<Self>) {
        cx.attach("number", Numbers(0, limit));
    }

    pub fn push(&mut self, items: Vec<i64>) {
        self.queue.extend(items);
    }

    /// Waits until there are `least` items, and takes one.
    #[cancellable]
    pub fn pop(&mut self, least: usize, cx: &mut Context<Self>) -> Answer<Option<i64>> {
        if self.queue.len() < least {
            return cx.postpone();
        }
        Answer::Now(self.queue.pop_front())
    }

    pub fn forget(&self, answers: bool, cx: &Context<Self>) -> Answer<()> {
        drop(cx.caller());
        if answers { Answer::Now(()) } else { Answer::Later }
    }

    pub async fn sibling(&self, id: Atom, cx: &Context<Self>) -> Result<Option<Pid>> {
        Ok(cx.sibling(id).await?)
    }

    pub async fn count(&self, key: u64, cx: &Context<Self>) -> Result<Pid> {
        let process = Process::clone(cx);
        let produce = async move |mut sink: erl_bridge::process::Sink<u64>| {
            let job = move || {
                let _running = Witness::new(key, "thread");
                (1..).try_for_each(|n| sink.blocking_send(n))
            };
            process.blocking(job).await
        };
        Ok(cx.stream(&caller(cx)?, produce).await?)
    }

    /// Counts bytes, until it has `most`. It passes the gate first, if there is one.
    pub async fn upload(
        &self,
        key: u64,
        most: usize,
        gate: Option<Pid>,
        cx: &Context<Self>,
    ) -> Result<Pid> {
        let process = Process::clone(cx);
        let read = self.read.clone();
        let consume = async move |mut chunks: Source<Binary>| {
            let mut witness = Witness::new(key, "given up");
            if let Some(gate) = gate {
                process.call_timeout::<Term>(gate, Atom::from("pass"), None).await?;
            }
            while let Some(chunk) = chunks.recv().await? {
                anyhow::ensure!(!chunk.is_empty(), "as asked");
                if read.fetch_add(chunk.len(), SeqCst) + chunk.len() >= most {
                    break;
                }
            }
            witness.note = "ended".into();
            Ok(read.load(SeqCst))
        };
        Ok(cx.collect(&caller(cx)?, consume).await?)
    }

    pub fn bytes_read(&self) -> usize {
        self.read.load(SeqCst)
    }
}
