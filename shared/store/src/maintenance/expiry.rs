//! What has to go when a day's key expires.

use chrono::NaiveDate;
use gatebook_domain::{
    Origin, TenantId, Time,
    account::lockout::{Counter, CounterKind},
};
use uuid::Uuid;

use crate::{Log, Store, StoreError, bounded, keys::day_key_name, log::tenant_named};

const BATCH: i64 = 2000;

impl Store {
    /// The days up to `last` whose keys still exist, oldest first.
    pub async fn day_keys_through(
        &self,
        last: NaiveDate,
    ) -> Result<Vec<(TenantId, NaiveDate)>, StoreError> {
        let query = sqlx::query_as(
            "SELECT tenant, substring(name FROM 5)::date FROM logs, LATERAL (
                 SELECT name FROM data_keys k
                 WHERE k.tenant = logs.tenant AND name BETWEEN 'day:' AND $1 AND wrapped IS NOT NULL
                 ORDER BY name LIMIT 400
             ) due
             ORDER BY name",
        );
        let rows: Vec<(String, NaiveDate)> =
            bounded(query.bind(day_key_name(last)).fetch_all(self.pool())).await?;
        rows.into_iter().map(|(tenant, day)| Ok((tenant_named(&tenant)?, day))).collect()
    }
}

impl Log {
    /// Forgets the names that nobody registered, once no event shows them and their counters have run out.
    pub async fn forget_unknown_names(&self, origin: &Origin, now: Time) -> Result<(), StoreError> {
        let mut last = Uuid::nil();
        loop {
            let query = sqlx::query_as(
                "SELECT tag, stream, NOT registered AND NOT EXISTS (
                     SELECT FROM event_index WHERE tenant = $1 AND identifier = tag
                 )
                 FROM claims WHERE tenant = $1 AND tag > $2 ORDER BY tag LIMIT $3",
            );
            let query = query.bind(self.tenant.as_str()).bind(last).bind(BATCH);
            let rows: Vec<(Uuid, Uuid, bool)> = bounded(query.fetch_all(self.store.pool())).await?;
            let Some(end) = rows.last() else { return Ok(()) };
            last = end.0;
            for (tag, stream, _) in rows.into_iter().filter(|(.., is_unseen)| *is_unseen) {
                match self.release_if_idle(tag, stream, origin, now).await {
                    Err(StoreError::Conflict) => {}
                    released => released?,
                }
            }
        }
    }

    async fn release_if_idle(
        &self,
        tag: Uuid,
        stream: Uuid,
        origin: &Origin,
        now: Time,
    ) -> Result<(), StoreError> {
        let Some(loaded) = self.load_account(stream).await? else { return Ok(()) };
        let is_clear =
            |kind: &CounterKind| loaded.account.state.counter(*kind, now) == Counter::default();
        if loaded.reservations.value.is_empty() && CounterKind::ALL.iter().all(is_clear) {
            let mut change = self.change(origin, now).await?;
            change.release(tag, &loaded.account);
            change.commit().await?;
            self.delete_snapshot(stream).await?;
        }
        Ok(())
    }
}
