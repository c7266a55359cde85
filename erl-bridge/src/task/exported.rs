//! Runs an exported function for the BEAM. `docs/wire.md` specifies the order that it is given.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::function::sealed::{Export, Function};
use super::{Job, life};
use crate::process::cell::Kind;
use crate::process::sched::executors::Executor;
use crate::process::sched::park;
use crate::process::{Address, Process, Start, panic, reason};
use crate::term::put::{Map, Put, build};
use crate::term::{Atom, DecodeError, Pid, Reference, Term};

/// Reading an order up to this size takes a few microseconds.
const SMALL_ORDER: usize = 4096;

/// A library's tasks, by name and arity.
#[derive(Clone, Default)]
pub(crate) struct Exports(BTreeMap<(Atom, usize), Arc<Export>>);

impl Exports {
    pub(crate) fn add<A, M, F: Function<A, M>>(&mut self, name: Atom, function: F) {
        let earlier = self.0.insert((name.clone(), F::ARITY), Arc::new(function.export()));
        assert!(earlier.is_none(), "the task {name}/{} is exported twice", F::ARITY);
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &(Atom, usize)> {
        self.0.keys()
    }

    pub(crate) fn job(&self, name: &Atom, arguments: &[Term]) -> Option<Job<Term>> {
        let export = self.0.get(&(name.clone(), arguments.len()))?;
        let arguments = build(arguments);
        Some(match &**export {
            Export::Async(make) => make(arguments),
            Export::Blocking(function) => {
                let function = function.clone();
                Job::blocking(move || function(arguments))
            }
        })
    }

    fn unknown(&self, name: &Atom, arity: usize) -> Term {
        let mut known: Vec<_> = self.names().map(|(name, _)| name).collect();
        known.dedup();
        let same = self.names().filter(|(known, _)| known == name);
        let arities: Vec<_> = same.map(|(_, arity)| arity).collect();
        let facts: [(_, &dyn Put); 4] =
            [("name", name), ("known", &known), ("arity", &arity), ("arities", &arities)];
        build(("unknown_task", Map(&facts[..if arities.is_empty() { 2 } else { 4 }])))
    }

    /// The order is read in the new process, since that takes time that grows with its size.
    pub(crate) fn start(self: Arc<Self>, module: Atom, name: Atom, order: Term) -> Start {
        let mut exports = self.0.range((name.clone(), 0)..=(name.clone(), usize::MAX));
        let blocks = exports.all(|(_, export)| matches!(**export, Export::Blocking(_)));
        let is_brief = blocks && order.encoding().len() <= SMALL_ORDER;
        let kind = Kind::new(&name, Executor::Workers);
        let start = Start::new(kind, async move |task, _| {
            let Some(Order { arguments, arity, ack, reply, watch }) = Order::read(&order) else {
                return reason::from_error(&DecodeError::expected("a task's order", &order).into());
            };
            let export = match self.0.get(&(name.clone(), arity)) {
                Some(export) => export,
                None if ack => return self.unknown(&name, arity),
                None => return life::fail(&task, self.unknown(&name, arity)),
            };
            drop(order);
            if ack {
                task.ack("ok");
            }
            if let Some(owner) = watch {
                life::end_with(&task, owner);
            }
            let process = Process::clone(&task);
            let whole = async move |job| {
                let ended = run(&process, (&module, &name, arity), job).await;
                finish(&process, ended, reply)
            };
            match &**export {
                Export::Async(make) => whole(make(arguments)).await,
                // The thread that has the result also sends it, so nothing waits for a worker.
                Export::Blocking(function) => {
                    let function = function.clone();
                    let job = Job::from(async move { function(arguments) });
                    let cell = task.cell.clone();
                    let unless_ended = move || match cell.exit_reason() {
                        Some(reason) => reason,
                        None => park::block_on(whole(job)),
                    };
                    task.blocking(unless_ended).await
                }
            }
        });
        Start { is_brief, ..start }
    }
}

/// Returns the exit reason.
fn finish(task: &Process, ended: Ended, reply: Option<(Pid, Reference)>) -> Term {
    let Ended::Return(result) = ended else { return life::fail(task, ended.reason()) };
    if let Some((owner, alias)) = reply {
        // An owner that traps exits has no use for an `{'EXIT', _, normal}`.
        task.unlink(&owner);
        task.send_term(Address::Alias(alias.clone()), build((alias, result)));
    }
    "normal".into()
}

struct Order {
    arguments: Term,
    arity: usize,
    ack: bool,
    reply: Option<(Pid, Reference)>,
    watch: Option<Pid>,
}

impl Order {
    fn read(order: &Term) -> Option<Self> {
        let [arguments, ack, reply, watch] = order.get_all(["args", "ack", "reply", "watch"])?;
        let arguments = arguments?;
        let reply = match reply {
            Some(reply) => {
                let [owner, alias] = reply.tuple()?;
                Some((owner.pid()?, alias.reference()?))
            }
            None => None,
        };
        Some(Self {
            arity: arguments.list()?.len(),
            arguments,
            ack: ack.is_some_and(|ack| ack.is_atom("true")),
            reply,
            watch: watch.map(|pid| pid.decode()).transpose().ok()?,
        })
    }
}

/// How a function ended, in Erlang's classes.
pub(crate) enum Ended {
    Return(Term),
    Exit(Term),
    /// A reason, and a stack trace if there is one.
    Error(Term, Option<Term>),
}

impl Ended {
    /// What a process that ran the function exits with.
    pub(crate) fn reason(self) -> Term {
        match self {
            Self::Return(_) => "normal".into(),
            Self::Exit(reason) | Self::Error(reason, None) => reason,
            Self::Error(reason, Some(stack)) => build((reason, stack)),
        }
    }
}

pub(crate) async fn run(
    task: &Process,
    (module, function, arity): (&Atom, &Atom, usize),
    job: Job<Term>,
) -> Ended {
    // An error's `Display` and `Drop` are the user's code too.
    let ended = panic::catching(async {
        match job.run(task).await {
            Ok(result) => Ended::Return(result),
            Err(error) if error.is::<crate::Exit>() => Ended::Exit(reason::from_error(&error)),
            Err(error) => Ended::Error(reason::from_error(&error), None),
        }
    });
    ended.await.unwrap_or_else(|panic| {
        Ended::Error(panic.error(), Some(panic.stack(module, function, arity)))
    })
}
