//! Supervisors that are built with the typed API.

use std::time::Duration;

use erl_bridge::anyhow::anyhow;
use erl_bridge::process::Address;
use erl_bridge::supervisor::Shutdown;
use erl_bridge::{Atom, Child, Library, Mfa, Result, Supervisor, Term};
use serde::Deserialize;

use crate::lab::name;
use crate::server::{Arg, Probe};

pub(crate) fn export(library: Library) -> Library {
    library.supervisor("typed_tree", tree)
}

/// A child, to be built with the typed API.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Spec {
    Rust(Term, Arg),
    Named(Term, Arg, Address),
    Beam(Term, (Atom, Atom, Term)),
    On(Term, (Atom, Atom, Term), Atom),
    Nested(Term, Tree),
}

pub(crate) type Tree = (Atom, u32, Vec<Spec>);

pub(crate) fn tree((strategy, intensity, specs): Tree) -> Result<Supervisor> {
    let supervisor = match strategy.as_str() {
        "one_for_one" => Supervisor::one_for_one(),
        "one_for_all" => Supervisor::one_for_all(),
        "rest_for_one" => Supervisor::rest_for_one(),
        "simple_one_for_one" => {
            Supervisor::simple_one_for_one(Child::template::<Probe>("template"))
        }
        other => return Err(anyhow!("no strategy {other}")),
    };
    let children = specs.into_iter().map(child).collect::<Result<Vec<_>>>()?;
    Ok(supervisor.intensity(intensity, Duration::from_secs(600)).children(children))
}

pub(crate) fn child(spec: Spec) -> Result<Child> {
    Ok(match spec {
        Spec::Rust(id, arg) => Child::server::<Probe>(id, arg),
        Spec::Named(id, arg, address) => Child::server::<Probe>(id, arg).named(name(address)?),
        Spec::Beam(id, (m, f, a)) => Child::beam(id, Mfa::new(m, f, a)),
        Spec::On(id, (m, f, a), node) => Child::beam(id, Mfa::new(m, f, a))
            .on(node)
            .shutdown(Shutdown::Timeout(Duration::from_secs(1))),
        Spec::Nested(id, nested) => Child::supervisor(id, tree(nested)?),
    })
}
