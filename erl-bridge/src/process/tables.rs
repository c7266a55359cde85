//! Maps for a process's cell. Most hold nothing or one entry, and a million cells may be idle.

use std::hash::Hash;

use foldhash::HashMap;

/// Takes one word until it is first used.
#[allow(clippy::box_collection, reason = "an empty map takes five")]
pub(super) struct Seldom<K, V>(Option<Box<HashMap<K, V>>>);

/// Needs no allocation for one entry.
pub(super) struct Few<K, V> {
    one: Option<(K, V)>,
    others: Seldom<K, V>,
}

impl<K, V> Default for Seldom<K, V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K, V> Default for Few<K, V> {
    fn default() -> Self {
        Self { one: None, others: Seldom(None) }
    }
}

impl<K: Eq + Hash, V> Seldom<K, V> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(|map| map.is_empty())
    }

    pub(super) fn get(&self, key: &K) -> Option<&V> {
        self.0.as_ref()?.get(key)
    }

    pub(super) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.0.as_mut()?.get_mut(key)
    }

    pub(super) fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.0.get_or_insert_default().insert(key, value)
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<V> {
        self.0.as_mut()?.remove(key)
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(&mut V) -> bool) {
        self.0.iter_mut().for_each(|map| map.retain(|_, value| keep(value)));
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.0.iter().flat_map(|map| map.iter())
    }

    pub(super) fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.0.iter_mut().flat_map(|map| map.values_mut())
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = (K, V)> + use<K, V> {
        self.0.take().into_iter().flat_map(|map| *map)
    }
}

impl<K: Eq + Hash, V> Few<K, V> {
    pub(super) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        match &mut self.one {
            Some((one, value)) if one == key => Some(value),
            _ => self.others.get_mut(key),
        }
    }

    /// The key must not be in the map.
    pub(super) fn add(&mut self, key: K, value: V) {
        match self.one {
            None => self.one = Some((key, value)),
            Some(_) => drop(self.others.insert(key, value)),
        }
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<V> {
        match self.one.take_if(|(one, _)| one == key) {
            Some((_, value)) => Some(value),
            None => self.others.remove(key),
        }
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(&mut V) -> bool) {
        self.one.take_if(|(_, value)| !keep(value));
        self.others.retain(keep);
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &K> {
        self.one.iter().map(|(key, _)| key).chain(self.others.iter().map(|(key, _)| key))
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = (K, V)> + use<K, V> {
        self.one.take().into_iter().chain(self.others.take_all())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn a_few_behaves_as_a_map_whichever_entry_is_inline() {
        let (mut few, mut model) = (Few::default(), BTreeMap::new());
        let mut random = fastrand::Rng::with_seed(1);
        for value in 0..5_000u32 {
            let key = random.u8(..4);
            match random.u8(..8) {
                0..3 => assert_eq!(few.remove(&key), model.remove(&key)),
                3 => {
                    few.retain(|value| *value % 3 != 0);
                    model.retain(|_, value| *value % 3 != 0);
                }
                _ if model.contains_key(&key) => assert_eq!(few.get_mut(&key), model.get_mut(&key)),
                _ => {
                    few.add(key, value);
                    model.insert(key, value);
                }
            }
            assert_eq!(few.keys().count(), model.len());
        }
        assert_eq!(few.take_all().collect::<BTreeMap<_, _>>(), model);
    }
}
