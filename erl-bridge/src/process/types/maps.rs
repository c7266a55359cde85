//! Maps for a process's cell. Most hold nothing or one entry, and a million cells may be idle.

use std::hash::Hash;

use foldhash::HashMap;

/// Takes one word until it is first used.
#[allow(clippy::box_collection, reason = "an empty map takes five")]
pub(crate) struct LazyMap<K, V>(Option<Box<HashMap<K, V>>>);

/// Needs no allocation for one entry.
pub(crate) struct SmallMap<K, V> {
    one: Option<(K, V)>,
    others: LazyMap<K, V>,
}

impl<K, V> Default for LazyMap<K, V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K, V> Default for SmallMap<K, V> {
    fn default() -> Self {
        Self { one: None, others: LazyMap(None) }
    }
}

impl<K: Eq + Hash, V> LazyMap<K, V> {
    pub(crate) fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |map| map.len())
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.0.as_mut()?.get_mut(key)
    }

    pub(crate) fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.0.get_or_insert_default().insert(key, value)
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<V> {
        self.0.as_mut()?.remove(key)
    }

    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&mut V) -> bool) {
        if let Some(map) = &mut self.0 {
            map.retain(|_, value| keep(value));
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.0.iter().flat_map(|map| map.iter())
    }

    pub(crate) fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.0.iter_mut().flat_map(|map| map.values_mut())
    }

    pub(crate) fn take_all(&mut self) -> impl Iterator<Item = (K, V)> + use<K, V> {
        self.0.take().into_iter().flat_map(|map| *map)
    }
}

impl<K: Eq + Hash, V> SmallMap<K, V> {
    pub(crate) fn len(&self) -> usize {
        usize::from(self.one.is_some()) + self.others.len()
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        match &mut self.one {
            Some((one, value)) if one == key => Some(value),
            _ => self.others.get_mut(key),
        }
    }

    pub(crate) fn contains_key(&self, key: &K) -> bool {
        self.one.as_ref().is_some_and(|(one, _)| one == key)
            || self.others.0.as_ref().is_some_and(|others| others.contains_key(key))
    }

    /// The key must not be in the map.
    pub(crate) fn add(&mut self, key: K, value: V) {
        match self.one {
            None => self.one = Some((key, value)),
            Some(_) => drop(self.others.insert(key, value)),
        }
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<V> {
        match self.one.take_if(|(one, _)| one == key) {
            Some((_, value)) => Some(value),
            None => self.others.remove(key),
        }
    }

    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&mut V) -> bool) {
        self.one.take_if(|(_, value)| !keep(value));
        self.others.retain(keep);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.one.iter().map(|(key, value)| (key, value)).chain(self.others.iter())
    }

    pub(crate) fn take_all(&mut self) -> impl Iterator<Item = (K, V)> + use<K, V> {
        self.one.take().into_iter().chain(self.others.take_all())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn a_small_map_behaves_as_a_map_whichever_entry_is_inline() {
        let mut small = SmallMap::default();
        let mut model = BTreeMap::new();
        let mut random = fastrand::Rng::with_seed(1);
        for value in 0..5_000u32 {
            let key = random.u8(..4);
            match random.u8(..8) {
                0..3 => assert_eq!(small.remove(&key), model.remove(&key)),
                3 => {
                    small.retain(|value| *value % 3 != 0);
                    model.retain(|_, value| *value % 3 != 0);
                }
                _ if model.contains_key(&key) => {
                    assert_eq!(small.get_mut(&key), model.get_mut(&key))
                }
                _ => {
                    small.add(key, value);
                    model.insert(key, value);
                }
            }
            assert_eq!(small.contains_key(&key), model.contains_key(&key));
            assert_eq!((small.iter().count(), small.len()), (model.len(), model.len()));
        }
        assert_eq!(small.take_all().collect::<BTreeMap<_, _>>(), model);
    }
}
