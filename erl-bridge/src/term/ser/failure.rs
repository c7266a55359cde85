//! The serializer's own error.

use std::fmt;

use serde::ser::Error;

use crate::term::EncodeError;

/// A result with this error fits a register, and one is passed on for every piece of a value.
#[derive(Debug, Clone)]
pub(in crate::term) struct Failure(pub(super) Box<EncodeError>);

impl From<EncodeError> for Failure {
    #[cold]
    fn from(error: EncodeError) -> Self {
        Self(Box::new(error))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Failure {}

impl Error for Failure {
    fn custom<T: fmt::Display>(message: T) -> Self {
        EncodeError::custom(message).into()
    }
}
