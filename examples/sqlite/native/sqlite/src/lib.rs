//! SQLite for Elixir. Each connection is a server with a thread of its own.

mod connection;
mod cursor;
mod database;
mod error;
mod statement;
mod transaction;
mod value;

use std::time::Duration;

use erl_bridge::supervisor::Backoff;
use erl_bridge::{Atom, Child, Library, Result, Supervisor};
use serde::Deserialize;

use crate::connection::Connection;

#[derive(Deserialize)]
struct Options {
    path: String,
    names: Vec<Atom>,
}

/// A connection that cannot open its file is tried again, and uses up no restart intensity.
fn connections(Options { path, names }: Options) -> Result<Supervisor> {
    let backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(5));
    let child = |name: Atom| {
        Child::server::<Connection>(name.clone(), path.clone()).named(name).backoff(backoff)
    };
    Ok(Supervisor::one_for_one().children(names.into_iter().map(child)))
}

pub fn library() -> Library {
    Library::new("sqlite").server::<Connection>("connection").supervisor("connections", connections)
}

erl_bridge_nif::init!("Elixir.Sqlite.Native", library);
