//! The use cases. Each is a function that loads state, asks the domain to decide, and appends the result.

pub mod account;
pub mod admin;
mod call;
pub mod chores;
mod concurrency;
mod failure;
mod idempotency;
pub mod sign_in;
mod tickets;

use std::{ops::Deref, sync::Arc};

use gatebook_captcha::Providers;
use gatebook_context::{Clock, NodeContext};
use gatebook_credentials::password::HashPool;
use gatebook_domain::TenantId;
use gatebook_geography::AddressFiles;
use gatebook_store::Store;

use crate::{
    account::{own_history::Readers, sessions::Sessions},
    admin::{reads::RecentReads, unlisted_proxy::UnlistedProxy},
    concurrency::detach::DetachedWork,
    sign_in::{gate::Gate, lookup::NameLookups, screening::Screener},
};
pub use crate::{
    account::{session_tokens::IssuedToken, sessions::LiveSession},
    call::{Call, Permitted},
    concurrency::latest::Latest,
    failure::Failure,
    idempotency::Idempotency,
    sign_in::{flow::SignedIn, screening::ClientTokens},
};

/// What one node's commands share. Clones are cheap.
#[derive(Clone)]
pub struct Commands(Arc<Parts>);

/// What commands use beside the store.
pub struct Adapters {
    pub hashing: Arc<HashPool>,
    pub providers: Providers,
    pub address_files: AddressFiles,
    /// The origin of passkeys, for a tenant that lists none.
    pub public_url: Option<String>,
    /// The tenant whose users can be granted roles in the console.
    pub staff_tenant: TenantId,
}

/// Each part keeps its state private to its own module.
struct Parts {
    node: NodeContext,
    adapters: Adapters,
    screener: Screener,
    gate: Gate,
    names: NameLookups,
    sessions: Sessions,
    own_history: Readers,
    reads: RecentReads,
    unlisted_proxy: UnlistedProxy,
    detached: DetachedWork,
}

impl Commands {
    /// Commands that must outlive their request will run on the runtime that calls this.
    pub fn new(store: Store, adapters: Adapters, clock: Arc<dyn Clock>) -> Self {
        let hashing = Arc::clone(&adapters.hashing);
        Self(Arc::new(Parts {
            node: NodeContext::new(store, clock, move || hashing.load().1 > 0),
            adapters,
            screener: Screener::default(),
            gate: Gate::default(),
            names: NameLookups::default(),
            sessions: Sessions::default(),
            own_history: Readers::default(),
            reads: RecentReads::default(),
            unlisted_proxy: UnlistedProxy::default(),
            detached: DetachedWork::on_this_runtime(),
        }))
    }

    pub fn node(&self) -> &NodeContext {
        &self.0.node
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
}

impl Deref for Commands {
    type Target = NodeContext;

    fn deref(&self) -> &NodeContext {
        self.node()
    }
}
