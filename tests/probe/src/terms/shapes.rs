//! Typed values, decoded from what a real BEAM sends and encoded again.

use std::collections::{BTreeMap, HashMap};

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
}

/// Takes a term through eetf's tree and back.
pub(crate) fn through_tree(term: &Term) -> Result<Term> {
    Ok(Term::try_from(&eetf::Term::try_from(term)?)?)
}
