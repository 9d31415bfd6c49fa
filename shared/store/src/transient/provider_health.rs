//! What the nodes tell each other about captcha providers. It is advice, not history: the last
//! writer wins, and losing it costs one more call to a provider that is down.

use gatebook_domain::{
    Seconds, TenantId, Time, screening::provider_health::ProviderHealth, settings::Provider,
};
use sqlx::PgConnection;
use subtle::ConstantTimeEq;
use uuid::Uuid;

use crate::{
    Log, Store, StoreError, bounded,
    load::lookups::{Lookup, column},
    log::tenant_named,
};

pub(crate) struct HealthRow(TenantId, Uuid);

impl Lookup for HealthRow {
    /// The body, and its MAC.
    type Row = (String, Option<Vec<u8>>);

    async fn fetch(
        connection: &mut PgConnection,
        rows: &[Self],
    ) -> sqlx::Result<Vec<(i64, Self::Row)>> {
        let query = sqlx::query_as(
            "SELECT lookup, body, mac FROM unnest($1, $2) WITH ORDINALITY AS asked (log, wanted, lookup),
                LATERAL (SELECT body, mac FROM provider_health WHERE tenant = log AND id = wanted LIMIT 1) found",
        );
        let query = query.bind(column(rows, |it| it.0.as_str())).bind(column(rows, |it| it.1));
        let found = query.fetch_all(connection).await?;
        Ok(found.into_iter().map(|(lookup, body, mac)| (lookup, (body, mac))).collect())
    }
}

impl Log {
    /// Any change to a provider's settings gives it a new id, and so a clean record.
    pub fn provider_id(&self, provider: &Provider) -> Uuid {
        let settings = zeroize::Zeroizing::new(serde_json::to_vec(provider).unwrap_or_default());
        Uuid::from_bytes(*self.keys.own.key.expand("gatebook provider id", &settings))
    }

    /// A row that no node wrote counts as none: "down" would send users to a weaker fallback.
    pub async fn provider_health(&self, provider: &Provider) -> Result<ProviderHealth, StoreError> {
        let id = self.provider_id(provider);
        let is_upgrading = self.store.is_upgrading();
        let row = self.store.0.health.ask(HealthRow(self.tenant.clone(), id)).await?.rows.pop();
        let Some((body, mac)) = row else { return Ok(ProviderHealth::default()) };
        let is_authentic = mac.is_some_and(|mac| mac.ct_eq(&self.health_mac(id, &body)).into());
        if !is_authentic && !is_upgrading {
            self.forged_row("provider_health");
            return Ok(ProviderHealth::default());
        }
        Ok(serde_json::from_str(&body).unwrap_or_default())
    }

    fn health_mac(&self, id: Uuid, body: &str) -> [u8; 16] {
        self.keys.hash_for("provider health", &format!("{id} {body}"))
    }

    /// A probe that is already planned is not put off.
    pub async fn save_provider_health(
        &self,
        provider: &Provider,
        health: &ProviderHealth,
        probe_at: Option<Time>,
    ) -> Result<(), StoreError> {
        let id = self.provider_id(provider);
        let body = serde_json::to_string(health)?;
        let mac = self.health_mac(id, &body);
        let upsert = sqlx::query(
            "INSERT INTO provider_health VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (tenant, id) DO UPDATE
             SET changed_at = $3, body = $5, mac = $6,
                 probe_at = CASE WHEN $4 IS NOT NULL THEN least(provider_health.probe_at, $4) END",
        )
        .bind(self.tenant.as_str())
        .bind(id)
        .bind(health.checked_at.unwrap_or_default().utc())
        .bind(probe_at.map(Time::utc))
        .bind(body)
        .bind(mac);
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
