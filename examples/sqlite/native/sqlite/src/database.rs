//! The open file, which a connection shares with its handles.

use std::sync::{Arc, Mutex};

use erl_bridge::{Cancel, Handle};
use rusqlite::params_from_iter;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::statement::Statement;
use crate::value::{self, Row};

erl_bridge::one_of! {
    pub enum Query {
        Sql(String),
        Prepared(Handle<Statement>),
    }
}

#[derive(Serialize, Deserialize)]
pub struct Table {
    columns: Vec<String>,
    rows: Vec<Row>,
}

pub struct Database {
    pub sqlite: rusqlite::Connection,
    running: Arc<Mutex<Option<Cancel>>>,
}

impl Database {
    pub fn open(path: &str) -> Result<Self> {
        let mut sqlite = rusqlite::Connection::open(path)?;
        sqlite.pragma_update(None, "journal_mode", "wal")?;
        // SQLite's own `interrupt` misses a query that is about to start, and ends every open cursor.
        let running = Arc::new(Mutex::new(None::<Cancel>));
        let seen = running.clone();
        let is_cancelled = move || seen.lock().unwrap().as_ref().is_some_and(Cancel::is_cancelled);
        sqlite.progress_handler(1000, Some(is_cancelled))?;
        Ok(Self { sqlite, running })
    }

    /// Runs `work`, whose SQL is interrupted if the call is cancelled.
    pub fn until<T>(&self, cancel: &Cancel, work: impl FnOnce() -> T) -> T {
        let outer = self.running.lock().unwrap().replace(cancel.clone());
        let result = work();
        *self.running.lock().unwrap() = outer;
        result
    }

    pub fn query(&self, query: Query, params: Row, cancel: &Cancel) -> Result<Table> {
        self.until(cancel, || match query {
            Query::Sql(sql) => run(&mut *self.sqlite.prepare_cached(&sql)?, params),
            Query::Prepared(statement) => Statement::run(&statement, params),
        })
    }

    /// Returns whether a transaction was open.
    pub fn roll_back(&self) -> bool {
        let was_open = !self.sqlite.is_autocommit();
        if was_open {
            // The restart closes the file, which is the only other way to end the transaction.
            self.sqlite.execute_batch("ROLLBACK").expect("SQLite could not roll back");
        }
        was_open
    }
}

pub fn run(statement: &mut rusqlite::Statement<'_>, params: Row) -> Result<Table> {
    let rows = statement.query_map(params_from_iter(params), value::read)?;
    let rows = rows.collect::<rusqlite::Result<_>>()?;
    Ok(Table { columns: statement.column_names().map(String::from).collect(), rows })
}
