//! The server `terms`: what Rust can do with a term that a real BEAM made.

mod direct;
mod model;
mod shapes;

use std::hash::{BuildHasher, RandomState};

use erl_bridge::term::Binary;
use erl_bridge::{Context, Library, Result, Server, Term};
use serde::Deserialize;

use self::model::Model;
use self::shapes::Shape;
use crate::lab::told;

pub(crate) fn export(library: Library) -> Library {
    library.server::<Terms>("terms").server::<direct::Direct>("direct_terms")
}

struct Terms;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Call {
    Shape(Term),
    Write(Model),
    ThroughTree(Term),
    /// Whether two terms are equal, and whether they hash alike.
    Compare(Term, Term),
    /// The same, for two outputs of `term_to_binary`.
    CompareBytes(Binary, Binary),
    FromBytes(Binary),
    Show(Term),
}

fn compare(left: &Term, right: &Term) -> Result<Term> {
    let hasher = RandomState::new();
    Ok(Term::encode((left == right, hasher.hash_one(left) == hasher.hash_one(right)))?)
}

impl Server for Terms {
    type Arg = ();
    type Call = Call;
    type Reply = Term;

    async fn init((): (), _: &mut Context<Self>) -> Result<Self> {
        Ok(Self)
    }

    async fn handle_call(&mut self, call: Call, _: &mut Context<Self>) -> Result<Term> {
        match call {
            Call::Shape(term) => told(term.decode::<Shape>()),
            Call::Write(model) => told(Term::encode(model)),
            Call::ThroughTree(term) => told(shapes::through_tree(&term)),
            Call::Compare(left, right) => compare(&left, &right),
            Call::CompareBytes(left, right) => {
                compare(&Term::from_bytes(left.0)?, &Term::from_bytes(right.0)?)
            }
            Call::FromBytes(bytes) => {
                told(Term::from_bytes(bytes.0).map(|term| Binary::from(term.to_bytes())))
            }
            Call::Show(term) => Ok(Term::encode(term.to_string())?),
        }
    }
}
