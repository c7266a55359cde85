//! The supervisor process: a server on the control lane that carries out what the policy decides.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use foldhash::HashMap;
use serde::Serialize;
use tokio::time::Instant;

use super::dynamic::Dynamic;
use super::launch::{self, Extra, Launch, Recipe};
use super::policy::{Action, End, Key, Occasion, Policy, Started};
use super::spec::{Flags, Restart, Spec};
use super::{Blueprint, Child, report};
use crate::process::cell::Kind;
use crate::process::effect::Level;
use crate::process::mailbox::Kept;
use crate::process::threads::Lane;
use crate::process::{Exit, Process, Start, reason};
use crate::server::{Answer, Context, Server, run};
use crate::term::put::{Map, Put, build};
use crate::term::{Atom, DecodeError, Pid, Term};

pub(crate) fn start(label: Atom, blueprint: Blueprint) -> Start {
    run::start::<Driver>(Kind::new(label, Lane::Control), || Ok(blueprint))
}

/// What it takes to start a child. One that has no id and is never started again needs none.
pub(super) struct Means {
    pub(super) recipe: Arc<Recipe>,
    /// What `start_child` appended to a template's arguments.
    pub(super) extra: Box<[Term]>,
    /// It came by `start_child`.
    pub(super) added: bool,
    /// The exit that it is to be restarted for. A sibling's leaves none.
    cause: Option<Box<Term>>,
    _original: Option<Kept>,
}

impl Means {
    fn at_boot(recipe: Recipe) -> Self {
        Self { added: false, ..Self::added(Arc::new(recipe), Vec::new(), None) }
    }

    pub(super) fn added(recipe: Arc<Recipe>, extra: Vec<Term>, original: Option<Kept>) -> Self {
        Self { recipe, extra: extra.into(), added: true, cause: None, _original: original }
    }
}

/// Where a supervisor's children come from, and what they are known by.
pub(super) enum Family {
    /// Each has a spec and an id of its own.
    Listed,
    /// `simple_one_for_one`.
    Template(Arc<Spec>, Arc<Recipe>),
    Dynamic(Box<Dynamic>),
}

pub(super) struct Driver {
    pub(super) policy: Policy<Option<Box<Means>>>,
    pub(super) family: Family,
    born: Instant,
    /// The children that wait for each absent node.
    waiting: HashMap<Atom, BTreeSet<Key>>,
    /// Why the last child ended or failed to start, for the log when the supervisor gives up.
    last_failure: Term,
}

impl Server for Driver {
    type Arg = Blueprint;
    type Call = Term;
    type Reply = Answer<Term>;

    async fn init(blueprint: Blueprint, cx: &mut Context<Self>) -> Result<Self> {
        cx.trap_exit(true);
        let (flags, family, children) = match blueprint.check(cx).await? {
            Ok(checked) => checked,
            Err(reason) => {
                report::refusal(cx, &reason).await;
                return Err(Exit::new(reason).into());
            }
        };
        let mut policy = Policy::new(flags);
        for Child { spec, recipe } in children {
            policy.add(Arc::new(spec), Some(Box::new(Means::at_boot(recipe))), Occasion::Boot);
        }
        let (born, waiting) = (Instant::now(), HashMap::default());
        let mut driver = Self { policy, family, born, waiting, last_failure: "undefined".into() };
        driver.run(cx).await?;
        Ok(driver)
    }

    async fn handle_call(&mut self, request: Term, cx: &mut Context<Self>) -> Result<Answer<Term>> {
        match self.family {
            Family::Dynamic(_) => self.answer_dynamic(&request, cx).await,
            _ => self.answer(&request, cx).await.map(Answer::Now),
        }
    }

    async fn handle_cast(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        let keyed = |tag| message.tagged(tag).and_then(|[key]| key.natural());
        let timed = |[key, timer]: [Term; 2]| key.natural().zip(timer.natural());
        if let Some(key) = keyed("start_is_over") {
            self.settle_if_over(key, cx);
        } else if let Some(key) = keyed("try_again_restart") {
            self.policy.retry(key, self.now());
        } else if let Some((key, timer)) = message.tagged("delay_is_over").and_then(timed) {
            self.policy.delay_over(key, timer);
        } else if let Some(node) = message.tagged("node_is_back").and_then(|[node]| node.atom()) {
            for key in self.waiting.remove(&node).unwrap_or_default() {
                self.policy.resume(key);
                self.run(cx).await?;
            }
        } else if !matches!(self.family, Family::Dynamic(_)) {
            return Err(DecodeError::expected("no cast", &message).into());
        }
        self.run(cx).await.map(drop)
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        let Some([from, reason]) = message.tagged("EXIT") else {
            cx.unexpected(&message, None);
            return Ok(());
        };
        let Some(pid) = from.pid() else { return Ok(()) };
        self.settle_for(&pid, cx).await;
        self.exited(&pid, reason, cx);
        self.run(cx).await.map(drop)
    }

    async fn terminate(&mut self, _: &Term, cx: &mut Context<Self>) -> Result<()> {
        self.policy.shut_down();
        self.run(cx).await.map(drop)
    }

    fn state(&self) -> impl Serialize {
        let Flags { intensity, period, .. } = self.policy.flags();
        build(Map(&[
            ("intensity", intensity),
            ("period", period),
            ("children", &self.which_children()),
        ]))
    }
}

impl Driver {
    /// Works off the policy's plan, and returns how the last start in it went.
    pub(super) async fn run(&mut self, cx: &Process) -> Result<Option<Started>> {
        let mut last = None;
        while let Some(action) = self.policy.next() {
            match action {
                Action::Start(key, occasion) => last = self.launch(key, occasion, cx).await,
                Action::Stop(children) => launch::stop(cx, children).await,
                Action::Retry(key) => cx.send_term(cx.pid(), cast(("try_again_restart", key))),
                Action::Await(key, node) => self.wait_for(node, key, cx),
                Action::Delay { key, attempt, timer } => self.delay(key, attempt, timer, cx),
                Action::GiveUp(spec, limit) => {
                    report::gives_up(cx, &spec, limit, self.policy.flags(), &self.last_failure)
                }
                Action::Exit(reason) => return Err(Exit::new(reason).into()),
            }
        }
        Ok(last)
    }

    /// `None` if the start goes on by itself.
    async fn launch(&mut self, key: Key, occasion: Occasion, cx: &Process) -> Option<Started> {
        let entry = self.policy.table().get(key)?;
        let Means { recipe, extra, .. } = entry.means.as_deref()?;
        let extra = match &mut self.family {
            Family::Dynamic(dynamic) => match recipe.typed(&[]) {
                Some(start) => {
                    let pid = dynamic.begin(key, occasion, start, cx).await?;
                    self.policy.starting(key, pid);
                    return None;
                }
                None => Extra::Before(&dynamic.extra_arguments),
            },
            _ => Extra::After(extra),
        };
        let result = launch::start(cx, &entry.spec, recipe, extra).await;
        self.started(key, occasion, &result, cx);
        Some(result)
    }

    pub(super) fn started(&mut self, key: Key, occasion: Occasion, result: &Started, cx: &Process) {
        let Some(entry) = self.policy.table().get(key) else { return };
        if let Started::Failed(reason) = result {
            // Nobody else tells of a typed child's failure, unless a caller or a backoff does.
            let launch = entry.means.as_ref().map(|means| &means.recipe.launch);
            let untold = matches!(launch, Some(Launch::Rust { .. }))
                && matches!(occasion, Occasion::Boot | Occasion::Restart)
                && entry.spec.backoff.is_none();
            let level = if untold { Level::Error } else { Level::Report };
            report::child(cx, level, &entry.spec, "failed to start", reason);
            self.last_failure = reason.clone();
        }
        let spent =
            entry.spec.restart == Restart::Temporary && !matches!(self.family, Family::Listed);
        if let Started::Running(live, _) = result {
            let restarted =
                (occasion == Occasion::Restart && entry.starts > 0).then(|| entry.spec.clone());
            let cause = self.means(key).and_then(|means| means.cause.take());
            if let Some(spec) = restarted {
                report::restarted(cx, &spec, &live.pid, cause.as_deref());
            }
        }
        self.policy.started(key, occasion, result, self.now());
        if let Some(means) = self.policy.means_mut(key).filter(|_| spent) {
            *means = None;
        }
    }

    fn exited(&mut self, pid: &Pid, reason: Term, cx: &Process) {
        let Some((key, spec, live)) = self.policy.linked(pid) else { return };
        let end = match reason::is_clean(&reason) {
            true => End::Clean,
            false if live.keeper.is_some() && reason.is_atom("noconnection") => End::Away,
            false => End::Crash,
        };
        if end != End::Clean || spec.restart == Restart::Permanent {
            report::child(cx, Level::Report, spec, &format!("({}) exited", live.pid), &reason);
        }
        if let Some(means) = self.means(key) {
            means.cause = Some(Box::new(reason.clone()));
        }
        self.last_failure = reason;
        self.policy.exited(key, end, self.now());
    }

    fn delay(&self, key: Key, attempt: u64, timer: u64, cx: &Process) {
        let Some(spec) = self.policy.table().get(key).map(|entry| &entry.spec) else { return };
        let delay = spec.backoff.map(|backoff| backoff.delay(attempt, fastrand::f64()));
        let delay = delay.unwrap_or_default();
        report::delays(cx, spec, attempt, delay, &self.last_failure);
        let (process, over) = (cx.clone(), cast(("delay_is_over", key, timer)));
        cx.spawn_on(Lane::Control, async move {
            tokio::time::sleep(delay).await;
            process.send_term(process.pid(), over);
            Ok(())
        });
    }

    fn wait_for(&mut self, node: Atom, key: Key, cx: &Process) {
        let keys = self.waiting.entry(node.clone()).or_default();
        if keys.is_empty() {
            report::waits_for(cx, &node);
            let process = cx.clone();
            cx.spawn_on(Lane::Control, async move {
                launch::reachable(&process, &node).await;
                process.send_term(process.pid(), cast(("node_is_back", node)));
                Ok(())
            });
        }
        keys.insert(key);
    }

    fn means(&mut self, key: Key) -> Option<&mut Means> {
        self.policy.means_mut(key)?.as_deref_mut()
    }

    fn now(&self) -> Duration {
        self.born.elapsed()
    }
}

/// A message from the supervisor to itself.
pub(super) fn cast(message: impl Put) -> Term {
    build(("$gen_cast", message))
}
