use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ToSql, ValueRef};
use rustler::{Atom, Binary, Decoder, Encoder, Env, NewBinary, NifResult, Term};

rustler::atoms!(blob);

pub type Row = Vec<Option<Value>>;

pub enum Value {
    Integer(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
}

impl Encoder for Value {
    fn encode<'a>(&self, env: Env<'a>) -> Term<'a> {
        match self {
            Self::Integer(integer) => integer.encode(env),
            Self::Real(real) => real.encode(env),
            Self::Text(text) => text.encode(env),
            Self::Blob(bytes) => {
                let mut binary = NewBinary::new(env, bytes.len());
                binary.copy_from_slice(bytes);
                (blob(), Term::from(binary)).encode(env)
            }
        }
    }
}

impl Decoder<'_> for Value {
    fn decode(term: Term<'_>) -> NifResult<Self> {
        match term.decode::<(Atom, Binary)>() {
            Ok((tag, bytes)) if tag == blob() => Ok(Self::Blob(bytes.to_vec())),
            _ => (term.decode().map(Self::Integer))
                .or_else(|_| term.decode().map(Self::Real))
                .or_else(|_| term.decode().map(Self::Text)),
        }
    }
}

impl ToSql for Value {
    fn to_sql(&self, to: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Integer(integer) => to.assign_int(*integer),
            Self::Real(real) => to.assign_real(*real),
            Self::Text(text) => to.assign_transient_text(text),
            Self::Blob(bytes) => to.assign_transient_blob(bytes),
        }
    }
}

impl FromSql for Value {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        match value {
            ValueRef::Integer(integer) => Ok(Self::Integer(integer)),
            ValueRef::Real(real) if real.is_finite() => Ok(Self::Real(real)),
            ValueRef::Real(_) => Err(FromSqlError::Other("the BEAM has no infinite float".into())),
            ValueRef::Blob(bytes) => Ok(Self::Blob(bytes.to_vec())),
            text => Ok(Self::Text(text.as_str()?.to_owned())),
        }
    }
}

pub fn read(row: &rusqlite::Row<'_>) -> rusqlite::Result<Row> {
    (0..row.as_ref().column_count()).map(|column| row.get(column)).collect()
}
