//! The upgrade from format 1, whose events have no MAC.
//!
//! While nodes of format 1 are connected, every node believes events without one. Once the last has
//! gone, one node gives the stored events their MACs and finishes the upgrade. Two marks keep it
//! finished, and either is enough: a row that only the schema's owner can delete, and the way that
//! `_system`'s key is wrapped, which only the master key can change.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::atomic::Ordering,
    time::Duration,
};

use gatebook_domain::{TenantId, event::IntegrityFault};
use sqlx::{Connection, PgConnection};

use super::{
    Trust,
    scan::{Coverage, Scan},
};
use crate::{Store, StoreError, bounded, keys::TENANT_KEY_NAME, log::tenant_named};

/// Each of our connections runs this, which tells it from a connection of format 1.
pub(crate) const FORMAT_2_CONNECTION: &str = "SELECT pg_advisory_lock_shared(1734439525, 2)";

const FORMAT_1_IS_CONNECTED: &str = "
    SELECT EXISTS (
        SELECT FROM pg_stat_activity a
        WHERE datname = current_database() AND application_name = 'gatebook' AND NOT EXISTS (
            SELECT FROM pg_locks l
            WHERE l.pid = a.pid AND locktype = 'advisory' AND (classid, objid, objsubid) = (1734439525, 2, 2)
        )
    )";

impl Store {
    /// Whether nodes of format 1 may still be serving. They cannot read what only format 2 has.
    pub fn is_upgrading(&self) -> bool {
        self.0.is_upgrading.load(Ordering::SeqCst)
    }

    pub(crate) fn trust(&self) -> Trust {
        if self.is_upgrading() { Trust::AlsoFormat1 } else { Trust::MacsOnly }
    }

    /// Fails, with the tenant and the cause, unless each log is the one that its checkpoint signed.
    pub(crate) async fn require_signed_logs(&self) -> Result<(), StoreError> {
        for tenant in self.tenants_with_keys().await? {
            if let Some(why) = Scan::start(self.existing_log(&tenant).await?).await?.contradiction {
                return Err(StoreError::NeedsOperator(format!(
                    "the log of {tenant} cannot be upgraded: {why}. Put back what was changed, from a backup, and try again"
                )));
            }
        }
        Ok(())
    }

    /// Finishes the upgrade if no node of format 1 is connected and no other node is at it.
    pub async fn finish_upgrade_if_ready(&self) -> Result<(), StoreError> {
        self.learn_whether_upgraded().await?;
        if self.is_upgrading() && !self.format_1_is_connected().await? {
            self.finish_upgrade().await?;
        }
        Ok(())
    }

    /// From then on, Postgres refuses the appends of any node of format 1.
    pub async fn finish_upgrade(&self) -> Result<(), StoreError> {
        let mut connection = self.database().connection().await?;
        let take_turns =
            "SET statement_timeout = 0; SELECT pg_advisory_lock(hashtext('gatebook upgrade'))";
        sqlx::raw_sql(take_turns).execute(&mut connection).await?;
        self.learn_whether_upgraded().await?;
        if !self.is_upgrading() {
            return Ok(());
        }
        tracing::info!("giving the events of format 1 their MACs");
        let mut scans = BTreeMap::new();
        self.add_macs(&mut scans).await?;

        // The second round is for what came meanwhile. No node of format 1 can append during it.
        let mut transaction = connection.begin().await?;
        let stop_appends = "SET LOCAL idle_in_transaction_session_timeout = 0;
            SELECT pg_advisory_xact_lock(hashtext('gatebook format 1 appends'))";
        sqlx::raw_sql(stop_appends).execute(&mut *transaction).await?;
        self.add_macs(&mut scans).await?;
        let finish = "DELETE FROM provider_health;
            INSERT INTO finished_upgrades VALUES (2) ON CONFLICT DO NOTHING";
        sqlx::raw_sql(finish).execute(&mut *transaction).await?;
        self.mark_system_key(&mut transaction).await?;
        transaction.commit().await?;
        self.learn_whether_upgraded().await
    }

    /// A process that has seen the upgrade finished never asks again.
    pub(crate) async fn learn_whether_upgraded(&self) -> Result<(), StoreError> {
        if !self.is_upgrading() {
            return Ok(());
        }
        let query = sqlx::query_as(
            "SELECT EXISTS (SELECT FROM finished_upgrades WHERE format = 2), wrapped
             FROM data_keys WHERE tenant = $1 AND name = $2",
        );
        let system = TenantId::system();
        let query = query.bind(system.as_str()).bind(TENANT_KEY_NAME);
        let (has_row, wrapped): (bool, Vec<u8>) = bounded(query.fetch_one(self.pool())).await?;
        let is_marked = self.0.master_key.is_marked_as_upgraded(&wrapped)?;
        if has_row && !is_marked {
            self.mark_system_key(&mut *self.pool().acquire().await?).await?;
        }
        if has_row || is_marked {
            self.0.is_upgrading.store(false, Ordering::SeqCst);
        }
        Ok(())
    }

    async fn mark_system_key(&self, connection: &mut PgConnection) -> Result<(), StoreError> {
        self.learn_master_key().await?;
        let system = self.existing_log(&TenantId::system()).await?;
        let update = sqlx::query(
            "UPDATE data_keys SET wrapped = $3
             WHERE tenant = $1 AND name = $2 AND substring($3 FOR 8) = current_master_key()",
        );
        let wrapped = self.wrap_key(&system.tenant, &system.keys.own)?;
        let update = update.bind(system.tenant.as_str()).bind(TENANT_KEY_NAME).bind(wrapped);
        bounded(update.execute(connection)).await.map(drop)
    }

    /// One of our own connections looks like one of format 1 for a moment, as it opens or closes.
    async fn format_1_is_connected(&self) -> Result<bool, StoreError> {
        for _ in 0..4 {
            let query = sqlx::query_scalar::<_, bool>(FORMAT_1_IS_CONNECTED);
            if !bounded(query.fetch_one(self.pool())).await? {
                return Ok(false);
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Ok(true)
    }

    /// An event that gets no MAC here is refused from then on, and reported.
    async fn add_macs(&self, scans: &mut BTreeMap<TenantId, Scan>) -> Result<(), StoreError> {
        for tenant in self.tenants_with_keys().await? {
            let log = self.existing_log(&tenant).await?;
            let scan = match scans.entry(tenant) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert(Scan::start(log.clone()).await?),
            };
            let mut unsigned = 0;
            while let Some((mut events, coverage)) = scan.next_batch().await? {
                events.iter_mut().for_each(|event| log.authenticate(event, Trust::MacsOnly));
                events.retain(|event| !event.is_authentic && scan.contradiction.is_none());
                let plausible = log.plausible(&events).await?;
                log.save_format_1_macs(&plausible).await?;
                unsigned += if coverage == Coverage::Unsigned { plausible.len() } else { 0 };
                let is_taken =
                    |position| plausible.binary_search_by_key(&position, |it| it.position).is_ok();
                if let Some(refused) = events.iter().find(|event| !is_taken(event.position)) {
                    log.bad_event(IntegrityFault::EventForged, refused.position);
                }
            }
            if unsigned > 0 {
                tracing::warn!(tenant = %log.tenant, events = unsigned, "events after the last checkpoint were taken in unsigned");
            }
        }
        Ok(())
    }

    /// It does not rely on `logs`, which a rebuild can restore.
    pub(super) async fn tenants_with_keys(&self) -> Result<Vec<TenantId>, StoreError> {
        let names =
            sqlx::query_scalar("SELECT tenant FROM data_keys WHERE name = $1 ORDER BY tenant");
        let names: Vec<String> =
            bounded(names.bind(TENANT_KEY_NAME).fetch_all(self.pool())).await?;
        names.iter().map(|name| tenant_named(name)).collect()
    }
}
