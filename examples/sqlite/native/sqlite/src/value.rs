//! SQLite's values as terms. `NULL` is the `None` of an `Option<Value>`, and so is `nil`.

use erl_bridge::term::Binary;
use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use serde::{Deserialize, Serialize};

pub type Row = Vec<Option<Value>>;

erl_bridge::one_of! {
    pub enum Value {
        Integer(i64),
        Real(f64),
        Text(String),
        Tagged(Tagged),
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Tagged {
    Blob(Binary),
}

impl ToSql for Value {
    fn to_sql(&self, to: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Integer(integer) => to.assign_int(*integer),
            Self::Real(real) => to.assign_real(*real),
            Self::Text(text) => to.assign_transient_text(text),
            Self::Tagged(Tagged::Blob(bytes)) => to.assign_transient_blob(&**bytes),
        }
    }
}

impl FromSql for Value {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        match value {
            ValueRef::Integer(integer) => Ok(Self::Integer(integer)),
            ValueRef::Real(real) if real.is_finite() => Ok(Self::Real(real)),
            ValueRef::Real(_) => Err(FromSqlError::Other("the BEAM has no infinite float".into())),
            ValueRef::Blob(bytes) => Ok(Self::Tagged(Tagged::Blob(bytes.to_vec().into()))),
            text => Ok(Self::Text(text.as_str()?.to_owned())),
        }
    }
}

pub fn read(row: &rusqlite::Row<'_>) -> rusqlite::Result<Row> {
    (0..row.as_ref().column_count()).map(|column| row.get(column)).collect()
}
