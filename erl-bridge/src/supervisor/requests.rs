//! The calls that OTP's `supervisor` module makes, and its replies.

use std::sync::Arc;

use anyhow::Result;

use super::driver::{Driver, Slot};
use super::policy::{Entry, Key, Occasion, Started, Status};
use super::spec::Restart;
use super::{Child, otp};
use crate::process::Process;
use crate::server::Context;
use crate::term::put::{NIL, Put, build};
use crate::term::{DecodeError, Term};

/// Tags the ticket of a typed child in `start_child`.
pub(super) const TYPED_CHILD: &str = "$erl_bridge_child";

fn error(reason: impl Put) -> Term {
    build(("error", reason))
}

/// What an id names.
enum Found {
    Child(Key),
    /// No child, but OTP answers as if for the template: to its id, and to a pid that is dead.
    Template,
    Nothing,
}

impl Driver {
    pub(super) async fn answer(&mut self, request: &Term, cx: &mut Context<Self>) -> Result<Term> {
        if request.is_atom("which_children") {
            return Ok(self.which_children());
        }
        if request.is_atom("count_children") {
            return Ok(self.count_children(cx).await);
        }
        let misfit = || DecodeError::expected("a call of the supervisor module", request);
        let [verb, subject] = request.tuple().ok_or_else(misfit)?;
        let simple = self.template.is_some();
        Ok(match verb.atom().ok_or_else(misfit)?.as_str() {
            "start_child" => self.start_child(&subject, cx).await?,
            "restart_child" | "delete_child" if simple => error("simple_one_for_one"),
            "terminate_child" | "which_child" if simple && subject.pid().is_none() => {
                error("simple_one_for_one")
            }
            "terminate_child" => match self.find(&subject, cx).await {
                Found::Child(key) => {
                    self.policy.terminate(key);
                    self.run(cx).await?;
                    "ok".into()
                }
                Found::Template => "ok".into(),
                Found::Nothing => error("not_found"),
            },
            "restart_child" => match self.stopped(&subject) {
                Ok(key) => {
                    self.policy.start_again(key);
                    start_reply(self.run(cx).await?).unwrap_or_else(error)
                }
                Err(why) => error(why),
            },
            "delete_child" => self
                .stopped(&subject)
                .map(|key| self.policy.delete(key))
                .map_or_else(error, |()| "ok".into()),
            "get_childspec" => {
                let found = self.find(&subject, cx).await;
                self.spec_of(found).map_or_else(|| error("not_found"), |spec| build(("ok", spec)))
            }
            "which_child" => match self.find(&subject, cx).await {
                Found::Child(key) => {
                    build(("ok", self.policy.table().get(key).map(|entry| self.describe(entry))))
                }
                _ => error("not_found"),
            },
            _ => return Err(misfit().into()),
        })
    }

    async fn start_child(&mut self, subject: &Term, cx: &mut Context<Self>) -> Result<Term> {
        let (child, extra) = match (&self.template, subject.list()) {
            (Some(template), Some(extra)) => (template.clone(), extra),
            (Some(_), None) => return Ok(error(("EXIT", ("badarg", NIL)))),
            (None, _) => match self.admit(subject, cx) {
                Ok(child) => (Arc::new(child), Vec::new()),
                Err(reason) => return Ok(error(reason)),
            },
        };
        // A temporary child is not started twice, so its arguments need not outlive this call.
        let _original = cx
            .kept
            .take_if(|_| child.spec.restart != Restart::Temporary || self.template.is_none());
        self.policy
            .add(Slot { child: child.clone(), extra, added: true, _original }, Occasion::Added);
        Ok(start_reply(self.run(cx).await?).unwrap_or_else(|reason| match self.template {
            Some(_) => error(reason),
            None => error((reason, otp::child_record(&child.spec, &child.launch.describe(false)))),
        }))
    }

    fn admit(&self, spec: &Term, process: &Process) -> Result<Child, Term> {
        let auto_shutdown = self.policy.flags().auto_shutdown;
        let ticket = spec.tagged(TYPED_CHILD).and_then(|[ticket]| ticket.reference());
        let child = match ticket.and_then(|ticket| process.cell.runtime.collect::<Child>(&ticket)) {
            Some(child) => child.check(auto_shutdown)?,
            None => otp::child(spec, auto_shutdown)?,
        };
        match self.policy.table().with_id(&child.spec.id) {
            Some((_, Entry { status: Status::Running(live), .. })) => {
                Err(build(("already_started", &live.pid)))
            }
            Some(_) => Err("already_present".into()),
            None => Ok(child),
        }
    }

    async fn find(&self, id: &Term, process: &Process) -> Found {
        let table = self.policy.table();
        let listed = |found: Option<(Key, _)>| found.map(|(key, _)| Found::Child(key));
        match (&self.template, id.pid()) {
            (None, _) => listed(table.with_id(id)).unwrap_or(Found::Nothing),
            (Some(_), Some(pid)) => match listed(table.with_pid(&pid)) {
                Some(child) => child,
                None if process.dead_among(vec![pid]).await.is_empty() => Found::Nothing,
                None => Found::Template,
            },
            (Some(template), None) if template.spec.id == *id => Found::Template,
            (Some(_), None) => Found::Nothing,
        }
    }

    /// The child with this id, if it is neither running nor about to.
    fn stopped(&self, id: &Term) -> Result<Key, &'static str> {
        match self.policy.table().with_id(id).ok_or("not_found")? {
            (key, Entry { status: Status::Down, .. }) => Ok(key),
            (_, Entry { status: Status::Running(_), .. }) => Err("running"),
            _ => Err("restarting"),
        }
    }

    fn spec_of(&self, found: Found) -> Option<Term> {
        let (child, added) = match (found, &self.template) {
            (Found::Child(_) | Found::Template, Some(template)) => (template, false),
            (Found::Child(key), None) => {
                self.policy.table().get(key).map(|entry| (&entry.child.child, entry.child.added))?
            }
            _ => return None,
        };
        let start = child.launch.describe(added && child.spec.restart == Restart::Temporary);
        Some(otp::spec_map(&child.spec, &start))
    }

    fn describe(&self, Entry { child, status }: &Entry<Slot>) -> Term {
        let spec = child.as_ref();
        let pid: &dyn Put = match status {
            Status::Running(live) => &live.pid,
            Status::Down => &"undefined",
            _ => &"restarting",
        };
        build((self.template.is_none().then_some(&spec.id), pid, spec.kind(), &spec.modules))
    }

    pub(super) fn which_children(&self) -> Term {
        build(
            self.policy
                .table()
                .iter()
                .rev()
                .map(|(_, entry)| self.describe(entry))
                .collect::<Vec<_>>(),
        )
    }

    async fn count_children(&self, process: &Process) -> Term {
        let (mut running, mut supervisors, mut workers) = (Vec::new(), 0usize, 0usize);
        for (_, Entry { child, status }) in self.policy.table().iter() {
            *if child.as_ref().is_supervisor { &mut supervisors } else { &mut workers } += 1;
            if let Status::Running(live) = status {
                running.push(live.pid.clone());
            }
        }
        // OTP leaves out a child whose exit it has yet to read, except under `simple_one_for_one`.
        let (specs, active) = match self.template {
            Some(_) => (1, running.len()),
            None => (
                supervisors + workers,
                running.len().saturating_sub(process.dead_among(running).await.len()),
            ),
        };
        build([
            ("specs", specs),
            ("active", active),
            ("supervisors", supervisors),
            ("workers", workers),
        ])
    }
}

/// The reply to a start that went through, or the reason why it did not.
fn start_reply(started: Option<Started>) -> Result<Term, Term> {
    match started {
        Some(Started::Running(live, None)) => Ok(build(("ok", live.pid))),
        Some(Started::Running(live, Some(info))) => Ok(build(("ok", live.pid, info))),
        Some(Started::Ignored) | None => Ok(build(("ok", "undefined"))),
        Some(Started::Failed(reason)) => Err(reason),
        Some(Started::Away(node)) => Err(build(("nodedown", node))),
    }
}
