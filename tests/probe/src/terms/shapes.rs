//! Typed values, decoded from what a real BEAM sends and encoded again.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use erl_bridge::term::{BigInt, Binary, Keyword, eetf, unbuffered};
use erl_bridge::term::{Date, DateTime, Down, Exited, NaiveDateTime, NodeEvent, Time};
use erl_bridge::{Atom, Pid, Reference, Result, Term, one_of};
use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Serialize, Deserialize)]
pub(crate) struct Options {
    size: u32,
    #[serde(default)]
    verbose: bool,
    label: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Elixir.Shop.Item")]
pub(crate) struct Item {
    name: String,
    price: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "marker")]
pub(crate) struct Marker;

#[derive(Serialize, Deserialize)]
pub(crate) struct Point(i32, i32);

#[derive(Serialize, Deserialize)]
pub(crate) struct Meters(f64);

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Untagged {
    Number(u64),
    Text(String),
    Process(Pid),
    Options(Options),
    Other(Term),
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum Tagged {
    Circle { radius: f64 },
    Owned { owner: Pid, body: Binary },
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Flattened {
    id: u8,
    #[serde(flatten)]
    options: Options,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Elixir.Placed")]
pub(crate) struct Placed {
    id: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Elixir.Cancelled")]
pub(crate) struct Cancelled {
    id: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Command {
    Add(i64),
    Move { x: i32, y: i32 },
    Wait { seconds: u32 },
    Null,
}

one_of! {
    pub(crate) enum Info {
        Placed(Placed),
        Cancelled(Cancelled),
        Command(Command),
        Down(Down),
        Exited(Exited),
        Node(NodeEvent),
        Many(Vec<Info>),
    }
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "__struct__")]
pub(crate) enum Event {
    #[serde(rename = "Elixir.Opened")]
    Opened { id: u32 },
    #[serde(rename = "Elixir.Placed")]
    Placed(Placed),
    #[serde(rename = "Elixir.Configured")]
    Configured {
        id: u32,
        #[serde(flatten)]
        options: Options,
    },
    #[serde(rename = "Elixir.Closed")]
    Closed,
}

/// The tag comes after another field.
#[derive(Serialize, Deserialize)]
pub(crate) struct Logged {
    body: Binary,
    #[serde(flatten)]
    event: Event,
}

/// Each variant is a type to go through serde's buffer.
#[derive(Serialize, Deserialize)]
#[serde(tag = "as", rename_all = "snake_case")]
pub(crate) enum Buffered {
    Atom { value: Atom },
    Binary { value: Binary },
    Maybe { value: Option<Binary> },
    Term { value: Term },
    Text { value: String },
    Bytes { value: Vec<u8> },
    Set { value: BTreeSet<i64> },
    Counts { value: BTreeMap<String, u64> },
    ByNumber { value: BTreeMap<i64, u64> },
    Options { value: Options },
    Command { value: Command },
    Info { value: Info },
    Date { value: Date },
    Json { value: Value },
    Unbuffered(Unbuffered),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Unbuffered {
    #[serde(deserialize_with = "unbuffered")]
    value: (String, Options, Result<(), Atom>),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Rest<T> {
    id: u8,
    #[serde(flatten)]
    rest: T,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StrictUser {
    name: String,
    #[serde(default)]
    age: u8,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Hidden {
    Json(Value),
}

/// Each variant is a Rust type to go through. `{options, X}` comes back as `{options, X2}`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Shape {
    Unit,
    Pair(i64, f64),
    Named { items: Vec<Item> },
    Options(Options),
    Keyword(Keyword<Options>),
    Outcome(Result<(), Atom>),
    Value(Result<i64, String>),
    Maybe(Option<i64>),
    Text(String),
    Bytes(Vec<u8>),
    Binary(Binary),
    Big(BigInt),
    Wide(i128, u128),
    Ids(Pid, Reference),
    Counts(BTreeMap<String, u64>),
    ByTerm(HashMap<Term, Term>),
    Flag(bool),
    Byte(u8),
    Letter(char),
    Single(f32),
    Numbers(Vec<i64>),
    Set(BTreeSet<i64>),
    Tuple((Atom, i64)),
    Array([u8; 4]),
    Empty([u8; 0]),
    Nothing(()),
    Marker(Marker),
    Point(Point),
    Meters(Meters),
    Untagged(Untagged),
    Tagged(Tagged),
    Flattened(Flattened),
    Nested(Box<Shape>),
    Read(Result<Binary, Atom>),
    Json(Value),
    Wrapped(Box<Value>, Option<Value>, Result<Value, ()>, Hidden),
    Info(Info),
    Event(Event),
    Logged(Logged),
    Buffered(Buffered),
    JsonRest(Rest<BTreeMap<String, Value>>),
    TermRest(Rest<HashMap<Term, Term>>),
    User(StrictUser),
    ByPair(BTreeMap<(String, Option<u8>), u8>),
    ByBinary(BTreeMap<Binary, u8>),
    Date(Date),
    Time(Time),
    Naive(NaiveDateTime),
    Zoned(DateTime),
}

/// Takes a term through eetf's tree and back.
pub(crate) fn through_tree(term: &Term) -> Result<Term> {
    Ok(Term::try_from(&eetf::Term::try_from(term)?)?)
}
