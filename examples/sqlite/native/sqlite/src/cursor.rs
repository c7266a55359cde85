use std::rc::Rc;

use erl_bridge::Cancel;
use rusqlite::{Rows, params_from_iter};
use self_cell::{MutBorrow, self_cell};

use crate::error::Result;
use crate::statement::Statement;
use crate::transaction::Lock;
use crate::value::{self, Row};

const ROWS_A_FETCH: usize = 256;

self_cell! {
    struct Running {
        owner: MutBorrow<Statement>,
        #[covariant]
        dependent: Rows,
    }
}

pub struct Cursor {
    running: Running,
    lock: Rc<Lock>,
}

/// A query whose rows are read a few at a time. `Sqlite.Transaction.stream/3` reads one.
#[erl_bridge::handle(thread)]
impl Cursor {
    /// Returns the next rows, at most 256. At the end there are none.
    #[cancellable]
    #[callbacks]
    pub fn fetch(&mut self, cancel: &Cancel) -> Result<Vec<Row>> {
        self.lock.database()?.until(cancel, || {
            self.running.with_dependent_mut(|_, rows| {
                let mut fetched = Vec::new();
                while fetched.len() < ROWS_A_FETCH
                    && let Some(row) = rows.next()?
                {
                    fetched.push(value::read(row)?);
                }
                Ok(fetched)
            })
        })
    }
}

impl Cursor {
    pub fn open(lock: &Rc<Lock>, sql: &str, params: Row) -> Result<Self> {
        let statement = MutBorrow::new(Statement::prepare(lock.database()?, sql)?);
        let running = Running::try_new(statement, |statement| {
            statement.borrow_mut().with_dependent_mut(|_, it| it.query(params_from_iter(params)))
        })?;
        Ok(Self { running, lock: lock.clone() })
    }
}
