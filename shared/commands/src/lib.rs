//! The use cases. Each loads state, asks the domain to decide, and appends the result.

mod address_rules;
mod administer;
mod alerts;
mod captcha;
mod change_password;
mod clock;
mod console;
mod demo_login;
mod detach;
mod devices;
mod email;
mod erase;
mod factors;
mod failure;
mod flow;
mod gate;
mod guests;
mod handover;
mod idempotency;
mod import;
mod in_use;
mod inspection;
mod keys;
mod latest;
mod mail;
mod new_password;
mod own_history;
mod passkeys;
mod restore;
mod screening;
mod session;
mod session_tokens;
mod settings;
mod staff;
mod sweep;
mod tenants;
mod tickets;
mod unlisted_proxy;

use std::{sync::Arc, time::Duration};

use gatebook_captcha::Providers;
use gatebook_credentials::password::HashPool;
use gatebook_domain::{Actor, Identifier, Origin, Refusal, TenantId, Time, settings::Settings};
use gatebook_geography::AddressFiles;
use gatebook_store::{Change, Loaded, Log, Store, StoreError};
use tokio::runtime::Handle;
use tokio_util::task::TaskTracker;
use uuid::Uuid;

pub use crate::{
    address_rules::{AddressListing, ListedAddress, RuleAddress},
    administer::NewUser,
    change_password::PasswordChanged,
    clock::Clock,
    console::Staff,
    demo_login::NO_DEMO,
    factors::{FactorChange, FactorsChanged, StartedEnrolment},
    failure::Failure,
    flow::{
        CaptchaHint, FlowAnswer, FlowInput, FlowResult, NextBranch, OpenFlow, Opening, SignedIn,
    },
    idempotency::Idempotency,
    import::{Import, ImportOutcome},
    inspection::Read,
    keys::{IssuedKey, KeyHolder},
    latest::Latest,
    screening::ClientTokens,
    session::LiveSession,
    session_tokens::IssuedToken,
    staff::ListedGrant,
    tenants::{Freshness, TenantView},
};
use crate::{
    gate::Turnstiles,
    in_use::InUse,
    screening::{Meters, Presence, Presences, Tallies},
    tenants::TenantCache,
};

const SATURATED_LINGER: Duration = Duration::from_secs(1);

/// What one node's commands share. Clones are cheap.
#[derive(Clone)]
pub struct Commands(Arc<Shared>);

/// What commands use beside the store.
pub struct Adapters {
    pub hashing: HashPool,
    pub providers: Providers,
    pub address_files: AddressFiles,
    /// The origin of passkeys, for a tenant that lists none.
    pub public_url: Option<String>,
    /// The tenant whose users can be granted roles in the console.
    pub staff_tenant: TenantId,
}

struct Shared {
    store: Store,
    clock: Clock,
    adapters: Adapters,
    meters: Meters,
    names: InUse<(TenantId, Identifier), Latest<Result<Loaded, StoreError>>>,
    readers: own_history::Readers,
    presences: Presences,
    sessions: session::CheckedSessions,
    tallies: Tallies,
    tenants: TenantCache,
    turnstiles: Turnstiles,
    reads: inspection::RecentReads,
    unlisted_proxy: unlisted_proxy::UnlistedProxy,
    tasks: TaskTracker,
    runtime: Handle,
}

impl Commands {
    /// Commands that must outlive their request will run on the runtime that calls this.
    pub fn new(store: Store, adapters: Adapters, clock: Clock) -> Self {
        Self(Arc::new(Shared {
            store,
            clock,
            adapters,
            meters: Meters::default(),
            names: InUse::default(),
            readers: Default::default(),
            presences: Presences::default(),
            sessions: Default::default(),
            tallies: Tallies::default(),
            tenants: TenantCache::default(),
            turnstiles: Turnstiles::default(),
            reads: Default::default(),
            unlisted_proxy: Default::default(),
            tasks: TaskTracker::new(),
            runtime: Handle::current(),
        }))
    }

    pub fn store(&self) -> &Store {
        &self.0.store
    }

    /// Whether passwords are waiting for the cores.
    pub fn is_saturated(&self) -> bool {
        self.hashing().load().1 > 0
    }

    /// How long a follower of the log lets events gather. A round costs about the same whatever its size,
    /// so rounds are rarer while passwords wait for the cores.
    pub fn linger(&self, usual: Duration) -> Duration {
        if self.is_saturated() { SATURATED_LINGER } else { usual }
    }

    pub fn hashing(&self) -> &HashPool {
        &self.0.adapters.hashing
    }

    pub fn providers(&self) -> &Providers {
        &self.0.adapters.providers
    }

    pub fn address_files(&self) -> &AddressFiles {
        &self.0.adapters.address_files
    }

    pub fn now(&self) -> Time {
        self.0.clock.now()
    }

    pub fn call(&self, tenant: Arc<TenantView>, origin: Origin) -> Call {
        Call {
            commands: self.clone(),
            tenant,
            has_key: matches!(origin.actor, Actor::Key { .. }),
            origin,
            is_on_pages: false,
            presence: None,
            idempotency: Idempotency::default(),
        }
    }

    /// Waits for the commands that are still running, such as those whose callers hung up.
    pub async fn drain(&self) {
        self.0.tasks.close();
        self.0.tasks.wait().await;
        if let Err(error) = self.record_tallies().await {
            tracing::warn!(%error, "the last counts of refusals were not recorded");
        }
        if let Err(error) = self.record_repeated_reads(self.now() + inspection::FOLD).await {
            tracing::warn!(%error, "the last counts of repeated reads were not recorded");
        }
    }
}

/// One caller's request to one tenant. The use cases are its methods.
#[derive(Clone)]
pub struct Call {
    commands: Commands,
    tenant: Arc<TenantView>,
    pub origin: Origin,
    /// Whether an application vouches for the request, whoever the actor is.
    has_key: bool,
    /// Whether the request was made to the sign-in pages, and not to the API.
    pub is_on_pages: bool,
    /// There once the request has entered, if its address is being counted.
    presence: Option<Arc<Presence>>,
    pub idempotency: Idempotency,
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

    fn meters(&self) -> &Meters {
        &self.commands.0.meters
    }

    /// Requests for one name share their lookups. Side by side, those of a real account would add up to
    /// more than the time that each is given.
    async fn find_account(&self, identifier: &Identifier) -> Result<Loaded, Failure> {
        let name = (self.log().tenant().clone(), identifier.clone());
        let latest = self.commands.0.names.join(name, usize::MAX).ok_or(Failure::Overloaded)?;
        Ok(latest.read(self.log().find_account(identifier)).await?)
    }

    /// For a try at an account that was there a moment ago. No credential fits one that has been erased since.
    async fn account(&self, stream: Uuid) -> Result<Loaded, Failure> {
        Ok(self.log().load_account(stream).await?.ok_or(Refusal::InvalidCredentials)?)
    }

    async fn change(&self) -> Result<Change<'_>, Failure> {
        Ok(self.log().change(&self.origin, self.now()).await?)
    }
}
