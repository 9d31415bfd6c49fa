//! What the nodes tell each other about captcha providers. It is advice, not history: the last
//! writer wins, and losing it costs one more call to a provider that is down.

use gatebook_domain::{
    Seconds, TenantId, Time, provider_health::ProviderHealth, settings::Provider,
};
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{
    Log, Store, StoreError, bounded,
    log::tenant_named,
    lookups::{Lookup, column},
};

pub(crate) struct HealthRow(TenantId, Uuid);

impl Lookup for HealthRow {
    type Row = String;

    fn is_patient(&self) -> bool {
        true
    }

    async fn fetch(
        connection: &mut PgConnection,
        rows: &[Self],
    ) -> sqlx::Result<Vec<(i64, String)>> {
        let query = sqlx::query_as(
            "SELECT lookup, body FROM unnest($1, $2) WITH ORDINALITY AS asked (log, wanted, lookup),
                LATERAL (SELECT body FROM provider_health WHERE tenant = log AND id = wanted LIMIT 1) found",
        );
        let query = query.bind(column(rows, |it| it.0.as_str())).bind(column(rows, |it| it.1));
        query.fetch_all(connection).await
    }
}

impl Log {
    /// Any change to a provider's settings gives it a new id, and so a clean record.
    pub fn provider_id(&self, provider: &Provider) -> Uuid {
        let settings = zeroize::Zeroizing::new(serde_json::to_vec(provider).unwrap_or_default());
        Uuid::from_bytes(*self.keys.own.key.expand("gatebook provider id", &settings))
    }

    pub async fn provider_health(&self, provider: &Provider) -> Result<ProviderHealth, StoreError> {
        let wanted = HealthRow(self.tenant.clone(), self.provider_id(provider));
        let body = self.store.0.health.ask(wanted).await?.rows.pop();
        Ok(body.and_then(|body| serde_json::from_str(&body).ok()).unwrap_or_default())
    }

    /// A probe that is already planned is not put off.
    pub async fn save_provider_health(
        &self,
        provider: &Provider,
        health: &ProviderHealth,
        probe_at: Option<Time>,
    ) -> Result<(), StoreError> {
        let upsert = sqlx::query(
            "INSERT INTO provider_health VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (tenant, id) DO UPDATE
             SET changed_at = $3, body = $5,
                 probe_at = CASE WHEN $4 IS NOT NULL THEN least(provider_health.probe_at, $4) END",
        )
        .bind(self.tenant.as_str())
        .bind(self.provider_id(provider))
        .bind(health.checked_at.unwrap_or_default().utc())
        .bind(probe_at.map(Time::utc))
        .bind(serde_json::to_string(health)?);
        self.store.promptly(|pool| async move { upsert.execute(&pool).await }).await.map(drop)
    }
}

impl Store {
    /// The providers that are due for a probe. No other node is given them for `interval`.
    /// Records that nothing has touched for 30 days are deleted on the way.
    pub async fn claim_probes(
        &self,
        now: Time,
        interval: Seconds,
    ) -> Result<Vec<(TenantId, Uuid)>, StoreError> {
        let claim = sqlx::query_as(
            "WITH forgotten AS (
                 DELETE FROM provider_health WHERE changed_at < $1 - interval '30 days'
             )
             UPDATE provider_health SET probe_at = $2
             WHERE probe_at <= $1 AND changed_at >= $1 - interval '30 days'
             RETURNING tenant, id",
        );
        let claim = claim.bind(now.utc()).bind((now + interval).utc());
        let rows: Vec<(String, Uuid)> = bounded(claim.fetch_all(self.pool())).await?;
        rows.into_iter().map(|(tenant, id)| Ok((tenant_named(&tenant)?, id))).collect()
    }
}
