//! Supervisors that are built with the typed API, and the server `manager`, which calls them.

use std::time::Duration;

use erl_bridge::anyhow::anyhow;
use erl_bridge::process::Address;
use erl_bridge::supervisor::{
    AutoShutdown, Backoff, ChildInfo, ChildState, Client, ClientError, Counts, DynamicClient,
    DynamicSupervisor, Restart, Shutdown,
};
use erl_bridge::{Atom, Child, Context, Library, Mfa, Pid, Result, Server, Supervisor, Term};
use serde::{Deserialize, Serialize};

use crate::lab::name;
use crate::server::{Arg, Probe};

pub(crate) fn export(library: Library) -> Library {
    library.supervisor("typed_tree", tree).supervisor("pool", pool).server::<Manager>("manager")
}

/// A child, to be built with the typed API.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Spec {
    Rust(Term, Arg),
    Named(Term, Arg, Address),
    Beam(Term, (Atom, Atom, Term)),
    BeamSupervisor(Term, (Atom, Atom, Term)),
    On(Term, (Atom, Atom, Term), Atom),
    Nested(Term, Tree),
    /// With its `max_children`.
    Dynamic(Term, usize),
    With(Box<Spec>, Vec<Setting>),
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Setting {
    Permanent,
    Transient,
    Temporary,
    Significant,
    BrutalKill,
    Infinity,
    Shutdown(u64),
    Backoff(u64, u64),
}

/// The strategy, alone or as `{Strategy, AutoShutdown}`; the intensity; the children.
pub(crate) type Tree = (Term, u32, Vec<Spec>);

pub(crate) fn tree((flags, intensity, specs): Tree) -> Result<Supervisor> {
    let (strategy, auto_shutdown): (Atom, Atom) =
        flags.decode().or_else(|_| flags.decode().map(|strategy| (strategy, "never".into())))?;
    let supervisor = match strategy.as_str() {
        "one_for_one" => Supervisor::one_for_one(),
        "one_for_all" => Supervisor::one_for_all(),
        "rest_for_one" => Supervisor::rest_for_one(),
        "simple_one_for_one" => {
            Supervisor::simple_one_for_one(Child::template::<Probe>("template"))
        }
        other => return Err(anyhow!("no strategy {other}")),
    };
    let supervisor = supervisor.auto_shutdown(match auto_shutdown.as_str() {
        "any_significant" => AutoShutdown::AnySignificant,
        "all_significant" => AutoShutdown::AllSignificant,
        _ => AutoShutdown::Never,
    });
    let children = specs.into_iter().map(child).collect::<Result<Vec<_>>>()?;
    Ok(supervisor.intensity(intensity, Duration::from_secs(600)).children(children))
}

/// As many probes as the file says when the supervisor starts.
fn pool(file: String) -> Result<Supervisor> {
    let probes = Child::server::<Probe>("probe", Arg::default());
    Ok(Supervisor::one_for_one().children(probes.copies(std::fs::read_to_string(file)?.parse()?)))
}

pub(crate) fn child(spec: Spec) -> Result<Child> {
    Ok(match spec {
        Spec::Rust(id, arg) => Child::server::<Probe>(id, arg),
        Spec::Named(id, arg, address) => Child::server::<Probe>(id, arg).named(name(address)?),
        Spec::Beam(id, (m, f, a)) => Child::beam(id, Mfa::new(m, f, a)),
        Spec::BeamSupervisor(id, (m, f, a)) => Child::beam_supervisor(id, Mfa::new(m, f, a)),
        Spec::On(id, (m, f, a), node) => Child::beam(id, Mfa::new(m, f, a))
            .on(node)
            .shutdown(Shutdown::Timeout(Duration::from_secs(1))),
        Spec::Nested(id, nested) => Child::supervisor(id, tree(nested)?),
        Spec::Dynamic(id, limit) => {
            Child::dynamic_supervisor(id, DynamicSupervisor::new().max_children(limit))
        }
        Spec::With(spec, settings) => settings.into_iter().fold(child(*spec)?, set),
    })
}

fn set(child: Child, setting: Setting) -> Child {
    let ms = Duration::from_millis;
    match setting {
        Setting::Permanent => child.restart(Restart::Permanent),
        Setting::Transient => child.restart(Restart::Transient),
        Setting::Temporary => child.restart(Restart::Temporary),
        Setting::Significant => child.significant(),
        Setting::BrutalKill => child.shutdown(Shutdown::BrutalKill),
        Setting::Infinity => child.shutdown(Shutdown::Infinity),
        Setting::Shutdown(time) => child.shutdown(Shutdown::Timeout(ms(time))),
        Setting::Backoff(min, max) => child.backoff(Backoff::new(ms(min), ms(max))),
    }
}

/// Called with `{Supervisor, Request}`, it answers what the typed client gave.
struct Manager;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Request {
    Which,
    Count,
    Start(Spec),
    StartInstance(Term),
    Terminate(Term),
    Restart(Term),
    Delete(Term),
    DynamicWhich,
    DynamicCount,
    DynamicStart(Spec),
    DynamicTerminate(Pid),
}

impl Server for Manager {
    type Arg = ();
    type Call = (Address, Request);
    type Reply = Term;

    async fn init((): (), _: &mut Context<Self>) -> Result<Self> {
        Ok(Self)
    }

    async fn handle_call(
        &mut self,
        (to, request): Self::Call,
        cx: &mut Context<Self>,
    ) -> Result<Term> {
        let (client, dynamic) = (Client::new(cx, &to), DynamicClient::new(cx, &to));
        match request {
            Request::Which => told(client.which_children().await.map(lines)),
            Request::Count => told(client.count_children().await.map(numbers)),
            Request::Start(spec) => told(client.start_child(child(spec)?).await),
            Request::StartInstance(arguments) => told(client.start_instance(arguments).await),
            Request::Terminate(id) => told(client.terminate_child(id).await),
            Request::Restart(id) => told(client.restart_child(id).await),
            Request::Delete(id) => told(client.delete_child(id).await),
            Request::DynamicWhich => told(dynamic.which_children().await.map(lines)),
            Request::DynamicCount => told(dynamic.count_children().await.map(numbers)),
            Request::DynamicStart(spec) => told(dynamic.start_child(child(spec)?).await),
            Request::DynamicTerminate(pid) => told(dynamic.terminate_child(&pid).await),
        }
    }
}

fn told(result: Result<impl Serialize, ClientError>) -> Result<Term> {
    Ok(match result {
        Err(ClientError::Call(error)) => Term::encode((Atom::from("exit"), error.reason()))?,
        Err(ClientError::Refused(reason)) => Term::encode(Err::<(), _>(reason))?,
        other => Term::encode(Ok::<_, ()>(other?))?,
    })
}

fn lines(children: Vec<ChildInfo>) -> Vec<(Term, Term, bool)> {
    let state = |state| match state {
        ChildState::Running(pid) => Term::from(pid),
        ChildState::Restarting => "restarting".into(),
        ChildState::Stopped => "stopped".into(),
    };
    children.into_iter().map(|child| (child.id, state(child.state), child.is_supervisor)).collect()
}

fn numbers(counts: Counts) -> [usize; 4] {
    [counts.specs, counts.active, counts.supervisors, counts.workers]
}
