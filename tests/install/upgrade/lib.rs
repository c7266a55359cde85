//! The two versions of a release's crate. The feature `second` makes the later one.

use erl_bridge::Library;

#[cfg(not(feature = "second"))]
mod code {
    #[derive(serde::Serialize, serde::Deserialize)]
    pub struct Till(i64);

    #[erl_bridge::server(hand_over)]
    impl Till {
        fn init() -> Self {
            Self(0)
        }

        pub fn add(&mut self, euros: i64) -> (u8, i64) {
            self.0 += euros;
            (1, self.0)
        }
    }
}

#[cfg(feature = "second")]
mod code {
    use erl_bridge::{Result, Term, anyhow};

    #[derive(serde::Serialize, serde::Deserialize)]
    pub struct Till {
        cents: i64,
    }

    #[erl_bridge::server(hand_over = 2)]
    impl Till {
        fn init() -> Self {
            Self { cents: 0 }
        }

        fn code_change(state: Term, from: u32, to: u32) -> Result<Term> {
            match (from, to) {
                (1, 2) => Ok(Term::encode(Self { cents: 100 * state.decode::<i64>()? })?),
                (2, 1) => Ok(Term::encode(state.decode::<Self>()?.cents / 100)?),
                _ => anyhow::bail!("no such version"),
            }
        }

        pub fn add(&mut self, euros: i64) -> (u8, i64) {
            self.cents += 100 * euros;
            (2, self.cents / 100)
        }
    }
}

pub fn library() -> Library {
    Library::new("till").server::<code::Till>("till")
}

erl_bridge_nif::init!("till_native", library);
