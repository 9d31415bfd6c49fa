//! Lines up one node's attempts at one account, so that they do not race each other to the database.
//! The exact lockout does not rest on this: the version checks in the log give it, across all nodes.

use gatebook_domain::{DeviceId, TenantId};
use gatebook_store::Loaded;
use tokio::sync::{Mutex, MutexGuard, Notify};

use super::Target;
use crate::{
    Call, Failure,
    concurrency::in_use::{InUse, Use},
};

const MAX_WAITING: usize = 1024;

/// A known device has a queue of its own, so that a flood at a name does not hold up its owner.
type Key = (TenantId, Target, Option<DeviceId>);
pub(super) type AccountQueues = InUse<Key, AccountQueue>;
pub(super) type Place = Use<Key, AccountQueue>;

#[derive(Default)]
pub(super) struct AccountQueue {
    /// Held by the attempt that is next to be reserved, also while it waits for others to settle.
    pub(super) next: Mutex<()>,
    pub(super) settled: Notify,
    commits: Mutex<u64>,
}

/// Held from loading the account to committing to it. It counts the queue's commits.
pub(super) struct CommitLock<'a>(MutexGuard<'a, u64>);

/// An account as it stood after some number of the queue's commits.
pub(super) struct CachedAccount {
    pub(super) loaded: Loaded,
    commits: u64,
}

pub(super) fn join(
    call: &Call,
    target: &Target,
    device: Option<DeviceId>,
) -> Result<Place, Failure> {
    let key = (call.log().tenant().clone(), target.clone(), device);
    call.commands.0.gate.queues.join(key, MAX_WAITING).ok_or(Failure::Overloaded)
}

impl AccountQueue {
    pub(super) async fn lock_commits(&self) -> CommitLock<'_> {
        CommitLock(self.commits.lock().await)
    }
}

impl CachedAccount {
    /// An account that was loaded before joining the queue.
    pub(super) fn from_outside(loaded: Loaded) -> Self {
        Self { loaded, commits: 0 }
    }
}

impl CommitLock<'_> {
    /// The cached account, unless this queue has committed since. If someone else has, the next
    /// commit conflicts.
    pub(super) fn reuse(&self, cached: CachedAccount) -> Option<Loaded> {
        (cached.commits == *self.0).then_some(cached.loaded)
    }

    pub(super) fn count_commit(&mut self) {
        *self.0 += 1;
    }

    pub(super) fn unlock(self, loaded: Loaded) -> CachedAccount {
        CachedAccount { loaded, commits: *self.0 }
    }
}
