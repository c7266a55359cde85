//! Dirty NIFs that run in their caller, under a lease that `by_hand.ex` grants and revokes.

mod error;
mod value;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use rusqlite::{Connection, params_from_iter};
use rustler::{Atom, NifMap, Resource, ResourceArc};

use crate::error::{Error, Reason, Result};
use crate::value::Row;

#[derive(Default)]
struct Leases {
    granted: AtomicU64,
    running: AtomicU64,
}

struct Database {
    sqlite: Mutex<Connection>,
    leases: Arc<Leases>,
}

#[rustler::resource_impl]
impl Resource for Database {}

impl Database {
    fn enter(&self, lease: u64, in_transaction: bool) -> Result<MutexGuard<'_, Connection>> {
        let sqlite = self.sqlite.lock().unwrap();
        if self.leases.granted.load(Relaxed) != lease || in_transaction && sqlite.is_autocommit() {
            return Err(Error::new(Reason::NoTransaction, "the transaction has ended"));
        }
        self.leases.running.store(lease, Relaxed);
        Ok(sqlite)
    }
}

#[derive(NifMap)]
struct Table {
    columns: Vec<String>,
    rows: Vec<Row>,
}

#[rustler::nif(schedule = "DirtyIo")]
fn open(path: &str) -> Result<ResourceArc<Database>> {
    let mut sqlite = Connection::open(path)?;
    sqlite.pragma_update(None, "journal_mode", "wal")?;
    let leases = Arc::new(Leases::default());
    let seen = leases.clone();
    let is_revoked = move || seen.granted.load(Relaxed) != seen.running.load(Relaxed);
    sqlite.progress_handler(1000, Some(is_revoked))?;
    Ok(ResourceArc::new(Database { sqlite: Mutex::new(sqlite), leases }))
}

/// This interrupts the query of any other lease.
#[rustler::nif]
fn grant(database: ResourceArc<Database>, lease: u64) {
    database.leases.granted.store(lease, Relaxed);
}

#[rustler::nif(schedule = "DirtyIo")]
fn query(
    database: ResourceArc<Database>,
    lease: u64,
    in_transaction: bool,
    sql: &str,
    params: Row,
) -> Result<Table> {
    let sqlite = database.enter(lease, in_transaction)?;
    let mut statement = sqlite.prepare_cached(sql)?;
    let rows = statement.query_map(params_from_iter(params), value::read)?;
    let rows = rows.collect::<rusqlite::Result<_>>();
    if !in_transaction && !sqlite.is_autocommit() {
        sqlite.execute_batch("ROLLBACK")?;
        return Err(Error::new(Reason::Misuse, "use begin/1 for a transaction"));
    }
    Ok(Table { columns: statement.column_names().map(String::from).collect(), rows: rows? })
}

#[rustler::nif(schedule = "DirtyIo")]
fn begin(database: ResourceArc<Database>, lease: u64) -> Result<Atom> {
    database.enter(lease, false)?.execute_batch("BEGIN")?;
    Ok(rustler::types::atom::ok())
}

#[rustler::nif(schedule = "DirtyIo")]
fn roll_back(database: ResourceArc<Database>) {
    let sqlite = database.sqlite.lock().unwrap();
    if !sqlite.is_autocommit() {
        sqlite.execute_batch("ROLLBACK").expect("SQLite could not roll back");
    }
}

rustler::init!("Elixir.ByHand.Native");
