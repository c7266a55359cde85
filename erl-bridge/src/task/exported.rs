//! Runs an exported function for the BEAM. `docs/wire.md` specifies the order that it is given.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::function::sealed::Function;
use super::{Job, life};
use crate::process::cell::Kind;
use crate::process::sched::executors::Executor;
use crate::process::{Address, Process, Start, panic, reason};
use crate::term::put::{Map, Put, build};
use crate::term::{Atom, DecodeError, Pid, Reference, Term};

type MakeJob = dyn Fn(Term) -> Job<Term> + Send + Sync;

/// A library's tasks, by name and arity.
#[derive(Clone, Default)]
pub(crate) struct Exports(BTreeMap<(Atom, usize), Arc<MakeJob>>);

impl Exports {
    pub(crate) fn add<A, M, F: Function<A, M>>(&mut self, name: Atom, function: F) {
        let function = Arc::new(function);
        let make = Arc::new(move |arguments| function.clone().job(arguments));
        let earlier = self.0.insert((name.clone(), F::ARITY), make);
        assert!(earlier.is_none(), "the task {name}/{} is exported twice", F::ARITY);
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &(Atom, usize)> {
        self.0.keys()
    }

    pub(crate) fn job(&self, name: &Atom, arguments: &[Term]) -> Option<Job<Term>> {
        self.0.get(&(name.clone(), arguments.len())).map(|make| make(build(arguments)))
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
        Start::new(Kind::new(&name, Executor::Workers), async move |task, _| {
            let Some(Order { arguments, ack, reply, watch }) = Order::read(&order) else {
                return reason::from_error(&DecodeError::expected("a task's order", &order).into());
            };
            let arity = arguments.len();
            let job = match self.job(&name, &arguments) {
                Some(job) => job,
                None if ack => return self.unknown(&name, arity),
                None => return life::fail(&task, self.unknown(&name, arity)),
            };
            drop((order, arguments));
            if ack {
                task.ack("ok");
            }
            if let Some(owner) = watch {
                life::end_with(&task, owner);
            }
            match run(&task, (&module, &name, arity), job).await {
                Ended::Return(result) => {
                    if let Some((owner, alias)) = reply {
                        // An owner that traps exits has no use for an `{'EXIT', _, normal}`.
                        task.unlink(&owner);
                        task.send_term(Address::Alias(alias.clone()), build((alias, result)));
                    }
                    "normal".into()
                }
                failure => life::fail(&task, failure.reason()),
            }
        })
    }
}

struct Order {
    arguments: Vec<Term>,
    ack: bool,
    reply: Option<(Pid, Reference)>,
    watch: Option<Pid>,
}

impl Order {
    fn read(order: &Term) -> Option<Self> {
        Some(Self {
            arguments: order.get("args")?.list()?,
            ack: order.get("ack").is_some_and(|ack| ack.is_atom("true")),
            reply: order.get("reply").map(|reply| reply.decode()).transpose().ok()?,
            watch: order.get("watch").map(|pid| pid.decode()).transpose().ok()?,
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
