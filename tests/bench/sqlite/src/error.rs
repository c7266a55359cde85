use rusqlite::ErrorCode;
use rustler::{NifException, NifUnitEnum};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(NifException)]
#[module = "ByHand.Error"]
pub struct Error {
    reason: Reason,
    message: String,
}

#[derive(NifUnitEnum)]
pub enum Reason {
    Busy,
    CannotOpen,
    Constraint,
    Misuse,
    NoTransaction,
    Sql,
    Value,
}

impl Error {
    pub fn new(reason: Reason, message: impl ToString) -> Self {
        Self { reason, message: message.to_string() }
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::Error::*;
        let reason = match &error {
            SqliteFailure(failure, _) => match failure.code {
                ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked => Reason::Busy,
                ErrorCode::CannotOpen | ErrorCode::NotADatabase => Reason::CannotOpen,
                ErrorCode::ConstraintViolation => Reason::Constraint,
                _ => Reason::Sql,
            },
            SqlInputError { .. } => Reason::Sql,
            FromSqlConversionFailure(..) | Utf8Error(..) => Reason::Value,
            _ => Reason::Misuse,
        };
        Self::new(reason, error)
    }
}
