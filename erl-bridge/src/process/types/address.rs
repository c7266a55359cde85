//! How a process is named and found.

use serde::{Deserialize, Deserializer};

use crate::term::put::Put;
use crate::term::{Atom, Pid, Reference, Term, raw};

/// A name that a process can hold. A string literal converts to a local one.
///
/// ```
/// # use erl_bridge::{Runtime, process::Name};
/// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
/// assert_eq!(Name::from("stock"), Name::Local("stock".into()));
///
/// let me = Runtime::new()?.attach();
/// me.register(Name::Global("leader".into())).await?;
/// assert_eq!(me.whereis(Name::Global("leader".into())).await.as_ref(), Some(me.pid()));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Name {
    /// Known on one node.
    Local(Atom),
    /// Known to OTP's `global`; with no BEAM in reach of the runtime, to the runtime alone.
    Global(Term),
    /// Known to a module on the BEAM, such as Elixir's `Registry`. Only a process that was
    /// started from the BEAM can hold or find one; for any other, there is
    /// [`Registry::name`](crate::Registry::name).
    Via(Atom, Term),
}

/// Where a message goes: OTP's server reference. It is decoded from any of OTP's forms.
///
/// ```
/// # use erl_bridge::{Atom, Term, process::Address};
/// let term = Term::encode((Atom::from("stock"), Atom::from("shop@host")))?;
/// assert_eq!(term.decode::<Address>()?, Address::Remote("stock".into(), "shop@host".into()));
/// assert_eq!(Term::from("stock").decode::<Address>()?, Address::from("stock"));
/// # anyhow::Ok(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Address {
    /// One process.
    Pid(Pid),
    /// Whoever holds the name.
    Name(Name),
    /// `{Name, Node}`.
    Remote(Atom, Atom),
    /// A process alias, which takes plain messages only.
    Alias(Reference),
}

impl Name {
    /// From `{local, Atom}`, `{global, Term}` or `{via, Module, Term}`.
    pub(crate) fn from_term(term: &Term) -> Option<Self> {
        if let Some([name]) = term.tagged("local") {
            return name.atom().map(Self::Local);
        }
        if let Some([module, name]) = term.tagged("via") {
            return Some(Self::Via(module.atom()?, name));
        }
        term.tagged("global").map(|[name]| Self::Global(name))
    }

    /// `{via, global, Name}` is the same name as `{global, Name}`.
    pub(crate) fn plain(self) -> Self {
        match self {
            Self::Via(module, name) if module == "global" => Self::Global(name),
            other => other,
        }
    }
}

impl Address {
    fn from_term(term: &Term) -> Option<Self> {
        if let Some(name @ (Name::Global(_) | Name::Via(..))) = Name::from_term(term) {
            return Some(Self::Name(name));
        }
        if let Some([name, node]) = term.tuple() {
            return Some(Self::Remote(name.atom()?, node.atom()?));
        }
        let pid_or_name = term.pid().map(Self::Pid).or_else(|| term.atom().map(Self::from));
        pid_or_name.or_else(|| term.reference().map(Self::Alias))
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = "a pid, a name, {Name, Node}, {global, Name} or {via, Module, Name}";
        raw::read(deserializer, expected, Self::from_term)
    }
}

impl Put for Name {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Local(name) => ("local", name).put(out),
            Self::Global(name) => ("global", name).put(out),
            Self::Via(module, name) => ("via", module, name).put(out),
        }
    }
}

impl Put for Address {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Pid(pid) => pid.put(out),
            Self::Name(Name::Local(name)) => name.put(out),
            Self::Name(name) => name.put(out),
            Self::Remote(name, node) => (name, node).put(out),
            Self::Alias(alias) => alias.put(out),
        }
    }
}

macro_rules! conversions {
    ($($source:ty => $target:ty = $convert:expr;)*) => {$(
        impl From<$source> for $target {
            fn from(value: $source) -> Self {
                $convert(value)
            }
        }
    )*};
}

conversions! {
    &'static str => Name = |name| Name::Local(Atom::from(name));
    Atom => Name = Name::Local;
    &'static str => Address = |name| Address::Name(Name::from(name));
    Atom => Address = |name| Address::Name(Name::Local(name));
    Name => Address = Address::Name;
    Pid => Address = Address::Pid;
    &Pid => Address = |pid| Address::Pid(Pid::clone(pid));
    &Address => Address = Address::clone;
}
