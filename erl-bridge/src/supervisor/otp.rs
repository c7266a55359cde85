//! OTP's flags and child specs as terms. Checks run in OTP's order and fail with its reasons.

use super::launch::Launch;
use super::spec::{AutoShutdown, Flags, Restart, Shutdown, Spec, Strategy, one_of};
use super::{Backoff, Child};
use crate::process::Mfa;
use crate::term::put::{Map, Put, build};
use crate::term::{Atom, Term};

/// Named values, in any of the forms that OTP and Elixir give them.
pub(crate) enum Options {
    Map(Term),
    /// The first of a name counts.
    List(Vec<(Atom, Term)>),
}

impl Options {
    /// A map, or a tuple with these fields in this order.
    fn of<const N: usize>(term: &Term, order: [&'static str; N]) -> Option<Self> {
        let map = || term.is_map().then(|| Self::Map(term.clone()));
        let named = |values| Self::List(order.map(Atom::from).into_iter().zip(values).collect());
        term.tuple::<N>().map(named).or_else(map)
    }

    fn get(&self, key: &str) -> Option<Term> {
        match self {
            Self::Map(map) => map.get(key),
            Self::List(pairs) => Some(pairs.iter().find(|(known, _)| *known == key)?.1.clone()),
        }
    }

    /// Overwrites `slot` if the field is there. One that `parse` refuses gives `{error, Value}`.
    pub(crate) fn read<T>(
        &self,
        key: &str,
        error: &'static str,
        slot: &mut T,
        parse: impl Fn(&Term) -> Option<T>,
    ) -> Result<(), Term> {
        if let Some(value) = self.get(key) {
            *slot = parse(&value).ok_or_else(|| build((error, value)))?;
        }
        Ok(())
    }

    /// The restart limit, which OTP and Elixir have different names for.
    pub(super) fn read_limit(&self, keys: [&str; 2], flags: &mut Flags) -> Result<(), Term> {
        self.read(keys[0], "invalid_intensity", &mut flags.intensity, Term::natural)?;
        self.read(keys[1], "invalid_period", &mut flags.period, |period| {
            period.natural().filter(|&period| period > 0)
        })
    }

    pub(super) fn read_backoff(&self, slot: &mut Option<Backoff>) -> Result<(), Term> {
        self.read("backoff", "invalid_backoff", slot, |term| Backoff::from_term(term).map(Some))
    }
}

const STRATEGIES: &[(&str, Strategy)] = &[
    ("one_for_one", Strategy::OneForOne),
    ("one_for_all", Strategy::OneForAll),
    ("rest_for_one", Strategy::RestForOne),
    ("simple_one_for_one", Strategy::SimpleOneForOne),
];

pub(super) fn strategy_name(strategy: Strategy) -> Option<&'static str> {
    STRATEGIES.iter().find(|(_, known)| *known == strategy).map(|(name, _)| *name)
}

pub(super) fn flags(term: &Term) -> Result<Flags, Term> {
    const AUTO_SHUTDOWNS: &[(&str, AutoShutdown)] = &[
        ("never", AutoShutdown::Never),
        ("any_significant", AutoShutdown::AnySignificant),
        ("all_significant", AutoShutdown::AllSignificant),
    ];
    let fields = Options::of(term, ["strategy", "intensity", "period"]);
    let fields = fields.ok_or_else(|| build(("invalid_type", term)))?;
    let mut flags = Flags::default();
    fields.read("strategy", "invalid_strategy", &mut flags.strategy, one_of(STRATEGIES))?;
    fields.read_limit(["intensity", "period"], &mut flags)?;
    fields.read(
        "auto_shutdown",
        "invalid_auto_shutdown",
        &mut flags.auto_shutdown,
        one_of(AUTO_SHUTDOWNS),
    )?;
    Ok(flags)
}

const TUPLE_SPEC: [&str; 6] = ["id", "start", "restart", "shutdown", "type", "modules"];

pub(super) fn child(term: &Term, auto_shutdown: AutoShutdown) -> Result<Child, Term> {
    let fields =
        Options::of(term, TUPLE_SPEC).ok_or_else(|| build(("invalid_child_spec", term)))?;
    read_child(fields.get("id").ok_or("missing_id")?, &fields, auto_shutdown)
}

/// A dynamic supervisor needs no id, and Elixir sends it a tuple that has none.
pub(super) fn dynamic_child(term: &Term) -> Result<Child, Term> {
    let [_id, elixirs @ ..] = TUPLE_SPEC;
    let fields = Options::of(term, elixirs).or_else(|| Options::of(term, TUPLE_SPEC));
    let fields = fields.ok_or_else(|| build(("invalid_child_spec", term)))?;
    read_child("undefined".into(), &fields, AutoShutdown::Never)
}

fn read_child(id: Term, fields: &Options, auto_shutdown: AutoShutdown) -> Result<Child, Term> {
    let start = fields.get("start").ok_or("missing_start")?;
    let mfa = mfa(&start).ok_or_else(|| build(("invalid_mfa", start)))?;

    let is_supervisor = fields.get("type").is_some_and(|kind| kind.is_atom("supervisor"));
    // The id and the modules are copied. As parts of the spec's term they would keep all its bytes,
    // after a temporary child's arguments are let go.
    let mut spec = Spec::new(build(&id), is_supervisor, build([&mfa.module]));
    fields.read("restart", "invalid_restart_type", &mut spec.restart, Restart::from_term)?;
    fields.read("significant", "invalid_significant", &mut spec.significant, |flag| {
        flag.decode().ok()
    })?;
    spec.check_significant(auto_shutdown)?;
    fields.read(
        "type",
        "invalid_child_type",
        &mut (),
        one_of(&[("worker", ()), ("supervisor", ())]),
    )?;
    fields.read("shutdown", "invalid_shutdown", &mut spec.shutdown, Shutdown::from_term)?;
    let is_modules = |modules: &Term| modules.is_atom("dynamic") || modules.list().is_some();
    fields.read("modules", "invalid_modules", &mut spec.modules, |modules| {
        is_modules(modules).then(|| build(modules))
    })?;
    let modules = spec.modules.list().unwrap_or_default();
    if let Some(module) = modules.iter().find(|module| module.atom().is_none()) {
        return Err(build(("invalid_module", module)));
    }
    fields.read_backoff(&mut spec.backoff)?;
    Ok(Child::new(spec, Launch::Beam(mfa)))
}

fn mfa(term: &Term) -> Option<Mfa> {
    let [module, function, arguments] = term.tuple()?;
    Some(Mfa {
        module: module.atom()?,
        function: function.atom()?,
        arguments: Ok(arguments.list()?),
    })
}

/// As `supervisor:get_childspec` returns it.
pub(super) fn spec_map(spec: &Spec, start: &impl Put) -> Term {
    let fields: [(_, &dyn Put); 8] = [
        ("id", &spec.id),
        ("start", start),
        ("restart", &spec.restart),
        ("significant", &spec.significant),
        ("shutdown", &spec.shutdown),
        ("type", &spec.kind()),
        ("modules", &spec.modules),
        ("backoff", &spec.backoff),
    ];
    build(Map(&fields[..fields.len() - usize::from(spec.backoff.is_none())]))
}

/// OTP's own record, which shows in the error of a failed `start_child`.
pub(super) fn child_record(spec: &Spec, start: &impl Put) -> Term {
    let Spec { id, restart, significant, shutdown, modules, .. } = spec;
    build(("child", "undefined", id, start, restart, significant, shutdown, spec.kind(), modules))
}
