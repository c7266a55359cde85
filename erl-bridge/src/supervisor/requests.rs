//! The calls that OTP's `supervisor` module makes, and its replies.

use std::sync::Arc;

use anyhow::Result;

use super::driver::{Driver, Entry, Family, Means};
use super::launch::Recipe;
use super::policy::{Key, Occasion, Started, Status};
use super::spec::{AutoShutdown, Spec};
use super::{Child, otp, report};
use crate::process::Process;
use crate::server::Context;
use crate::term::put::{NIL, Put, build};
use crate::term::{DecodeError, Term};

/// Tags the ticket of a typed child in `start_child`.
pub(super) const TYPED_CHILD: &str = "$erl_bridge_child";

pub(super) fn error(reason: impl Put) -> Term {
    build(("error", reason))
}

/// The child that `spec` is the ticket of.
pub(super) fn typed_child(
    spec: &Term,
    auto_shutdown: AutoShutdown,
    process: &Process,
) -> Option<Result<Child, Term>> {
    let [ticket] = spec.tagged(TYPED_CHILD)?;
    Some(process.cell.runtime().take_pending::<Child>(&ticket.reference()?)?.check(auto_shutdown))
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
        if request.is_atom("$erl_bridge_restarts") {
            return Ok(self.restart_counts());
        }
        let misfit = || DecodeError::expected("a call of the supervisor module", request);
        let [verb, subject] = request.tuple().ok_or_else(misfit)?;
        let verb = verb.atom().ok_or_else(misfit)?;
        let has_ids = matches!(self.family, Family::Listed);
        let simple = matches!(self.family, Family::Template(..));
        if !has_ids && subject.tagged("ok").is_some_and(|[pid]| pid.pid().is_some()) {
            report::refusal(cx, &build(("not_a_pid", &subject))).await;
        }
        Ok(match verb.as_str() {
            "start_child" => self.start_child(&subject, cx).await?,
            "restart_child" | "delete_child" if !has_ids => error("simple_one_for_one"),
            "terminate_child" | "which_child" if simple && subject.pid().is_none() => {
                error("simple_one_for_one")
            }
            "terminate_child" => match self.find(&subject, cx).await {
                Found::Child(key) => {
                    self.forget_cause(key);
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
                    let started = self.run(cx).await?;
                    self.start_reply(key, started).unwrap_or_else(error)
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
        let (spec, recipe, extra) = match (&self.family, subject.list()) {
            (Family::Template(spec, recipe), Some(extra)) => (spec.clone(), recipe.clone(), extra),
            (Family::Template(..), None) => return Ok(error(("EXIT", ("badarg", NIL)))),
            _ => match self.admit(subject, cx) {
                Ok(Child { spec, recipe }) => (Arc::new(spec), Arc::new(recipe), Vec::new()),
                Err(reason) => return Ok(error(reason)),
            },
        };
        let key = self.add(spec.clone(), recipe.clone(), extra, cx);
        let started = self.run(cx).await?;
        Ok(self.start_reply(key, started).unwrap_or_else(|reason| {
            // As from OTP 26.1, a taken name comes back bare.
            let taken = reason.tagged::<1>("already_started").is_some();
            match self.family {
                Family::Listed if !taken => {
                    error((reason, otp::child_record(&spec, &recipe.launch.describe(&[], &[]))))
                }
                _ => error(reason),
            }
        }))
    }

    /// Lists the child of the call being handled.
    pub(super) fn add(
        &mut self,
        spec: Arc<Spec>,
        recipe: Arc<Recipe>,
        extra: Vec<Term>,
        cx: &mut Context<Self>,
    ) -> Key {
        let means = Means::new(recipe, extra, cx.retained.take());
        self.policy.add(spec, Some(Box::new(means)), Occasion::Added)
    }

    /// The reply to a start that went through, or the reason why it did not.
    pub(super) fn start_reply(&self, key: Key, started: Option<Started>) -> Result<Term, Term> {
        let status = self.policy.table().get(key).map(|entry| &entry.status);
        match started {
            Some(Started::Running(live, None)) => Ok(build(("ok", live.pid))),
            Some(Started::Running(live, Some(info))) => Ok(build(("ok", live.pid, info))),
            Some(Started::Failed(reason)) if !matches!(status, Some(Status::Delayed(..))) => {
                Err(reason)
            }
            Some(Started::Away(node)) => Err(build(("nodedown", node))),
            Some(Started::Ignored | Started::Failed(_)) | None => Ok(build(("ok", "undefined"))),
        }
    }

    fn admit(&self, spec: &Term, process: &Process) -> Result<Child, Term> {
        let auto_shutdown = self.policy.flags().auto_shutdown;
        let typed = typed_child(spec, auto_shutdown, process);
        let child = typed.unwrap_or_else(|| otp::child(spec, auto_shutdown))?;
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
        let listed = match self.family {
            Family::Listed => table.with_id(id),
            _ => id.pid().and_then(|pid| table.with_pid(&pid)),
        };
        match (listed, &self.family, id.pid()) {
            (Some((key, _)), _, _) => Found::Child(key),
            (None, Family::Template(spec, _), None) if spec.id == *id => Found::Template,
            (None, Family::Template(..), Some(pid)) => {
                let is_alive = process.dead_among(vec![pid]).await.is_empty();
                if is_alive { Found::Nothing } else { Found::Template }
            }
            _ => Found::Nothing,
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
        match (found, &self.family) {
            (Found::Child(_) | Found::Template, Family::Template(spec, recipe)) => {
                Some(otp::spec_map(spec, &recipe.launch.describe(&[], &[])))
            }
            (Found::Child(key), _) => {
                let entry = self.policy.table().get(key)?;
                Some(otp::spec_map(&entry.spec, &self.start_of(entry)))
            }
            _ => None,
        }
    }

    fn describe(&self, Entry { spec, status, .. }: &Entry) -> Term {
        let pid: &dyn Put = match status {
            Status::Running(live) => &live.pid,
            Status::Down => &"undefined",
            _ => &"restarting",
        };
        let id = matches!(self.family, Family::Listed).then_some(&spec.id);
        build((id, pid, spec.kind(), &spec.modules))
    }

    pub(super) fn which_children(&self) -> Term {
        build(self.in_order().iter().map(|entry| self.describe(entry)).collect::<Vec<_>>())
    }

    /// The children, in the order in which OTP and Elixir list them.
    pub(super) fn in_order(&self) -> Vec<&Entry> {
        let mut children: Vec<_> = self.policy.table().iter().map(|(_, entry)| entry).collect();
        if matches!(self.family, Family::Listed) {
            children.reverse();
        } else {
            // OTP and Elixir keep these in a map by pid, and a small map is in the order of its keys.
            // OTP's key for a child that is restarting is a tuple, which comes after any pid.
            let is_otp = matches!(self.family, Family::Template(..));
            children.sort_by_key(|Entry { status, .. }| {
                let is_tuple = is_otp && !matches!(status, Status::Running(_));
                (is_tuple, status.known_by().map_or(u64::MAX, |pid| pid.number))
            });
        }
        children
    }

    /// `[{Pid, Count}]`, for the running children that have been started more than once.
    fn restart_counts(&self) -> Term {
        let counts = self.policy.table().iter().filter_map(|(_, entry)| match &entry.status {
            Status::Running(live) if entry.starts > 1 => Some((&live.pid, entry.starts - 1)),
            _ => None,
        });
        build(counts.collect::<Vec<_>>())
    }

    async fn count_children(&self, process: &Process) -> Term {
        let table = self.policy.table();
        let running = || {
            table.iter().filter_map(|(_, entry)| match &entry.status {
                Status::Running(live) => Some(&live.pid),
                _ => None,
            })
        };
        // OTP leaves out a listed child whose exit it has yet to read.
        let (specs, unread) = match self.family {
            Family::Listed => {
                let pids = running().cloned().collect();
                (table.len(), process.dead_among(pids).await.len())
            }
            Family::Template(..) => (1, 0),
            Family::Dynamic(_) => (table.len(), 0),
        };
        let supervisors = table.iter().filter(|(_, entry)| entry.spec.is_supervisor).count();
        build([
            ("specs", specs),
            ("active", running().count().saturating_sub(unread)),
            ("supervisors", supervisors),
            ("workers", table.len() - supervisors),
        ])
    }
}
