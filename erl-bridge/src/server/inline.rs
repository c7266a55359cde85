//! A waiting server takes an [`InlineCall`].
//!
//! This is one turn of the loop in `run`, for a call that needs neither the mailbox nor the outbox.
//! Whatever else happens, such as an `await` or a failure, goes on in that loop.

use std::task::{self, Poll};

use anyhow::Context as _;

use super::Server;
use super::run::{HANDLE_CALL, NOT_ENCODED, Running};
use super::sealed::Reply as _;
use crate::process::cell::Payload;
use crate::process::kernel::inline_call::{InlineCall, Progress, Reply};
use crate::process::kernel::life::{Life, Waiting};
use crate::process::kernel::reply_to::{ProxyCall, ReplyTo};
use crate::process::panic::{attempt, attempt_now};
use crate::process::sched::stack;
use crate::term::Term;

impl<S: Server> Waiting for Running<S> {
    fn wake(self: Box<Self>) -> Life {
        Life::running(self.serve())
    }

    fn call(
        self: Box<Self>,
        life: &mut Life,
        call: &mut InlineCall<'_>,
        cx: &mut task::Context<'_>,
    ) -> Poll<Term> {
        // Only the loop knows whose turn it is, among the mailbox and any timers and streams.
        let is_ready = !self.suspended && self.cx.sources.is_none();
        if stack::is_small(Self::handle_call) && is_ready && self.cx.cell.is_next_message() {
            return self.take_call(life, call, cx);
        }
        *life = Life::Waiting(self);
        Poll::Pending
    }
}

impl<S: Server> Running<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn take_call(
        mut self: Box<Self>,
        life: &mut Life,
        call: &mut InlineCall<'_>,
        cx: &mut task::Context<'_>,
    ) -> Poll<Term> {
        call.progress = Progress::Taken;
        let from = ProxyCall::reuse(self.answered.take(), &self.cx.cell, call.key, call.caller);
        self.cx.reply_to = Some(ReplyTo::Proxy(from));
        let request = match attempt_now(self.label(), HANDLE_CALL, || call.decode()) {
            Ok(request) => request,
            Err(reason) => return self.go_on_now(life, call, Err(reason), cx),
        };
        let mut callback = Box::pin(self.handle_call(request));
        let Poll::Ready((mut running, result)) = callback.as_mut().poll(cx) else {
            *life = Self::wait_for(callback, call.request());
            return Poll::Pending;
        };
        let encode = |reply| call.encode(reply).context(NOT_ENCODED);
        let result = result.and_then(|reply| {
            attempt_now(running.label(), HANDLE_CALL, || reply.now().map(encode).transpose())
        });
        if let Ok(Some(reply)) = &result
            && let Some(reply) = call.word(reply)
            && running.end_call(call.key)
        {
            call.progress = Progress::Answered(reply);
            *life = Life::Waiting(running);
            return Poll::Pending;
        }
        running.go_on_now(life, call, result, cx)
    }

    /// The future owns the server, so that it can outlive the proxy's visit.
    async fn handle_call(
        mut self: Box<Self>,
        request: S::Call,
    ) -> (Box<Self>, Result<S::Reply, Term>) {
        let Self { server, cx, mailbox, .. } = &mut *self;
        let callback = async { server.handle_call(request, cx).await };
        let result = attempt(&mailbox.cell.kind().label, HANDLE_CALL, callback).await;
        (self, result)
    }

    /// Ends the call with this key, if the proxy can leave with its reply and the server can wait again.
    #[inline]
    fn end_call(&mut self, key: u64) -> bool {
        let Some(ReplyTo::Proxy(call)) = &self.cx.reply_to else { return false };
        let is_done = call.is_sole(key) && !self.cx.has_next_step() && self.cx.sources.is_none();
        if !is_done || !self.cx.cell.let_proxy_leave() {
            return false;
        }
        call.from.disarm();
        if let Some(ReplyTo::Proxy(call)) = self.cx.take_call(false) {
            self.answered = Some(call);
        }
        true
    }

    #[cold]
    fn go_on_now(
        mut self: Box<Self>,
        life: &mut Life,
        call: &InlineCall<'_>,
        result: Result<Option<Reply>, Term>,
        cx: &mut task::Context<'_>,
    ) -> Poll<Term> {
        self.last = Some(call.request());
        let pack = |reply: Reply| reply.into_term().map(Payload::Term).context(NOT_ENCODED);
        let result = result.and_then(|reply| {
            attempt_now(self.label(), HANDLE_CALL, || reply.map(pack).transpose())
        });
        *life = self.go_on(result);
        life.poll(cx)
    }

    #[cold]
    fn wait_for(
        callback: impl Future<Output = (Box<Self>, Result<S::Reply, Term>)> + Send + 'static,
        request: Term,
    ) -> Life {
        Life::running(async move {
            let (mut running, result) = callback.await;
            running.last = Some(request);
            let result = result.and_then(|reply| {
                attempt_now(running.label(), HANDLE_CALL, || running.cx.pack(reply.now()))
            });
            Ok(running.go_on(result))
        })
    }
}
