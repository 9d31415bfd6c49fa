//! The log in Postgres: append, load, read and seal.

mod append;
mod database;
mod error;
mod follow;
mod integrity;
mod keys;
mod load;
mod log;
mod maintenance;
mod own_thread;
pub mod pacing;
mod transient;

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock, atomic::AtomicBool},
};

use gatebook_domain::{TenantId, event::Event};
use parking_lot::RwLock;
use sqlx::PgPool;
use tokio::sync::watch;

use crate::{
    append::writer::Writer,
    integrity::Findings,
    keys::MasterKeyId,
    load::{
        lookups::Lookups,
        stream_rows::{Load, Version},
    },
    own_thread::OwnThread,
    transient::{PendingRow, provider_health::HealthRow},
};

pub use crate::{
    append::change::Change,
    database::{Database, bounded},
    error::StoreError,
    follow::{
        Follower, Retry,
        alerts::AlertCount,
        take_the_lead,
        tree::{LeafHash, Tree},
    },
    integrity::{Damage, DamageKind, Inspection},
    keys::{MasterKey, TenantKeys},
    load::{
        disclosure::Disclosure,
        lookups::column,
        past::TenantBeforeDamage,
        read::Entry,
        replica::Reading,
        stream::{Loaded, Stream},
    },
    log::Log,
    maintenance::import::{NameState, SeenNames},
    transient::{
        Pending,
        kinds::{
            Alarm, Confirmation, Expiry, Listed, Owner, Person, ProxySighting, Receipt, Ticket,
            Transient,
        },
    },
};

/// Every tenant's log. Clones share their connections and their writer.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

type Observer = Box<dyn Fn(&Event) + Send + Sync>;

struct Shared {
    database: Database,
    master_key: MasterKey,
    /// The master key that the database last said was current.
    wrapping: RwLock<MasterKeyId>,
    thread: OwnThread,
    /// For `promptly`.
    reserve: PgPool,
    writer: Writer,
    loads: Lookups<Load>,
    versions: Lookups<Version>,
    pending: Lookups<PendingRow>,
    health: Lookups<HealthRow>,
    tenant_keys: RwLock<HashMap<TenantId, Arc<TenantKeys>>>,
    /// Marked after each commit of this process that added events.
    appended: watch::Sender<()>,
    observer: OnceLock<Observer>,
    findings: Findings,
    is_upgrading: AtomicBool,
}

impl Store {
    /// Fails if the schema is not this build's, or if the data belongs to another master key.
    pub async fn open(database: Database, master_key: MasterKey) -> Result<Self, StoreError> {
        database.require_current_schema().await?;
        let store = Self::start(database, master_key).await?;
        match store.create_log(&TenantId::system()).await {
            Err(StoreError::Damaged(_)) => return Err(StoreError::WrongMasterKey),
            created => created?,
        };
        store.learn_whether_upgraded().await.map(|()| store)
    }

    /// Brings the schema and the data up to date first, as far as nodes of an earlier format allow.
    /// Nodes that start together take turns.
    pub async fn migrate_and_open(
        database: Database,
        master_key: MasterKey,
    ) -> Result<Self, StoreError> {
        // Before the schema changes, so that the earlier release can still start if this fails.
        let is_format_1 = database.is_format_1().await?;
        if is_format_1 {
            Self::start(database.clone(), master_key.clone()).await?.require_signed_logs().await?;
        }
        if !database.schema_is_current().await? {
            database.migrate().await?;
        }
        let store = Self::open(database, master_key).await?;
        if store.is_upgrading() && !is_format_1 {
            store.require_signed_logs().await?;
        }
        store.finish_upgrade_if_ready().await.map(|()| store)
    }

    async fn start(database: Database, master_key: MasterKey) -> Result<Self, StoreError> {
        let appended = watch::Sender::new(());
        let thread = OwnThread::start()?;
        let writer = Writer::start(&thread, database.clone(), appended.clone());

        let store = Self(Arc::new(Shared {
            loads: Lookups::start(&thread, database.clone()),
            versions: Lookups::start(&thread, database.clone()),
            pending: Lookups::start(&thread, database.clone()),
            health: Lookups::start(&thread, database.clone()),
            reserve: database.another_pool(load::prompt::CONNECTIONS),
            database,
            thread,
            master_key,
            wrapping: RwLock::default(),
            writer,
            tenant_keys: RwLock::default(),
            appended,
            observer: OnceLock::new(),
            findings: Findings::default(),
            is_upgrading: AtomicBool::new(true),
        }));
        store.learn_master_key().await.map(|()| store)
    }

    pub fn database(&self) -> &Database {
        &self.0.database
    }

    /// Has each event that this process commits shown to `observer`, as for metrics. Only the first call counts.
    pub fn observe(&self, observer: impl Fn(&Event) + Send + Sync + 'static) {
        drop(self.0.observer.set(Box::new(observer)));
    }

    /// The changes that wait for the next commit.
    pub fn queued_changes(&self) -> usize {
        self.0.writer.queued()
    }

    pub fn pool(&self) -> &PgPool {
        self.0.database.pool()
    }
}
