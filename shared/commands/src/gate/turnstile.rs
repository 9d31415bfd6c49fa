//! Lines up one node's tries at one account, so that they do not race each other to the database.
//! Exactness does not rest on this: the version checks in the log give it, across all nodes.

use std::{collections::HashMap, ops::Deref, sync::Arc};

use gatebook_domain::TenantId;
use gatebook_store::Loaded;
use tokio::sync::{Mutex, Notify};

use super::Target;
use crate::Failure;

const MAX_WAITING: usize = 1024;

type Key = (TenantId, Target);

/// Holds an entry only while a request is using it.
#[derive(Default)]
pub(crate) struct Turnstiles(parking_lot::Mutex<HashMap<Key, (Arc<Turnstile>, usize)>>);

#[derive(Default)]
pub(super) struct Turnstile {
    /// Held by the try that is next, also while it waits for others to settle.
    pub(super) front: Mutex<()>,
    /// Held from load to commit. It counts the commits, which tells whether a load is still good.
    pub(super) commits: Mutex<u64>,
    pub(super) settled: Notify,
}

/// An account as it stood after a number of this node's commits.
pub(super) struct Seen {
    pub(super) loaded: Loaded,
    pub(super) commits: u64,
}

pub(super) struct Place<'a> {
    all: &'a Turnstiles,
    key: Key,
    turnstile: Arc<Turnstile>,
}

impl Turnstiles {
    pub(super) fn join(&self, tenant: &TenantId, target: &Target) -> Result<Place<'_>, Failure> {
        let key = (tenant.clone(), target.clone());
        let mut all = self.0.lock();
        let (turnstile, users) = all.entry(key.clone()).or_default();
        if *users >= MAX_WAITING {
            return Err(Failure::Overloaded);
        }
        *users += 1;
        Ok(Place { all: self, key, turnstile: Arc::clone(turnstile) })
    }
}

impl Deref for Place<'_> {
    type Target = Turnstile;

    fn deref(&self) -> &Turnstile {
        &self.turnstile
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let mut all = self.all.0.lock();
        match all.get_mut(&self.key) {
            Some((_, users)) if *users > 1 => *users -= 1,
            _ => drop(all.remove(&self.key)),
        }
    }
}
