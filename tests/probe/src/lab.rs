//! The server `lab`: the parts of the Rust API that `probe` leaves out.

use std::time::Duration;

use erl_bridge::anyhow::{Context as _, anyhow};
use erl_bridge::process::{Address, Name};
use erl_bridge::supervisor::Client;
use erl_bridge::term::Binary;
use erl_bridge::{Atom, Context, Library, Mfa, Pid, Process, Result, Server, Start, Term};
use serde::{Deserialize, Serialize};
use tracing::field::Empty;
use tracing::{Instrument, Level, enabled};

use crate::server::{Arg, Probe};
use crate::trees::{Spec, child};

pub(crate) fn export(library: Library) -> Library {
    library.server::<Lab>("lab")
}

pub(crate) struct Lab {
    panics_in: Option<Atom>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Call {
    Fail,
    Undecodable(Panics),
    Unencodable(Atom),
    SendUnencodable(Atom, Address),
    PanicIn(Atom),
    /// Sends `holding`, and then keeps its thread until the process has been ended.
    HoldUntilEnded(Pid),
    SendAfter(u64, Address, Term),
    Cast(Address, Term),
    Whereis(Address),
    Register(Address),
    Erpc(Atom, Atom, Atom, Term),
    StartLink(Arg, Option<Address>, u64),
    AddChild(Address, Spec),
    Flood(Address, usize, usize),
    /// Logs so many numbered lines with so many bytes of padding, and replies when they are logged.
    Log(Logger, u64, usize),
    LogInSpans,
    LogPid,
    LogError,
    /// Which levels `enabled!` is true for.
    Enabled,
    /// Fails, with a message that must not be logged.
    Secret(String),
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Logger {
    Callback,
    Blocking,
    Thread,
}

fn log_lines(count: u64, padding: usize) {
    let padding = " ".repeat(padding);
    for number in 1..=count {
        tracing::warn!(number, "line{padding}");
    }
}

async fn log_in_spans() {
    let request = tracing::info_span!("request", id = 7, user = "ann", step = Empty, line = "own");
    request.record("step", "paying");
    let work = async {
        tokio::task::yield_now().await;
        tracing::warn_span!("retry", id = 8, try = 1).in_scope(|| tracing::warn!(try = 2, "inner"));
        tracing::warn!("outer");
    };
    work.instrument(request).await;
    tracing::warn!("outside");
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Info {
    Ping(Pid),
}

pub(crate) fn name(address: Address) -> Result<Name> {
    let Address::Name(name) = address else { return Err(anyhow!("not a name")) };
    Ok(name)
}

/// `{ok, Value}`, or `{error, Text}`.
pub(crate) fn told<T: Serialize>(result: Result<T, impl std::fmt::Display>) -> Result<Term> {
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
    Panics(Panics),
}

pub(crate) struct Panics;

impl Serialize for Panics {
    fn serialize<S: serde::Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        panic!("panic in encoding")
    }
}

impl<'de> Deserialize<'de> for Panics {
    fn deserialize<D: serde::Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        panic!("panic in decoding")
    }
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
        "panic" => Reply::Panics(Panics),
        _ => Reply::Keys(TwiceTheKey),
    }
}

impl Lab {
    fn maybe_panic(&self, place: &str) {
        assert!(self.panics_in.as_ref().is_none_or(|chosen| *chosen != place), "panic in {place}");
    }

    async fn answer(&mut self, call: Call, cx: &Process) -> Result<Term> {
        match call {
            Call::Fail => Err(anyhow!("disk full")).context("cannot save"),
            Call::Unencodable(_) | Call::Undecodable(Panics) => unreachable!("it never gets here"),
            Call::SendUnencodable(kind, to) => told(cx.send(to, unencodable(&kind))),
            Call::PanicIn(place) => {
                match place.as_str() {
                    "subtask" => drop(cx.spawn(async { panic!("panic in subtask") })),
                    "blocking" => cx.blocking(|| panic!("panic in blocking")).await,
                    _ => self.panics_in = Some(place),
                }
                Ok("ok".into())
            }
            Call::HoldUntilEnded(observer) => {
                cx.send(observer, Atom::from("holding"))?;
                while cx.is_alive() {
                    std::thread::sleep(Duration::from_millis(1));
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
            Call::Log(logger, count, padding) => {
                let lines = move || log_lines(count, padding);
                match logger {
                    Logger::Callback => lines(),
                    Logger::Blocking => cx.blocking(lines).await,
                    Logger::Thread => {
                        drop(cx.blocking(move || std::thread::spawn(lines).join()).await)
                    }
                }
                Ok("ok".into())
            }
            Call::LogInSpans => {
                log_in_spans().await;
                Ok("ok".into())
            }
            Call::LogPid => {
                tracing::warn!(me = %cx.pid(), "I am {:?}", cx.pid());
                Ok("ok".into())
            }
            Call::LogError => {
                tracing::error!("an error");
                Ok("ok".into())
            }
            Call::Enabled => Ok(Term::encode([
                enabled!(Level::ERROR),
                enabled!(Level::WARN),
                enabled!(Level::INFO),
                log::log_enabled!(log::Level::Debug),
                enabled!(Level::TRACE),
            ])?),
            Call::Secret(secret) => Err(anyhow!("a secret of {} bytes is refused", secret.len())),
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

    fn last_message(&self, message: Term) -> Term {
        self.maybe_panic("last_message");
        match message.decode::<(Atom, Term)>() {
            Ok((tag, _)) if tag == "secret" => "secret".into(),
            _ => message,
        }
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
