//! What a supervisor is started with, and the checks on it.

use std::sync::Arc;

use anyhow::Result;
use foldhash::HashSet;

use super::callback::Callback;
use super::driver::Family;
use super::dynamic::{Dynamic, Extension};
use super::spec::{Flags, Strategy};
use super::{Child, DynamicSupervisor, Supervisor, otp};
use crate::process::Process;
use crate::term::put::build;
use crate::term::{DecodeError, Term};

/// Where a supervisor's flags and children come from.
pub(crate) enum Blueprint {
    Typed(Supervisor),
    /// OTP's `{Flags, ChildSpecs}`.
    Otp(Term),
    /// What a BEAM module's `init/1` returns.
    Callback(Callback),
    /// The user's code, so it is not run on the control thread.
    Built(Box<dyn FnOnce() -> Result<Supervisor> + Send>),
    Dynamic(DynamicSupervisor, Option<Extension>),
    /// The options of Elixir's `DynamicSupervisor`.
    Elixir(Term),
    /// The start fails with this reason.
    Refused(Term),
}

/// The error is an exit reason.
pub(super) type Checked = Result<(Flags, Family, Vec<Child>), Term>;

impl Blueprint {
    pub(super) async fn check(self, process: &Process) -> Result<Checked> {
        Ok(match self {
            Self::Typed(supervisor) => check_typed(supervisor),
            Self::Built(make) => check_typed(process.blocking(make).await?),
            Self::Otp(term) => check_otp(&term)?,
            Self::Callback(callback) => callback.check(process).await?,
            Self::Dynamic(supervisor, extension) => check_dynamic(supervisor, extension),
            Self::Elixir(options) => DynamicSupervisor::from_options(&options, &[])
                .and_then(|(supervisor, _)| check_dynamic(supervisor, None)),
            Self::Refused(reason) => Err(reason),
        })
    }
}

fn check_dynamic(supervisor: DynamicSupervisor, extension: Option<Extension>) -> Checked {
    let (flags, dynamic) = Dynamic::new(supervisor, extension)?;
    Ok((flags, Family::Dynamic(Box::new(dynamic)), Vec::new()))
}

fn check_typed(Supervisor { flags, children }: Supervisor) -> Checked {
    if flags.strategy == Strategy::SimpleOneForOne && children.len() != 1 {
        let ids: Vec<_> = children.iter().map(|child| &child.spec.id).collect();
        return Err(build(("bad_start_spec", ids)));
    }
    distinct(flags, children.into_iter().map(|child| child.check(flags.auto_shutdown)))
}

pub(super) fn check_otp(term: &Term) -> Result<Checked, DecodeError> {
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
    let mut children: Vec<_> =
        children.collect::<Result<_, Term>>().map_err(|reason| build(("start_spec", reason)))?;
    let family = match children.pop_if(|_| flags.strategy == Strategy::SimpleOneForOne) {
        Some(Child { spec, recipe }) => Family::Template(Arc::new(spec), Arc::new(recipe)),
        None => Family::Listed,
    };
    Ok((flags, family, children))
}
