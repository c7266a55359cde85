use serde::{Deserialize, Serialize};

pub type Result<T> = std::result::Result<T, Error>;

/// Each is `{reason, message}` in Elixir.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Error {
    /// The bytes are no valid module.
    Invalid(String),
    /// The module cannot be instantiated with these imports.
    Link(String),
    /// The caller has named no export, or has given what does not fit it.
    Misuse(String),
    /// An import's fun has failed.
    Import(String),
    /// The guest has failed.
    Trap(String),
}
