//! The supervisor process: a server on the control lane that carries out what the policy decides.

use std::sync::Arc;

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use serde::Serialize;
use tokio::time::Instant;

use super::policy::{Action, End, Key, Live, Policy, Started};
use super::spec::{Flags, Restart, Shutdown, Spec, Strategy};
use super::{Child, Supervisor, launch, otp};
use crate::process::cell::Kind;
use crate::process::effect::Level;
use crate::process::mailbox::Kept;
use crate::process::threads::Lane;
use crate::process::{Exit, Start, reason};
use crate::server::{Context, Server, run};
use crate::term::put::{Map, build};
use crate::term::{Atom, DecodeError, Term};

/// Where a supervisor's flags and children come from.
pub(crate) enum Blueprint {
    Typed(Supervisor),
    /// OTP's `{Flags, ChildSpecs}`.
    Otp(Term),
    /// The user's code, so it is not run on the control lane.
    Built(Box<dyn FnOnce() -> Result<Supervisor> + Send>),
}

pub(crate) fn start(label: Atom, blueprint: Blueprint) -> Start {
    run::start::<Driver>(Kind::new(label, Lane::Control), || Ok(blueprint))
}

/// A listed child.
pub(super) struct Slot {
    pub(super) child: Arc<Child>,
    /// What `start_child` appended to a template's arguments.
    pub(super) extra: Vec<Term>,
    /// It came by `start_child`.
    pub(super) added: bool,
    pub(super) _original: Option<Kept>,
}

impl AsRef<Spec> for Slot {
    fn as_ref(&self) -> &Spec {
        &self.child.spec
    }
}

pub(super) struct Driver {
    pub(super) policy: Policy<Slot>,
    /// Present for `simple_one_for_one` alone.
    pub(super) template: Option<Arc<Child>>,
    born: Instant,
    /// The children that wait for each absent node.
    waiting: HashMap<Atom, Vec<Key>>,
    /// Why the last child ended or failed to start, for the log when the supervisor gives up.
    last_failure: Term,
}

impl Server for Driver {
    type Arg = Blueprint;
    type Call = Term;
    type Reply = Term;

    async fn init(blueprint: Blueprint, cx: &mut Context<Self>) -> Result<Self> {
        cx.trap_exit(true);
        let (flags, mut children) = match blueprint {
            Blueprint::Typed(supervisor) => check_typed(supervisor),
            Blueprint::Built(make) => check_typed(cx.blocking(make).await?),
            Blueprint::Otp(term) => check_otp(&term)?,
        }
        .map_err(Exit::new)?;
        let template =
            (flags.strategy == Strategy::SimpleOneForOne).then(|| children.pop()).flatten();
        let slot = |child| Slot {
            child: Arc::new(child),
            extra: Vec::new(),
            added: false,
            _original: None,
        };
        let mut driver = Self {
            policy: Policy::new(flags, children.into_iter().map(slot)),
            template: template.map(Arc::new),
            born: Instant::now(),
            waiting: HashMap::default(),
            last_failure: "undefined".into(),
        };
        driver.run(cx).await?;
        Ok(driver)
    }

    async fn handle_call(&mut self, request: Term, cx: &mut Context<Self>) -> Result<Term> {
        self.answer(&request, cx).await
    }

    async fn handle_cast(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        if let Some(key) = message.tagged("try_again_restart").and_then(|[key]| key.natural()) {
            self.policy.retry(key, self.now());
        } else if let Some(node) = message.tagged("node_is_back").and_then(|[node]| node.atom()) {
            for key in self.waiting.remove(&node).unwrap_or_default() {
                self.policy.resume(key);
                self.run(cx).await?;
            }
        } else {
            return Err(DecodeError::expected("no cast", &message).into());
        }
        self.run(cx).await.map(drop)
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        let Some([from, reason]) = message.tagged("EXIT") else {
            cx.unexpected(&message, None);
            return Ok(());
        };
        let Some((key, slot, live)) = from.pid().and_then(|pid| self.policy.linked(&pid)) else {
            return Ok(());
        };
        let end = match reason::is_clean(&reason) {
            true => End::Clean,
            false if live.keeper.is_some() && reason.is_atom("noconnection") => End::Away,
            false => End::Crash,
        };
        if end != End::Clean || slot.as_ref().restart == Restart::Permanent {
            report(cx, slot.as_ref(), &format!("({}) exited", live.pid), &reason);
        }
        self.last_failure = reason;
        self.policy.exited(key, end, self.now());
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
    pub(super) async fn run(&mut self, cx: &Context<Self>) -> Result<Option<Started>> {
        let mut last = None;
        while let Some(action) = self.policy.next() {
            match action {
                Action::Start(key, occasion) => {
                    let Some(slot) = self.policy.table().get(key).map(|entry| &entry.child) else {
                        continue;
                    };
                    let result = launch::start(cx, &slot.child, &slot.extra).await;
                    if let Started::Failed(reason) = &result {
                        report(cx, slot.as_ref(), "failed to start", reason);
                        self.last_failure = reason.clone();
                    }
                    self.policy.started(key, occasion, &result);
                    last = Some(result);
                }
                Action::Stop(children, spec) => stop(cx, &children, &spec).await,
                Action::Retry(key) => {
                    cx.send_term(cx.pid(), build(("$gen_cast", ("try_again_restart", key))))
                }
                Action::Await(key, node) => self.wait_for(node, key, cx),
                Action::GiveUp(id) => {
                    let Flags { intensity, period, .. } = self.policy.flags();
                    let (supervisor, id, reason) =
                        (cx.cell.describe(), id.brief(), self.last_failure.for_log());
                    cx.cell.log(Level::Error, format!(
                        "Rust supervisor {supervisor} shuts down: restarting child {id} would exceed \
                         {intensity} restarts in {period} s\nLast reason: {reason}"
                    ));
                }
                Action::Exit(reason) => return Err(Exit::new(reason).into()),
            }
        }
        Ok(last)
    }

    fn wait_for(&mut self, node: Atom, key: Key, cx: &Context<Self>) {
        let keys = self.waiting.entry(node.clone()).or_default();
        if keys.is_empty() {
            let text = format!(
                "Rust supervisor {} waits for {node} to start children there",
                cx.cell.describe()
            );
            cx.cell.log(Level::Warning, text);
            let process = crate::Process::clone(cx);
            cx.spawn_on(Lane::Control, async move {
                launch::reachable(&process, &node).await;
                process.send_term(process.pid(), build(("$gen_cast", ("node_is_back", node))));
                Ok(())
            });
        }
        if !keys.contains(&key) {
            keys.push(key);
        }
    }

    fn now(&self) -> u64 {
        self.born.elapsed().as_secs()
    }
}

async fn stop(cx: &Context<Driver>, children: &[Live], spec: &Spec) {
    let intended = if spec.shutdown == Shutdown::BrutalKill { "killed" } else { "shutdown" };
    let reasons = launch::stop(cx, children, spec.shutdown).await;
    let expected = |reason: &&Term| {
        // With `noproc`, it had ended by itself, and has been logged as far as that was due.
        reason.is_atom(intended)
            || reason.is_atom("noproc")
            || spec.restart != Restart::Permanent && reason::is_clean(reason)
    };
    for reason in reasons.iter().filter(|reason| !expected(reason)).collect::<HashSet<_>>() {
        report(cx, spec, "did not shut down as asked", reason);
    }
}

fn report(cx: &Context<Driver>, spec: &Spec, what: &str, reason: &Term) {
    let (supervisor, id, reason) = (cx.cell.describe(), spec.id.brief(), reason.for_log());
    cx.cell.log(
        Level::Report,
        format!("Rust supervisor {supervisor}: child {id} {what}\nReason: {reason}"),
    );
}

type Checked = Result<(Flags, Vec<Child>), Term>;

fn check_typed(Supervisor { flags, children }: Supervisor) -> Checked {
    if flags.strategy == Strategy::SimpleOneForOne && children.len() != 1 {
        let ids: Vec<_> = children.iter().map(|child| &child.spec.id).collect();
        return Err(build(("bad_start_spec", ids)));
    }
    distinct(flags, children.into_iter().map(|child| child.check(flags.auto_shutdown)))
}

fn check_otp(term: &Term) -> Result<Checked, DecodeError> {
    let misfit = || DecodeError::expected("{Flags, [ChildSpec]}", term);
    let [flags, specs] = term.tuple().ok_or_else(misfit)?;
    let flags = match otp::flags(&flags) {
        Ok(flags) => flags,
        Err(reason) => return Ok(Err(build(("supervisor_data", reason)))),
    };
    let list = specs.list();
    if flags.strategy == Strategy::SimpleOneForOne
        && list.as_ref().is_none_or(|list| list.len() != 1)
    {
        return Ok(Err(build(("bad_start_spec", specs))));
    }
    Ok(distinct(
        flags,
        list.ok_or_else(misfit)?.iter().map(|spec| otp::child(spec, flags.auto_shutdown)),
    ))
}

fn distinct(flags: Flags, children: impl Iterator<Item = Result<Child, Term>>) -> Checked {
    let mut ids = HashSet::default();
    let children = children.map(|child| match child? {
        child if ids.insert(child.spec.id.clone()) => Ok(child),
        child => Err(build(("duplicate_child_name", child.spec.id))),
    });
    match children.collect::<Result<_, Term>>() {
        Ok(children) => Ok((flags, children)),
        Err(reason) => Err(build(("start_spec", reason))),
    }
}
