//! Lines up one node's tries at one account, so that they do not race each other to the database.
//! Exactness does not rest on this: the version checks in the log give it, across all nodes.

use gatebook_domain::TenantId;
use gatebook_store::Loaded;
use tokio::sync::{Mutex, Notify};

use super::Target;
use crate::in_use::{InUse, Use};

pub(super) const MAX_WAITING: usize = 1024;

/// A device token has a line of its own, so that a flood at a name does not hold up its owner.
type Line = (TenantId, Target, Option<[u8; 32]>);
pub(crate) type Turnstiles = InUse<Line, Turnstile>;
pub(super) type PlaceInLine = Use<Line, Turnstile>;

#[derive(Default)]
pub(crate) struct Turnstile {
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
