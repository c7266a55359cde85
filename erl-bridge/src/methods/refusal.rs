//! Why a method did not run. The caller is told, and the server lives.

use std::fmt;

use crate::term::put::{Text, build};
use crate::term::{DecodeError, Term};

const TAG: &str = "$erl_bridge_error";

#[derive(Debug)]
pub(super) enum Refusal {
    /// The argument of this index does not fit.
    BadArgument(usize, DecodeError),
    /// The request names no method, or one that cannot run this way.
    Unsupported(String),
    Closed,
    /// A fun has called what its own call is using.
    CallingSelf,
    /// Funs have nested too many calls.
    TooDeep,
    Cancelled,
}

impl Refusal {
    pub(super) fn to_reply(&self) -> Term {
        let why = match self {
            Self::BadArgument(index, error) => {
                build(("badarg", index + 1, Text(&error.to_string())))
            }
            Self::Unsupported(text) => build(("unsupported", Text(text))),
            Self::Closed => "closed".into(),
            Self::CallingSelf => "calling_self".into(),
            Self::TooDeep => "system_limit".into(),
            Self::Cancelled => "cancelled".into(),
        };
        build((TAG, why))
    }

    /// The reply of a plain function that has failed: its caller raises `reason`.
    pub(super) fn raise(reason: Term, stack: Term) -> Term {
        build((TAG, ("raise", reason, stack)))
    }

    pub(super) fn in_reply(reply: &Term) -> Option<Term> {
        reply.tagged(TAG).map(|[why]| why)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadArgument(index, error) => write!(f, "argument {}: {error}", index + 1),
            Self::Unsupported(text) => f.write_str(text),
            Self::Closed => super::HandleError::Closed.fmt(f),
            Self::CallingSelf => f.write_str("the call that runs this fun is using the value"),
            Self::TooDeep => f.write_str("funs have nested too many calls"),
            Self::Cancelled => f.write_str("the caller has stopped waiting"),
        }
    }
}

impl std::error::Error for Refusal {}
