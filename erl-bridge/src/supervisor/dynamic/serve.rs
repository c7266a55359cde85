//! A dynamic supervisor's calls, and the starts that go on while it answers others.

use std::sync::Arc;

use anyhow::Result;
use foldhash::HashMap;
use tokio::sync::oneshot;

use super::{DynamicSupervisor, Extension, refused};
use crate::process::sched::executors::Executor;
use crate::process::{Caller, Process, Start};
use crate::server::{Answer, Context};
use crate::supervisor::driver::{Driver, Family, remind};
use crate::supervisor::policy::{Entry, Key, Occasion, Started, Status};
use crate::supervisor::requests::{error, typed_child};
use crate::supervisor::spec::{AutoShutdown, Flags, Spec};
use crate::supervisor::{Backoff, Child, launch, otp};
use crate::term::put::{Text, build};
use crate::term::{Pid, Term};

pub(in crate::supervisor) struct Dynamic {
    max_children: usize,
    pub(in crate::supervisor) extra_arguments: Vec<Term>,
    backoff: Option<Backoff>,
    extension: Option<Extension>,
    /// The latest child's. Most are alike, and can share it.
    spec: Option<Arc<Spec>>,
    starts: HashMap<Key, Unsettled>,
}

/// A start whose result the policy has yet to hear.
struct Unsettled {
    occasion: Occasion,
    result: oneshot::Receiver<Started>,
    caller: Option<Caller>,
}

impl Dynamic {
    /// The error is an exit reason.
    pub(in crate::supervisor) fn new(
        DynamicSupervisor { flags, max_children, extra_arguments, backoff }: DynamicSupervisor,
        extension: Option<Extension>,
    ) -> Result<(Flags, Self), Term> {
        let extra_arguments = extra_arguments
            .map_err(|why| refused(build(("invalid_extra_arguments", Text(&why.to_string())))))?;
        if let Some(backoff) = backoff.filter(|backoff| !backoff.is_valid()) {
            return Err(refused(build(("invalid_backoff", backoff))));
        }
        let starts = HashMap::default();
        Ok((flags, Self { max_children, extra_arguments, backoff, extension, spec: None, starts }))
    }

    /// Returns as soon as the child has a pid, or `None` if the supervisor has been killed.
    pub(in crate::supervisor) async fn begin(
        &mut self,
        key: Key,
        occasion: Occasion,
        start: Start,
        supervisor: &Process,
    ) -> Option<Pid> {
        let (born, pid) = oneshot::channel();
        let (over, result) = oneshot::channel();
        let process = supervisor.clone();
        supervisor.spawn_on(Executor::Control, async move {
            let started = process.start_with(start, true, |pid| drop(born.send(pid.clone()))).await;
            drop(over.send(launch::outcome(started)));
            remind(&process, ("start_is_over", key));
            Ok(())
        });
        self.starts.insert(key, Unsettled { occasion, result, caller: None });
        pid.await.ok()
    }

    fn share(&mut self, mut spec: Spec) -> Arc<Spec> {
        spec.backoff = spec.backoff.or(self.backoff);
        let shared = self.spec.take().filter(|latest| **latest == spec);
        self.spec.insert(shared.unwrap_or_else(|| Arc::new(spec))).clone()
    }
}

impl Driver {
    fn dynamic(&mut self) -> Option<&mut Dynamic> {
        match &mut self.family {
            Family::Dynamic(dynamic) => Some(dynamic),
            _ => None,
        }
    }

    pub(in crate::supervisor) async fn answer_dynamic(
        &mut self,
        request: &Term,
        cx: &mut Context<Self>,
    ) -> Result<Answer<Term>> {
        let extension = self.dynamic().and_then(|dynamic| dynamic.extension.as_mut());
        let child = extension.and_then(|extension| extension(request, cx)).or_else(|| {
            let [spec] = request.tagged("start_child")?;
            let typed = typed_child(&spec, AutoShutdown::Never, cx);
            Some(typed.unwrap_or_else(|| otp::dynamic_child(&spec)).map_err(error))
        });
        match child {
            Some(Ok(child)) => self.start_dynamic(child, cx).await,
            Some(Err(reply)) => Ok(Answer::Now(reply)),
            None => self.answer(request, cx).await.map(Answer::Now),
        }
    }

    async fn start_dynamic(
        &mut self,
        child: Child,
        cx: &mut Context<Self>,
    ) -> Result<Answer<Term>> {
        let children = self.policy.table().len();
        let Some(dynamic) = self.dynamic().filter(|dynamic| children < dynamic.max_children) else {
            return Ok(Answer::Now(error("max_children")));
        };
        let spec = dynamic.share(Spec { id: "undefined".into(), ..child.spec });
        let key = self.add(spec, Arc::new(child.recipe), Vec::new(), cx);
        let started = self.run(cx).await?;
        if let Some(start) = self.dynamic().and_then(|dynamic| dynamic.starts.get_mut(&key)) {
            start.caller = cx.caller();
            return Ok(Answer::Later);
        }
        Ok(Answer::Now(self.dynamic_reply(key, started)))
    }

    fn dynamic_reply(&self, key: Key, started: Option<Started>) -> Term {
        match started {
            Some(Started::Ignored) => "ignore".into(),
            other => self.start_reply(key, other).unwrap_or_else(error),
        }
    }

    /// The child's exit may have settled that start already, and another may be under way.
    pub(in crate::supervisor) fn settle_if_over(&mut self, key: Key, cx: &Process) -> bool {
        let start = self.dynamic().and_then(|dynamic| dynamic.starts.get_mut(&key));
        let Some(result) = start.and_then(|start| start.result.try_recv().ok()) else {
            return false;
        };
        self.settle(key, result, cx);
        true
    }

    /// A child's exit can overtake the news that it had started, which is then about to come.
    pub(in crate::supervisor) async fn settle_for(&mut self, dead: &Pid, cx: &Process) {
        let key = match self.policy.table().with_pid(dead) {
            Some((key, Entry { status: Status::Starting(pid, _), .. })) if **pid == *dead => key,
            _ => return,
        };
        // A child that lives on can send an exit signal too, and its `init` may never return.
        if self.settle_if_over(key, cx) || cx.dead_among(vec![dead.clone()]).await.is_empty() {
            return;
        }
        if let Some(start) = self.dynamic().and_then(|dynamic| dynamic.starts.get_mut(&key))
            && let Ok(result) = (&mut start.result).await
        {
            self.settle(key, result, cx);
        }
    }

    fn settle(&mut self, key: Key, result: Started, cx: &Process) {
        let start = self.dynamic().and_then(|dynamic| dynamic.starts.remove(&key));
        let Some(Unsettled { occasion, caller, .. }) = start else { return };
        self.started(key, occasion, &result, cx);
        if let Some(caller) = caller {
            caller.answer(self.dynamic_reply(key, Some(result)));
        }
    }
}
