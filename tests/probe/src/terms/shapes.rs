//! Typed values, decoded from what a real BEAM sends and encoded again.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use erl_bridge::term::{BigInt, Binary, Keyword, eetf};
use erl_bridge::{Atom, Pid, Reference, Result, Term};
use serde::{Deserialize, Serialize};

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
}

/// Takes a term through eetf's tree and back.
pub(crate) fn through_tree(term: &Term) -> Result<Term> {
    Ok(Term::try_from(&eetf::Term::try_from(term)?)?)
}
