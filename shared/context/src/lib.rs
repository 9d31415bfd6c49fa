//! What every role of a node shares: the store, the clock, each tenant's settings, and how far the
//! read models have got. The followers of the log need nothing more.

mod checkpoints;
mod clock;
mod lag;
pub mod read_models;
mod tenants;

use std::{sync::Arc, time::Duration};

use gatebook_domain::{Actor, Client, Origin, RequestId, Time};
use gatebook_store::{Store, pacing};
use uuid::Uuid;

pub use crate::{
    checkpoints::{Checkpoints, SignError},
    clock::{Clock, SystemClock},
    lag::Lag,
    tenants::{Freshness, TenantView},
};
use crate::{read_models::ProjectorSignals, tenants::TenantCache};

/// Clones are cheap, and share their state.
#[derive(Clone)]
pub struct NodeContext(Arc<Shared>);

struct Shared {
    store: Store,
    clock: Arc<dyn Clock>,
    tenants: TenantCache,
    projector: ProjectorSignals,
    is_busy: Box<dyn Fn() -> bool + Send + Sync>,
}

impl NodeContext {
    /// `is_busy` tells whether passwords are waiting for the cores.
    pub fn new(
        store: Store,
        clock: Arc<dyn Clock>,
        is_busy: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Shared {
            store,
            clock,
            tenants: TenantCache::default(),
            projector: ProjectorSignals::default(),
            is_busy: Box::new(is_busy),
        }))
    }

    pub fn store(&self) -> &Store {
        &self.0.store
    }

    pub fn clock(&self) -> &dyn Clock {
        &*self.0.clock
    }

    pub fn now(&self) -> Time {
        self.0.clock.now()
    }

    pub fn is_busy(&self) -> bool {
        (self.0.is_busy)()
    }

    /// How long a follower that gives way to sign-ins rests between rounds. See [`pacing`].
    pub fn rest(&self, usual: Duration) -> Duration {
        if self.is_busy() { pacing::BUSY_REST } else { usual }
    }
}

/// The origin of what Gatebook does by itself, or on a word from its command line.
pub fn system_origin() -> Origin {
    Origin {
        actor: Actor::System,
        request_id: RequestId(Uuid::now_v7()),
        client: Client::default(),
    }
}
