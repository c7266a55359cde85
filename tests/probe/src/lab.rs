//! The server `lab` and the supervisor `typed_tree`: the parts of the Rust API that `probe` leaves out.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use erl_bridge::anyhow::{Context as _, anyhow};
use erl_bridge::process::{Address, Name};
use erl_bridge::supervisor::{Client, Shutdown};
use erl_bridge::term::Binary;
use erl_bridge::{
    Atom, Child, Context, Mfa, Pid, Process, Result, Server, Start, Supervisor, Term,
};
use serde::{Deserialize, Serialize};

use crate::server::{Arg, Probe};
use crate::shapes::{self, Shape};

pub(crate) struct Lab {
    panics_in: Option<Atom>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Call {
    Shape(Term),
    ThroughTree(Term),
    /// Whether two `term_to_binary` outputs are equal, and whether they hash alike.
    Compare(Binary, Binary),
    FromBytes(Binary),
    Show(Term),
    Fail,
    Unencodable(Atom),
    SendUnencodable(Atom, Address),
    PanicIn(Atom),
    SendAfter(u64, Address, Term),
    Cast(Address, Term),
    Whereis(Address),
    Register(Address),
    Erpc(Atom, Atom, Atom, Term),
    StartLink(Arg, Option<Address>, u64),
    AddChild(Address, Spec),
    Flood(Address, usize, usize),
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Info {
    Ping(Pid),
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

fn child(spec: Spec) -> Result<Child> {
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

fn name(address: Address) -> Result<Name> {
    let Address::Name(name) = address else { return Err(anyhow!("not a name")) };
    Ok(name)
}

/// `{ok, Value}`, or `{error, Text}`.
fn told<T: Serialize>(result: Result<T, impl std::fmt::Display>) -> Result<Term> {
    Ok(Term::encode(result.map_err(|error| error.to_string()))?)
}

/// A value that no BEAM can take.
#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum Reply {
    Term(Term),
    Float(f64),
    LongAtom(LongAtom),
    Keys(TwiceTheKey),
}

pub(crate) struct LongAtom;

impl Serialize for LongAtom {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_unit_struct("a".repeat(256).leak())
    }
}

pub(crate) struct TwiceTheKey;

impl Serialize for TwiceTheKey {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([(1, 1), (1, 2)])
    }
}

fn unencodable(kind: &Atom) -> Reply {
    match kind.as_str() {
        "nan" => Reply::Float(f64::NAN),
        "long_atom" => Reply::LongAtom(LongAtom),
        _ => Reply::Keys(TwiceTheKey),
    }
}

impl Lab {
    fn maybe_panic(&self, place: &str) {
        assert!(self.panics_in.as_ref().is_none_or(|chosen| *chosen != place), "panic in {place}");
    }

    async fn answer(&mut self, call: Call, cx: &Process) -> Result<Term> {
        match call {
            Call::Shape(term) => told(term.decode::<Shape>()),
            Call::ThroughTree(term) => told(shapes::through_tree(&term)),
            Call::Compare(left, right) => {
                let (left, right, hasher) =
                    (Term::from_bytes(left.0)?, Term::from_bytes(right.0)?, RandomState::new());
                Ok(Term::encode((left == right, hasher.hash_one(left) == hasher.hash_one(right)))?)
            }
            Call::FromBytes(bytes) => {
                told(Term::from_bytes(bytes.0).map(|term| Binary::from(term.to_bytes())))
            }
            Call::Show(term) => Ok(Term::encode(term.to_string())?),
            Call::Fail => Err(anyhow!("disk full")).context("cannot save"),
            Call::Unencodable(_) => unreachable!("answered by the caller"),
            Call::SendUnencodable(kind, to) => told(cx.send(to, unencodable(&kind))),
            Call::PanicIn(place) => {
                match place.as_str() {
                    "subtask" => drop(cx.spawn(async { panic!("panic in subtask") })),
                    "blocking" => cx.blocking(|| panic!("panic in blocking")).await,
                    _ => self.panics_in = Some(place),
                }
                Ok("ok".into())
            }
            Call::SendAfter(ms, to, message) => {
                told(cx.send_after(Duration::from_millis(ms), to, message).map(drop))
            }
            Call::Cast(to, message) => told(cx.cast(to, message)),
            Call::Whereis(address) => Ok(Term::encode(cx.whereis(name(address)?).await)?),
            Call::Register(address) => told(cx.register(name(address)?).await),
            Call::Erpc(node, m, f, a) => {
                told(cx.erpc::<Term>(node, Mfa::new(m, f, a), Duration::from_secs(4)).await)
            }
            Call::StartLink(arg, address, ms) => {
                let start = Start::server::<Probe>(arg).timeout(Duration::from_millis(ms));
                told(
                    cx.start_link(
                        address.map(name).transpose()?.into_iter().fold(start, Start::named),
                    )
                    .await,
                )
            }
            Call::AddChild(supervisor, spec) => {
                told(Client::new(cx, supervisor).start_child(child(spec)?).await)
            }
            Call::Flood(to, count, size) => {
                let message = Binary::from(vec![0; size]);
                told((0..count).try_for_each(|_| cx.send(&to, &message)))
            }
        }
    }
}

impl Server for Lab {
    type Arg = ();
    type Call = Call;
    type Reply = Reply;

    async fn init((): (), _: &mut Context<Self>) -> Result<Self> {
        Ok(Self { panics_in: None })
    }

    async fn handle_call(&mut self, call: Call, cx: &mut Context<Self>) -> Result<Reply> {
        match call {
            Call::Unencodable(kind) => Ok(unencodable(&kind)),
            call => self.answer(call, cx).await.map(Reply::Term),
        }
    }

    async fn handle_info(&mut self, message: Term, cx: &mut Context<Self>) -> Result<()> {
        let Info::Ping(from) = message.decode()?;
        Ok(cx.send(from, Atom::from("pong"))?)
    }

    async fn terminate(&mut self, _: &Term, _: &mut Context<Self>) -> Result<()> {
        self.maybe_panic("terminate");
        Ok(())
    }

    fn state(&self) -> impl Serialize {
        self.maybe_panic("state");
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.maybe_panic("drop");
    }
}
