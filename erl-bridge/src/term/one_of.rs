//! [`one_of!`](crate::one_of), and what its expansion calls.

pub use serde;
use serde::de::{DeserializeOwned, Deserializer};

use super::{DecodeError, Term, de, raw};

/// Declares an enum for a term that is one of several types, such as structs and tagged tuples.
///
/// Each variant holds one type, and is written as that type is. A term is read as the first variant
/// whose type it fits. Unlike `#[serde(untagged)]`, this reads each type just as it is read alone,
/// so the name of a struct is checked and tagged tuples work. The macro implements `Serialize` and
/// `Deserialize`, and every variant's type needs both. The enum cannot be generic.
///
/// ```
/// use erl_bridge::term::Down;
/// use erl_bridge::{Term, one_of};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Serialize, Deserialize)]
/// #[serde(rename = "Elixir.Placed")]
/// struct Placed { id: u32 }
///
/// #[derive(Serialize, Deserialize)]
/// #[serde(rename = "Elixir.Cancelled")]
/// struct Cancelled { id: u32 }
///
/// #[derive(Serialize, Deserialize)]
/// #[serde(rename_all = "snake_case")]
/// enum Command { Add(i64), Reset }
///
/// one_of! {
///     enum Info {
///         Placed(Placed),
///         Cancelled(Cancelled),
///         Command(Command),
///         Down(Down),
///         Other(Term),
///     }
/// }
///
/// let cancelled = Term::encode(Cancelled { id: 1 })?;
/// assert!(matches!(cancelled.decode()?, Info::Cancelled(_)));
/// let add = Term::encode(Command::Add(5))?;
/// assert!(matches!(add.decode()?, Info::Command(Command::Add(5))));
/// # Ok::<(), anyhow::Error>(())
/// ```
#[macro_export]
macro_rules! one_of {
    (
        $(#[$attribute:meta])*
        $visibility:vis enum $name:ident {
            $($(#[$variant_attribute:meta])* $variant:ident($held:ty)),+ $(,)?
        }
    ) => {
        $(#[$attribute])*
        $visibility enum $name {
            $($(#[$variant_attribute])* $variant($held),)+
        }

        impl $crate::term::one_of::serde::Serialize for $name {
            fn serialize<__S: $crate::term::one_of::serde::Serializer>(
                &self,
                serializer: __S,
            ) -> ::core::result::Result<__S::Ok, __S::Error> {
                match self {
                    $(Self::$variant(held) => {
                        serializer.serialize_newtype_struct(::core::stringify!($name), held)
                    })+
                }
            }
        }

        impl<'de> $crate::term::one_of::serde::Deserialize<'de> for $name {
            fn deserialize<__D: $crate::term::one_of::serde::Deserializer<'de>>(
                deserializer: __D,
            ) -> ::core::result::Result<Self, __D::Error> {
                use $crate::methods::expansion::Interface as __Interface;
                __Interface::offer::<__D>(|interface| {
                    let variants = |interface: &mut __Interface| {
                        ::std::vec![$(interface.shape::<$held>()),+]
                    };
                    interface.one_of::<Self>(::core::stringify!($name), variants)
                });
                $crate::term::one_of::read(deserializer, ::core::stringify!($name), |attempts| {
                    ::core::option::Option::None
                        $(.or_else(|| {
                            attempts.read::<$held>(::core::stringify!($variant)).map(Self::$variant)
                        }))+
                })
            }
        }
    };
    ($($other:tt)*) => {
        ::core::compile_error!(
            "`one_of!` takes one enum with no generics, whose variants each hold one type: \
             `enum Name { First(TypeA), Second(TypeB) }`"
        );
    };
}

/// The term, and why the variants so far did not fit it.
pub struct Attempts<'a> {
    term: &'a Term,
    depth: usize,
    failures: Vec<(&'static str, DecodeError)>,
}

impl Attempts<'_> {
    /// Tries one variant.
    pub fn read<T: DeserializeOwned>(&mut self, variant: &'static str) -> Option<T> {
        de::read_part(self.term, self.depth)
            .map_err(|error| self.failures.push((variant, error)))
            .ok()
    }

    fn error(mut self, name: &str) -> DecodeError {
        // A variant that got inside the term is the one that was meant.
        if let Some(inside) = self.failures.iter().position(|(_, error)| !error.path().is_empty()) {
            return self.failures.swap_remove(inside).1;
        }
        let mut text = format!("expected a variant of {name}, found {}", self.term.brief());
        for (variant, error) in &self.failures {
            let cause = error.problem().split(", found ").next().unwrap_or_default();
            text.push_str(&format!("; as {variant}, {cause}"));
        }
        DecodeError::new(text)
    }
}

/// Reads a term, and lets `try_variants` choose what it is.
pub fn read<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    name: &'static str,
    try_variants: impl FnOnce(&mut Attempts<'_>) -> Option<T>,
) -> Result<T, D::Error> {
    raw::read_with(deserializer, name, |term, depth| {
        let mut attempts = Attempts { term, depth, failures: Vec::new() };
        try_variants(&mut attempts).ok_or_else(|| attempts.error(name))
    })
}
