//! The supervisor process: a server on the control thread that carries out what the policy decides.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use foldhash::HashMap;
use serde::Serialize;
use tokio::time::Instant;

use super::callback::Callback;
use super::dynamic::Dynamic;
use super::launch::{self, Extra, Recipe};
use super::policy::{self, Action, End, Key, Occasion, Policy, Started};
use super::spec::{Flags, Restart, Spec};
use super::{Blueprint, Child, report, stop};
use crate::process::cell::Kind;
use crate::process::effect::Command;
use crate::process::kernel::queue::Message;
use crate::process::kernel::reply_to::Retained;
use crate::process::sched::executors::Executor;
use crate::process::{Exit, Process, Start, reason};
use crate::server::{Answer, Context, Server, run};
use crate::term::put::{Map, Put, build};
use crate::term::{Atom, DecodeError, Pid, Term};

pub(crate) fn start(label: Atom, blueprint: Blueprint) -> Start {
    run::start::<Driver>(Kind::new(label, Executor::Control), || Ok(blueprint))
}

pub(super) type Entry = policy::Entry<Option<Box<Means>>>;

/// The key under which a proxy keeps what the last start function returned.
const LAST_RESULT: u64 = 0;

/// What it takes to start a child. A temporary one that came by `start_child` has none once it runs.
pub(super) struct Means {
    pub(super) recipe: Arc<Recipe>,
    /// What `start_child` appended to a template's arguments.
    pub(super) extra: Box<[Term]>,
    /// It came by `start_child`.
    added: bool,
    /// It is kept only until the child runs again.
    pub(super) cause: Option<Box<Cause>>,
    _original: Option<Retained>,
}

/// Why a child is to be started again.
pub(super) struct Cause {
    /// Its own exit reason. It has none if it was stopped for a sibling's sake.
    exit: Option<Term>,
    /// That exit, or the last start that has failed since.
    pub(super) latest: Term,
}

impl Means {
    pub(super) fn at_boot(recipe: Recipe) -> Self {
        Self { added: false, ..Self::new(Arc::new(recipe), Vec::new(), None) }
    }

    pub(super) fn new(recipe: Arc<Recipe>, extra: Vec<Term>, original: Option<Retained>) -> Self {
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
    pub(super) callback: Option<Box<Callback>>,
    born: Instant,
    /// The children that wait for each absent node.
    waiting: HashMap<Atom, BTreeSet<Key>>,
    is_ending: bool,
}

impl Server for Driver {
    type Arg = Blueprint;
    type Call = Term;
    type Reply = Answer<Term>;

    async fn init(blueprint: Blueprint, cx: &mut Context<Self>) -> Result<Self> {
        cx.trap_exit(true);
        let callback = match &blueprint {
            Blueprint::Callback(callback) => Some(Box::new(callback.clone())),
            _ => None,
        };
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
        let mut driver = Self {
            policy,
            family,
            callback,
            born: Instant::now(),
            waiting: HashMap::default(),
            is_ending: false,
        };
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
            report::unexpected(cx, &message);
            return Ok(());
        };
        let Some(pid) = from.pid() else { return Ok(()) };
        self.settle_for(&pid, cx).await;
        self.exited(&pid, reason, cx);
        self.run(cx).await.map(drop)
    }

    async fn terminate(&mut self, _: &Term, cx: &mut Context<Self>) -> Result<()> {
        self.is_ending = true;
        self.policy.shut_down();
        self.run(cx).await.map(drop)
    }

    async fn system_code_change(&mut self, cx: &mut Context<Self>) -> Result<(), Term> {
        self.ask_again(cx).await
    }

    fn state(&self) -> impl Serialize {
        let Flags { intensity, period, .. } = self.policy.flags();
        let starts: Vec<_> = self.in_order().iter().map(|entry| self.start_of(entry)).collect();
        build(Map(&[
            ("intensity", intensity),
            ("period", period),
            ("children", &self.which_children()),
            ("starts", &starts),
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
                Action::Stop(children) => {
                    let complaints = stop::stop(cx, children).await;
                    self.report_stops(complaints, self.is_ending, cx);
                }
                Action::Retry(key) => cx.send_term(cx.pid(), cast(("try_again_restart", key))),
                Action::Await(key, node) => self.wait_for(node, key, cx),
                Action::Delay { key, attempt, timer } => self.delay(key, attempt, timer, cx),
                Action::GiveUp(key, limit) => self.report_giving_up(key, limit, cx),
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
        match result {
            Started::Running(live, _) => {
                self.report_start(entry, occasion, &live.pid, cx);
                if occasion == Occasion::Restart && entry.starts > 0 {
                    let cause = entry.means.as_ref().and_then(|means| means.cause.as_ref());
                    let exit = cause.and_then(|cause| cause.exit.as_ref());
                    report::restarted(cx, &entry.spec, &live.pid, exit);
                }
                let is_added = entry.means.as_ref().is_some_and(|means| means.added);
                if is_added
                    && entry.spec.restart == Restart::Temporary
                    && let Some(means) = self.policy.means_mut(key)
                {
                    *means = None;
                }
                self.forget_cause(key);
            }
            Started::Failed(reason) => {
                self.report_failed_start(entry, occasion, reason, cx);
                // After `restart_child` the caller has the reason, and nothing is tried again.
                if occasion != Occasion::Requested
                    && let Some(means) = self.means(key)
                {
                    let exit = means.cause.take().and_then(|cause| cause.exit);
                    means.cause = Some(Box::new(Cause { exit, latest: reason.clone() }));
                }
            }
            Started::Ignored => self.forget_cause(key),
            Started::Away(_) => {}
        }
        // The proxy lets go of a result when it has replied with it, and a restart has no caller.
        if occasion == Occasion::Restart
            && matches!(result, Started::Failed(_) | Started::Running(_, Some(_)))
        {
            cx.cell.ask_proxy(Command::Release(LAST_RESULT));
        }
        self.policy.started(key, occasion, result, self.now());
    }

    fn exited(&mut self, pid: &Pid, reason: Term, cx: &Process) {
        let Some((key, spec, live)) = self.policy.linked(pid) else { return };
        let end = if reason::is_clean(&reason) {
            End::Clean
        } else if live.keeper.is_some() && reason.is_atom("noconnection") {
            End::Away
        } else {
            End::Crash
        };
        if end != End::Clean || spec.restart == Restart::Permanent {
            self.report_exit(key, &live.pid, &reason, cx);
            if let Some(means) = self.means(key) {
                means.cause = Some(Box::new(Cause { exit: Some(reason.clone()), latest: reason }));
            }
        }
        self.policy.exited(key, end, self.now());
    }

    pub(super) fn forget_cause(&mut self, key: Key) {
        if let Some(means) = self.means(key) {
            means.cause = None;
        }
    }

    fn delay(&self, key: Key, attempt: u64, timer: u64, cx: &Process) {
        let Some(entry) = self.policy.table().get(key) else { return };
        let delay = entry.spec.backoff.map(|backoff| backoff.delay(attempt, fastrand::f64()));
        let delay = delay.unwrap_or_default();
        report::delays(cx, entry, attempt, delay);
        let process = cx.clone();
        cx.spawn_on(Executor::Control, async move {
            tokio::time::sleep(delay).await;
            remind(&process, ("delay_is_over", key, timer));
            Ok(())
        });
    }

    fn wait_for(&mut self, node: Atom, key: Key, cx: &Process) {
        let keys = self.waiting.entry(node.clone()).or_default();
        if keys.is_empty() {
            report::waits_for(cx, &node);
            let process = cx.clone();
            cx.spawn_on(Executor::Control, async move {
                launch::reachable(&process, &node).await;
                remind(&process, ("node_is_back", node));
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

/// Puts a message in the supervisor's mailbox from one of its subtasks. It does not go by way of the
/// proxy, where a start function may be running.
pub(super) fn remind(supervisor: &Process, message: impl Put) {
    drop(supervisor.cell.push(Message::Term(cast(message))));
}

/// A message from the supervisor to itself.
fn cast(message: impl Put) -> Term {
    build(("$gen_cast", message))
}
