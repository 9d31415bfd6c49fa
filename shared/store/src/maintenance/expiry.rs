//! What has to go when a day's key expires.

use chrono::NaiveDate;
use gatebook_domain::{
    Origin, TenantId, Time,
    account::lockout::{Counter, CounterKind},
};
use uuid::Uuid;

use crate::{Log, Store, StoreError, bounded, keys::day_key_name, log::tenant_named};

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
    /// Forgets a name that nobody registered, if its counters have run out.
    pub async fn release_if_idle(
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
