use std::rc::{Rc, Weak};

use erl_bridge::{Answer, Cancel, Context, Fun, Handle};
use rusqlite::functions::FunctionFlags;

use crate::database::{Database, Query, Table};
use crate::error::{Error, Reason, Result};
use crate::statement::Statement;
use crate::transaction::{Lock, Transaction};
use crate::value::{Row, Value};

pub struct Connection {
    database: Rc<Database>,
    lock: Weak<Lock>,
}

/// A connection to one SQLite file, whose path is the server's argument.
#[erl_bridge::server(thread)]
impl Connection {
    fn init(path: String) -> Result<Self> {
        Ok(Self { database: Rc::new(Database::open(&path)?), lock: Weak::new() })
    }

    /// Runs one statement, once no transaction is open. It is interrupted if its caller dies or
    /// times out.
    #[cancellable]
    #[callbacks]
    pub fn query(
        &self,
        query: Query,
        params: Row,
        cancel: &Cancel,
        cx: &mut Context<Self>,
    ) -> Answer<Result<Table>> {
        if self.lock.strong_count() > 0 {
            return cx.postpone();
        }
        let result = self.database.query(query, params, cancel);
        if self.database.roll_back() {
            return Answer::Now(Err(Error::new(Reason::Misuse, "use begin/1 for a transaction")));
        }
        Answer::Now(result)
    }

    /// Begins a transaction, once no other is open. The caller owns it.
    pub fn begin(&mut self, cx: &mut Context<Self>) -> Answer<Result<Handle<Transaction>>> {
        if self.lock.strong_count() > 0 {
            return cx.postpone();
        }
        let lock = Rc::new(Lock(self.database.clone()));
        self.lock = Rc::downgrade(&lock);
        let begun = self.database.sqlite.execute_batch("BEGIN").map_err(Error::from);
        Answer::Now(begun.map(|()| Handle::new(Transaction(lock))))
    }

    /// Compiles a statement. The caller owns it.
    pub fn prepare(&self, sql: &str) -> Result<Handle<Statement>> {
        Statement::prepare(&self.database, sql).map(Handle::new)
    }

    /// Defines an SQL function on this connection. The fun takes the list of the arguments, and
    /// runs in the process whose query uses it.
    pub fn create_function(&self, name: &str, fun: Fun<(Row,), Option<Value>>) -> Result<()> {
        let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DIRECTONLY;
        Ok(self.database.sqlite.create_scalar_function(name, -1, flags, move |call| {
            let arguments = (0..call.len()).map(|index| call.get(index));
            let result = fun.blocking_call((arguments.collect::<rusqlite::Result<_>>()?,));
            result.map_err(|error| rusqlite::Error::UserFunctionError(error.into()))
        })?)
    }
}
