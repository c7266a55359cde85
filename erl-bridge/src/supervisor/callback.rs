//! A supervisor whose flags and children come from the `init/1` of a BEAM module, which is asked
//! again at a code change. The results and the errors are those of OTP's `supervisor`.

use std::sync::Arc;

use anyhow::{Context as _, Result};

use super::blueprint::{self, Checked};
use super::driver::{Driver, Family, Means};
use super::launch::{Launch, Recipe};
use super::requests::error;
use super::spec::{Restart, Spec, Strategy};
use super::{Child, otp};
use crate::process::{Exit, Ignore, Mfa, Process, reason};
use crate::server::Context;
use crate::term::put::build;
use crate::term::{Atom, Term};

/// The module, and the argument of its `init/1`.
#[derive(Clone)]
pub(crate) struct Callback {
    pub(super) module: Atom,
    argument: Term,
}

/// What `init/1` did.
enum Outcome {
    /// It returned `{ok, {Flags, ChildSpecs}}`, and this is the pair.
    Tree(Term),
    Ignore,
    Returned(Term),
    Threw(Term),
    Exited(Term),
}

impl Callback {
    /// Reads the start argument that names a callback module.
    pub(super) fn from_term(term: &Term) -> Option<Self> {
        let [module, argument] = term.tagged("$erl_bridge_callback")?;
        Some(Self { module: module.atom()?, argument })
    }

    /// What the supervisor starts with.
    pub(super) async fn check(&self, process: &Process) -> Result<Checked> {
        match self.ask(process).await? {
            Outcome::Tree(tree) => Ok(blueprint::check_otp(&tree)?),
            Outcome::Ignore => Err(Ignore.into()),
            Outcome::Returned(value) => {
                Ok(Err(build(("bad_return", (&self.module, "init", value)))))
            }
            Outcome::Threw(value) => Err(Exit::new(build(("bad_return_value", value))).into()),
            Outcome::Exited(reason) => Err(Exit::new(reason).into()),
        }
    }

    async fn ask(&self, process: &Process) -> Result<Outcome> {
        let question = ("erl_bridge_parent", "init", [&build(&self.module), &self.argument]);
        let answer = process.apply(build(question)).await;
        let answer = answer.and_then(|answer| answer.tuple());
        let [how, value] = answer.context("only a BEAM can start a supervisor from a module")?;
        let tree = value.tagged("ok").map(|[tree]| tree).filter(|tree| tree.tuple::<2>().is_some());
        Ok(match (how.atom().as_ref().map(Atom::as_str), tree) {
            (Some("return"), Some(tree)) => Outcome::Tree(tree),
            (Some("return"), None) if value.is_atom("ignore") => Outcome::Ignore,
            (Some("return"), None) => Outcome::Returned(value),
            (Some("throw"), _) => Outcome::Threw(value),
            _ => Outcome::Exited(value),
        })
    }
}

impl Driver {
    /// Asks the callback module again, if there is one. The error is what `sys:change_code` wraps,
    /// and after one nothing has changed.
    pub(super) async fn ask_again(&mut self, cx: &mut Context<Self>) -> Result<(), Term> {
        let Some(callback) = &self.callback else { return Ok(()) };
        match callback.ask(cx).await.map_err(crashed)? {
            Outcome::Tree(tree) => self.change_to(&tree, cx).await,
            Outcome::Ignore => Ok(()),
            Outcome::Returned(value) | Outcome::Threw(value) => Err(value),
            Outcome::Exited(reason) => Err(build(("EXIT", reason))),
        }
    }

    /// Takes a new `{Flags, ChildSpecs}`.
    async fn change_to(&mut self, tree: &Term, cx: &mut Context<Self>) -> Result<(), Term> {
        let checked = blueprint::check_otp(tree).map_err(|misfit| crashed(misfit.into()))?;
        let (flags, family, children) = checked.map_err(|reason| error(unwrapped(reason)))?;
        // OTP takes such a change, and is then left with children that it cannot find.
        if (flags.strategy == Strategy::SimpleOneForOne)
            != matches!(self.family, Family::Template(..))
        {
            return Err(error(("invalid_strategy", otp::strategy_name(flags.strategy))));
        }
        if let Family::Template(spec, recipe) = &family {
            self.change_template(spec, recipe);
        } else {
            let listed =
                |Child { spec, recipe }| (Arc::new(spec), Some(Box::new(Means::at_boot(recipe))));
            let keep_cause = |old: Option<Box<Means>>, new: &mut Option<Box<Means>>| {
                if let (Some(old), Some(new)) = (old, new) {
                    new.cause = old.cause;
                }
            };
            self.policy.relist(children.into_iter().map(listed), keep_cause);
        }
        self.family = family;
        self.policy.set_flags(flags);
        // The change may let a queued child start, and the supervisor may give up on that one.
        if let Err(exit) = self.run(cx).await {
            cx.stop(reason::from_error(&exit));
        }
        Ok(())
    }

    /// As in OTP, a child takes the new function and keeps all the arguments that it was started with.
    fn change_template(&mut self, spec: &Arc<Spec>, template: &Recipe) {
        let Launch::Beam(new) = &template.launch else { return };
        // A child that was temporary has let its arguments go, so it cannot be started again.
        let temporary = Arc::new(Spec { restart: Restart::Temporary, ..Spec::clone(spec) });
        self.policy.respecify(|means| {
            let Some(means) = means else { return temporary.clone() };
            if let Launch::Beam(old) = &means.recipe.launch
                && (&old.module, &old.function) != (&new.module, &new.function)
            {
                let mfa = Mfa { arguments: old.arguments.clone(), ..new.clone() };
                means.recipe = Arc::new(Recipe { launch: Launch::Beam(mfa), ..template.clone() });
            }
            spec.clone()
        });
    }
}

fn crashed(error: anyhow::Error) -> Term {
    build(("EXIT", reason::from_error(&error)))
}

/// A code change gives the reason for wrong flags or specs without the tag that a start puts on it.
fn unwrapped(reason: Term) -> Term {
    match reason.tagged("supervisor_data").or_else(|| reason.tagged("start_spec")) {
        Some([why]) => {
            why.tagged("invalid_type").map_or(why, |[flags]| build(("bad_flags", flags)))
        }
        None => reason,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Runtime;
    use crate::server::Server;
    use crate::supervisor::Blueprint;
    use crate::term::put::{Map, NIL};

    /// With no BEAM, neither child can start. So `first` backs off, and `second` is queued.
    fn tree(strategy: &'static str) -> Term {
        let child = |id: &'static str, attempts: u64| {
            let backoff = build([("min", 1000), ("max", 1000), ("attempts", attempts)]);
            build(Map(&[("id", &id), ("start", &(id, "start", NIL)), ("backoff", &backoff)]))
        };
        build(((strategy, 1, 5), [child("first", 9), child("second", 0)]))
    }

    #[tokio::test(start_paused = true)]
    async fn a_supervisor_that_gives_up_on_a_child_during_a_code_change_stops() {
        let me = Runtime::confined_to(tokio::runtime::Handle::current()).attach();
        let mut cx = Context::new(me.clone());
        let mut driver = Driver::init(Blueprint::Otp(tree("rest_for_one")), &mut cx).await.unwrap();
        assert_eq!(driver.change_to(&tree("rest_for_one"), &mut cx).await, Ok(()));
        assert!(!cx.has_next_step());
        assert_eq!(driver.change_to(&tree("one_for_one"), &mut cx).await, Ok(()));
        assert!(cx.has_next_step());
    }
}
