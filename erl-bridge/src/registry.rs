//! Finds processes by keys that need not be atoms.
//!
//! This layer uses `term` and `process`.

use std::fmt;
use std::sync::{Arc, OnceLock, Weak};

use foldhash::{HashMap, HashSet};
use parking_lot::RwLock;

use crate::process::cell::Cell;
use crate::process::kernel::via::{Listing, ViaRegistry};
use crate::process::{Name, Process, RegisterError};
use crate::term::{Pid, Term};

/// Processes listed under keys, each with a value: Elixir's `Registry`, for programs with no BEAM.
///
/// A key is any term; a string literal is an atom. An entry is gone as soon as its process is.
/// A registry is not a process, so it needs no supervisor. Cloning gives another handle to it.
///
/// ```
/// use erl_bridge::{Agent, Registry, Runtime, Start, Term};
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// let me = Runtime::new()?.attach();
/// let carts: Registry = Registry::unique();
/// let name = carts.name(Term::encode("Ada")?);
///
/// me.start_link(Start::agent(|| 3_u32).named(name.clone())).await?;
/// assert_eq!(Agent::<u32>::new(&me, name).get(|items| *items).await?, 3);
/// assert_eq!(carts.count(), 1);
/// # Ok(()) }
/// ```
pub struct Registry<V = ()>(Arc<Shared<V>>);

struct Shared<V> {
    unique: bool,
    table: RwLock<Table<V>>,
    listing: OnceLock<Listing>,
}

/// Values are behind an `Arc`, so that none is cloned or dropped under the lock.
struct Table<V> {
    entries: HashMap<Term, HashMap<Pid, Vec<Arc<V>>>>,
    /// A process stays here a moment after its end, so every reader checks that it is alive.
    members: HashMap<Pid, Member>,
}

struct Member {
    process: Process,
    keys: HashSet<Term>,
}

impl<V> Table<V> {
    fn living(&self, key: &Term) -> impl Iterator<Item = (&Pid, &Vec<Arc<V>>)> {
        let is_alive = |pid| self.members.get(pid).is_some_and(|member| member.process.is_alive());
        self.entries.get(key).into_iter().flatten().filter(move |(pid, _)| is_alive(*pid))
    }

    fn remove(&mut self, key: &Term, pid: &Pid) -> Option<Vec<Arc<V>>> {
        let holders = self.entries.get_mut(key)?;
        let values = holders.remove(pid);
        if holders.is_empty() {
            self.entries.remove(key);
        }
        values
    }
}

impl<V: Send + Sync + 'static> Registry<V> {
    /// A registry in which a key has at most one entry.
    pub fn unique() -> Self {
        Self::new(true)
    }

    /// A registry in which a key has any number of entries, as the topics of a publisher do.
    pub fn duplicate() -> Self {
        Self::new(false)
    }

    fn new(unique: bool) -> Self {
        let table = RwLock::new(Table { entries: HashMap::default(), members: HashMap::default() });
        Self(Arc::new(Shared { unique, table, listing: OnceLock::new() }))
    }

    /// Lists `process` under `key`.
    ///
    /// ```
    /// # use erl_bridge::{Registry, Runtime};
    /// # #[tokio::main] async fn main() -> erl_bridge::Result<()> {
    /// let me = Runtime::new()?.attach();
    /// let topics = Registry::duplicate();
    /// topics.register(&me, "prices", "daily")?;
    /// assert_eq!(topics.lookup("prices"), [(me.pid().clone(), "daily")]);
    /// assert_eq!(topics.keys(me.pid()), ["prices".into()]);
    ///
    /// topics.unregister(&me, "prices");
    /// assert_eq!(topics.count(), 0);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The key is unique and a process holds it, which may be this one.
    pub fn register(
        &self,
        process: &Process,
        key: impl Into<Term>,
        value: V,
    ) -> Result<(), RegisterError> {
        let key = key.into();
        let value = Arc::new(value);
        let mut table = self.0.table.write();
        if self.0.unique
            && let Some((holder, _)) = table.living(&key).next()
        {
            return Err(RegisterError::Taken(holder.clone()));
        }
        let pid = process.pid();
        let is_new = !table.members.contains_key(pid);
        let member = || Member { process: process.clone(), keys: HashSet::default() };
        table.members.entry(pid.clone()).or_insert_with(member).keys.insert(key.clone());
        table.entries.entry(key).or_default().entry(pid.clone()).or_default().push(value);
        drop(table);
        if is_new {
            let departure = Departure { registry: Arc::downgrade(&self.0), pid: pid.clone() };
            process.spawn(async move {
                let _dropped_with_the_process = departure;
                std::future::pending().await
            });
        }
        Ok(())
    }

    /// Removes every entry that `process` has under `key`.
    pub fn unregister(&self, process: &Process, key: impl Into<Term>) {
        let key = key.into();
        let mut table = self.0.table.write();
        if let Some(member) = table.members.get_mut(process.pid()) {
            member.keys.remove(&key);
        }
        let _values = table.remove(&key, process.pid());
        drop(table);
    }

    /// The entries under `key`, in no particular order.
    pub fn lookup(&self, key: impl Into<Term>) -> Vec<(Pid, V)>
    where
        V: Clone,
    {
        let key = key.into();
        let mut found = Vec::new();
        for (pid, values) in self.0.table.read().living(&key) {
            found.extend(values.iter().map(|value| (pid.clone(), value.clone())));
        }
        found.into_iter().map(|(pid, value)| (pid, V::clone(&value))).collect()
    }

    /// The keys that a process is listed under, each once and in no particular order.
    pub fn keys(&self, pid: &Pid) -> Vec<Term> {
        let table = self.0.table.read();
        let member = table.members.get(pid).filter(|member| member.process.is_alive());
        member.into_iter().flat_map(|member| member.keys.iter().cloned()).collect()
    }

    /// How many entries there are. It looks at every one.
    pub fn count(&self) -> usize {
        let table = self.0.table.read();
        let entries = table.entries.keys().flat_map(|key| table.living(key));
        entries.map(|(_, values)| values.len()).sum()
    }

    /// `key` as a name, to start a process under and to call it by. That process's entry has the
    /// default value. The name works for as long as a handle to the registry is kept.
    ///
    /// Only a [unique](Self::unique) key can be taken as a name, and not by a process that was
    /// started from the BEAM: give that one a [`Name::Via`] of Elixir's `Registry`.
    pub fn name(&self, key: impl Into<Term>) -> Name
    where
        V: Default,
    {
        let listing = || Listing::new(Arc::<Shared<V>>::downgrade(&self.0));
        self.0.listing.get_or_init(listing).name(&key.into())
    }
}

impl<V: Default + Send + Sync + 'static> ViaRegistry for Shared<V> {
    fn holder(&self, key: &Term) -> Option<Pid> {
        self.table.read().living(key).next().filter(|_| self.unique).map(|(pid, _)| pid.clone())
    }

    fn claim(self: Arc<Self>, key: Term, cell: &Arc<Cell>) -> Option<Pid> {
        let process = &Process { cell: cell.clone() };
        self.unique.then(|| match Registry(self).register(process, key, V::default()) {
            Err(RegisterError::Taken(holder)) => holder,
            _ => process.pid().clone(),
        })
    }
}

/// Removes a process's entries when it is dropped.
struct Departure<V> {
    registry: Weak<Shared<V>>,
    pid: Pid,
}

impl<V> Drop for Departure<V> {
    fn drop(&mut self) {
        let Some(registry) = self.registry.upgrade() else { return };
        let mut table = registry.table.write();
        let member = table.members.remove(&self.pid);
        let keys = member.iter().flat_map(|member| &member.keys);
        let _values: Vec<_> = keys.map(|key| table.remove(key, &self.pid)).collect();
        drop(table);
    }
}

impl<V> Clone for Registry<V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V> fmt::Debug for Registry<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").field("unique", &self.0.unique).finish_non_exhaustive()
    }
}
