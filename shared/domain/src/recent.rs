//! A table whose size does not depend on how many addresses or names a flood uses.

use std::{collections::HashMap, hash::Hash};

/// Remembers at least the `capacity` keys that were used last, and at most twice as many.
pub struct Recent<K, V> {
    capacity: usize,
    young: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K: Hash + Eq, V: Default> Recent<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, young: HashMap::new(), old: HashMap::new() }
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.young.get(key).or_else(|| self.old.get(key))
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.young.remove(key).or_else(|| self.old.remove(key))
    }

    /// Forgets the keys that have not been used since this last happened.
    pub fn age(&mut self) {
        std::mem::swap(&mut self.young, &mut self.old);
        self.young.clear();
    }

    pub fn entry(&mut self, key: K) -> &mut V {
        let known = self.old.remove(&key);
        if self.young.len() >= self.capacity && !self.young.contains_key(&key) {
            self.age();
        }
        self.young.entry(key).or_insert_with(|| known.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_million_keys_leave_a_table_small_and_its_busy_key_in_place() {
        let mut recent = Recent::<u32, u32>::new(1000);
        for key in 1..=1_000_000 {
            *recent.entry(key) += 1;
            *recent.entry(0) += 1;
        }
        assert_eq!((recent.get(&0), recent.get(&1)), (Some(&1_000_000), None));
        assert!(recent.young.capacity() + recent.old.capacity() < 4000);
    }
}
