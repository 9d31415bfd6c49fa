//! The use cases. Each loads state, asks the domain to decide, and appends the result.

mod administer;
mod captcha;
mod change_password;
mod clock;
mod factors;
mod failure;
mod flow;
mod gate;
mod keys;
mod session;
mod settings;
mod sweep;
mod tenants;

use std::sync::Arc;

use gatebook_credentials::password::HashPool;
use gatebook_domain::{Origin, Time, settings::Settings};
use gatebook_store::{Change, Log, Store};
use tokio::runtime::Handle;
use tokio_util::task::TaskTracker;

pub use crate::{
    clock::Clock,
    factors::{FactorChange, StartedEnrolment},
    failure::Failure,
    flow::{FlowAnswer, FlowInput, OpenFlow, SignedIn},
    keys::{IssuedKey, KeyHolder},
    session::LiveSession,
    tenants::{Freshness, TenantView},
};
use crate::{gate::Turnstiles, tenants::TenantCache};

/// What one node's commands share. Clones are cheap.
#[derive(Clone)]
pub struct Commands(Arc<Shared>);

struct Shared {
    store: Store,
    clock: Clock,
    hashing: HashPool,
    tenants: TenantCache,
    turnstiles: Turnstiles,
    tasks: TaskTracker,
    runtime: Handle,
}

impl Commands {
    /// Commands that must outlive their request will run on the runtime that calls this.
    pub fn new(store: Store, hashing: HashPool, clock: Clock) -> Self {
        Self(Arc::new(Shared {
            store,
            clock,
            hashing,
            tenants: TenantCache::default(),
            turnstiles: Turnstiles::default(),
            tasks: TaskTracker::new(),
            runtime: Handle::current(),
        }))
    }

    pub fn store(&self) -> &Store {
        &self.0.store
    }

    pub fn hashing(&self) -> &HashPool {
        &self.0.hashing
    }

    pub fn now(&self) -> Time {
        self.0.clock.now()
    }

    pub fn call(&self, tenant: Arc<TenantView>, origin: Origin) -> Call {
        Call { commands: self.clone(), tenant, origin }
    }

    /// Waits for the commands that are still running, such as those whose callers hung up.
    pub async fn drain(&self) {
        self.0.tasks.close();
        self.0.tasks.wait().await;
    }
}

/// One caller's request to one tenant. The use cases are its methods.
#[derive(Clone)]
pub struct Call {
    commands: Commands,
    tenant: Arc<TenantView>,
    pub origin: Origin,
}

impl Call {
    pub fn tenant(&self) -> &TenantView {
        &self.tenant
    }

    pub fn log(&self) -> &Log {
        &self.tenant.log
    }

    pub fn settings(&self) -> &Settings {
        &self.tenant.settings
    }

    pub fn now(&self) -> Time {
        self.commands.now()
    }

    async fn change(&self) -> Result<Change<'_>, Failure> {
        Ok(self.log().change(&self.origin, self.now()).await?)
    }

    /// Runs to the end even if the caller hangs up, so that hanging up can hide no guess.
    async fn detach<T, Work>(self, work: impl FnOnce(Self) -> Work) -> Result<T, Failure>
    where
        T: Send + 'static,
        Work: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        let shared = Arc::clone(&self.commands.0);
        let task = shared.tasks.spawn_on(Box::pin(work(self)), &shared.runtime);
        task.await.map_err(|_| Failure::Internal("a command stopped unexpectedly".to_owned()))?
    }
}
