//! Tables in memory whose size does not depend on how many addresses or names a flood uses.

use std::{collections::HashMap, hash::Hash, ops::Deref, sync::Arc};

use parking_lot::Mutex;

/// Remembers at least the `capacity` keys that were used last, and at most twice as many.
pub(crate) struct Recent<K, V> {
    capacity: usize,
    young: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K: Hash + Eq, V: Default> Recent<K, V> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity, young: HashMap::new(), old: HashMap::new() }
    }

    pub(crate) fn get(&self, key: &K) -> Option<&V> {
        self.young.get(key).or_else(|| self.old.get(key))
    }

    pub(crate) fn entry(&mut self, key: K) -> &mut V {
        let known = self.old.remove(&key);
        if self.young.len() >= self.capacity && !self.young.contains_key(&key) {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
        }
        self.young.entry(key).or_insert_with(|| known.unwrap_or_default())
    }
}

type Entries<K, V> = Mutex<HashMap<K, (Arc<V>, usize)>>;

/// Holds a value only while a request is using it.
pub(crate) struct InUse<K, V>(Arc<Entries<K, V>>);

pub(crate) struct Use<K: Hash + Eq, V> {
    entries: Arc<Entries<K, V>>,
    key: K,
    value: Arc<V>,
}

impl<K, V> Default for InUse<K, V> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: Hash + Eq + Clone, V: Default> InUse<K, V> {
    /// None if `limit` requests are using it already.
    pub(crate) fn join(&self, key: K, limit: usize) -> Option<Use<K, V>> {
        let mut entries = self.0.lock();
        let (value, users) = entries.entry(key.clone()).or_default();
        if *users >= limit {
            return None;
        }
        *users += 1;
        Some(Use { entries: Arc::clone(&self.0), key, value: Arc::clone(value) })
    }
}

impl<K: Hash + Eq, V> Deref for Use<K, V> {
    type Target = V;

    fn deref(&self) -> &V {
        &self.value
    }
}

impl<K: Hash + Eq, V> Drop for Use<K, V> {
    fn drop(&mut self) {
        let mut entries = self.entries.lock();
        match entries.get_mut(&self.key) {
            Some((_, users)) if *users > 1 => *users -= 1,
            _ => drop(entries.remove(&self.key)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_million_keys_leave_a_table_small_and_its_busy_key_in_place() {
        let (mut recent, in_use) = (Recent::<u32, u32>::new(1000), InUse::<u32, ()>::default());
        for key in 1..=1_000_000 {
            *recent.entry(key) += 1;
            *recent.entry(0) += 1;
            in_use.join(key, 1).unwrap();
        }
        assert_eq!((recent.get(&0), recent.get(&1)), (Some(&1_000_000), None));
        assert!(recent.young.capacity() + recent.old.capacity() < 4000);
        assert!(in_use.0.lock().is_empty());
    }
}
