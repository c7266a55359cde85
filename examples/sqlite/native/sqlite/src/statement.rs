use std::rc::Rc;

use erl_bridge::Handle;
use rusqlite::Statement as Compiled;

use crate::database::{self, Database, Table};
use crate::error::{Error, Reason, Result};
use crate::value::Row;

// rusqlite's statement borrows its connection, and a handle must own all that it uses.
self_cell::self_cell! {
    pub struct Statement {
        owner: Rc<Database>,
        #[covariant]
        dependent: Compiled,
    }
}

/// SQL that has been compiled for one connection. Give it to `query` in place of the text.
#[erl_bridge::handle(thread)]
impl Statement {
    /// Returns the names of the result's columns.
    pub fn columns(&self) -> Vec<&str> {
        self.borrow_dependent().column_names().collect()
    }
}

impl Statement {
    pub fn prepare(database: &Rc<Database>, sql: &str) -> Result<Self> {
        Ok(Self::try_new(database.clone(), |database| database.sqlite.prepare(sql))?)
    }

    pub fn run(handle: &Handle<Self>, params: Row) -> Result<Table> {
        let run = |this: &mut Self| this.with_dependent_mut(|_, it| database::run(it, params));
        handle.with(run).map_err(|error| Error::new(Reason::Misuse, error))?
    }
}
