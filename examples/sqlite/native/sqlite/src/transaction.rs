use std::rc::Rc;

use erl_bridge::{Cancel, Handle};

use crate::cursor::Cursor;
use crate::database::{Database, Query, Table};
use crate::error::{Error, Reason, Result};
use crate::value::Row;

/// Keeps the connection's other callers out, for as long as a transaction or its cursors have it.
pub struct Lock(pub Rc<Database>);

impl Lock {
    /// After some errors SQLite rolls back by itself, and later statements must not run bare.
    pub fn database(&self) -> Result<&Rc<Database>> {
        if self.0.sqlite.is_autocommit() {
            return Err(Error::new(Reason::NoTransaction, "the transaction has ended"));
        }
        Ok(&self.0)
    }
}

pub struct Transaction(pub Rc<Lock>);

/// An open transaction. It is rolled back when it is closed, or when the process that began it ends.
#[erl_bridge::handle(thread)]
impl Transaction {
    /// Runs one statement in the transaction, as `Sqlite.Connection.query/3` does outside one.
    #[cancellable]
    #[callbacks]
    pub fn query(&self, query: Query, params: Row, cancel: &Cancel) -> Result<Table> {
        self.0.database()?.query(query, params, cancel)
    }

    /// Starts a query, and reads none of its rows yet.
    pub fn cursor(&self, sql: &str, params: Row) -> Result<Handle<Cursor>> {
        Cursor::open(&self.0, sql, params).map(Handle::new)
    }

    /// Commits, or rolls back if that fails. Either way the handle is closed.
    pub fn commit(self) -> Result<()> {
        Ok(self.0.database()?.sqlite.execute_batch("COMMIT")?)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        self.0.0.roll_back();
    }
}
