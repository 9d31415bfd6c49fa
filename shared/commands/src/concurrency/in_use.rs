//! A table in memory whose size does not depend on how many addresses or names a flood uses.

use std::{collections::HashMap, hash::Hash, ops::Deref, sync::Arc};

use parking_lot::Mutex;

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

impl<K: Hash + Eq, V> Use<K, V> {
    pub(crate) fn is_alone(&self) -> bool {
        self.entries.lock().get(&self.key).is_some_and(|(_, users)| *users == 1)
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
    fn an_entry_lasts_only_while_it_is_used() {
        let in_use = InUse::<u32, ()>::default();
        let first = in_use.join(7, 1).unwrap();
        assert!(in_use.join(7, 1).is_none());
        drop(first);
        assert!(in_use.0.lock().is_empty());
    }
}
