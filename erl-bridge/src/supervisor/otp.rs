//! OTP's flags and child specs as terms. Checks run in OTP's order and fail with its reasons.

use std::time::Duration;

use super::Child;
use super::launch::Launch;
use super::spec::{AutoShutdown, Flags, Restart, Shutdown, Spec, Strategy};
use crate::process::Mfa;
use crate::term::Term;
use crate::term::put::{Map, Put, build};

/// A map, or the older tuple with these fields in this order.
enum Fields<const N: usize> {
    Map(Term),
    Tuple([&'static str; N], [Term; N]),
}

impl<const N: usize> Fields<N> {
    fn of(term: &Term, order: [&'static str; N]) -> Option<Self> {
        let map = || term.is_map().then(|| Self::Map(term.clone()));
        term.tuple().map(|values| Self::Tuple(order, values)).or_else(map)
    }

    fn get(&self, key: &str) -> Option<Term> {
        match self {
            Self::Map(map) => map.get(key),
            Self::Tuple(keys, values) => {
                Some(values[keys.iter().position(|known| *known == key)?].clone())
            }
        }
    }

    /// Overwrites `slot` if the field is there. One that `parse` refuses gives `{error, Value}`.
    fn read<T>(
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
}

fn one_of<T: Copy>(choices: &[(&str, T)]) -> impl Fn(&Term) -> Option<T> {
    |term| choices.iter().find(|(name, _)| term.is_atom(name)).map(|(_, value)| *value)
}

pub(super) fn flags(term: &Term) -> Result<Flags, Term> {
    const STRATEGIES: &[(&str, Strategy)] = &[
        ("one_for_one", Strategy::OneForOne),
        ("one_for_all", Strategy::OneForAll),
        ("rest_for_one", Strategy::RestForOne),
        ("simple_one_for_one", Strategy::SimpleOneForOne),
    ];
    const AUTO_SHUTDOWNS: &[(&str, AutoShutdown)] = &[
        ("never", AutoShutdown::Never),
        ("any_significant", AutoShutdown::AnySignificant),
        ("all_significant", AutoShutdown::AllSignificant),
    ];
    let fields = Fields::of(term, ["strategy", "intensity", "period"]);
    let fields = fields.ok_or_else(|| build(("invalid_type", term)))?;
    let mut flags = Flags::default();
    fields.read("strategy", "invalid_strategy", &mut flags.strategy, one_of(STRATEGIES))?;
    fields.read("intensity", "invalid_intensity", &mut flags.intensity, Term::natural)?;
    fields.read("period", "invalid_period", &mut flags.period, |period| {
        period.natural().filter(|&period| period > 0)
    })?;
    fields.read(
        "auto_shutdown",
        "invalid_auto_shutdown",
        &mut flags.auto_shutdown,
        one_of(AUTO_SHUTDOWNS),
    )?;
    Ok(flags)
}

pub(super) fn child(term: &Term, auto_shutdown: AutoShutdown) -> Result<Child, Term> {
    const RESTARTS: &[(&str, Restart)] = &[
        ("permanent", Restart::Permanent),
        ("transient", Restart::Transient),
        ("temporary", Restart::Temporary),
    ];
    let fields = Fields::of(term, ["id", "start", "restart", "shutdown", "type", "modules"]);
    let fields = fields.ok_or_else(|| build(("invalid_child_spec", term)))?;
    let id = fields.get("id").ok_or("missing_id")?;
    let start = fields.get("start").ok_or("missing_start")?;
    let mfa = mfa(&start).ok_or_else(|| build(("invalid_mfa", start)))?;

    let is_supervisor = fields.get("type").is_some_and(|kind| kind.is_atom("supervisor"));
    let mut spec = Spec::new(id, is_supervisor, build([&mfa.module]));
    fields.read("restart", "invalid_restart_type", &mut spec.restart, one_of(RESTARTS))?;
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
    fields.read("shutdown", "invalid_shutdown", &mut spec.shutdown, shutdown)?;
    let is_modules = |modules: &Term| modules.is_atom("dynamic") || modules.list().is_some();
    fields.read("modules", "invalid_modules", &mut spec.modules, |modules| {
        is_modules(modules).then(|| modules.clone())
    })?;
    if let Some(module) =
        spec.modules.list().into_iter().flatten().find(|module| module.atom().is_none())
    {
        return Err(build(("invalid_module", module)));
    }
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

fn shutdown(term: &Term) -> Option<Shutdown> {
    let named =
        one_of(&[("brutal_kill", Shutdown::BrutalKill), ("infinity", Shutdown::Infinity)])(term);
    named.or_else(|| Some(Shutdown::Timeout(Duration::from_millis(term.natural()?))))
}

/// As `supervisor:get_childspec` returns it.
pub(super) fn spec_map(spec: &Spec, start: &impl Put) -> Term {
    build(Map(&[
        ("id", &spec.id),
        ("start", start),
        ("restart", &spec.restart),
        ("significant", &spec.significant),
        ("shutdown", &spec.shutdown),
        ("type", &spec.kind()),
        ("modules", &spec.modules),
    ]))
}

/// OTP's own record, which shows in the error of a failed `start_child`.
pub(super) fn child_record(spec: &Spec, start: &impl Put) -> Term {
    let Spec { id, restart, significant, shutdown, modules, .. } = spec;
    build(("child", "undefined", id, start, restart, significant, shutdown, spec.kind(), modules))
}
