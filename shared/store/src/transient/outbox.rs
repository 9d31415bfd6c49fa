//! Mail that is waiting to be sent. It is sealed like all short-lived state, and deleted once sent.

use gatebook_domain::{Seconds, Time, account::mail::Mail};
use uuid::Uuid;

use crate::{Log, Pending, Store, StoreError, Transient, bounded, log::tenant_named};

impl Store {
    /// Takes messages that are due. They fall due again after `lease`, unless they are dealt with.
    pub async fn lease_mail(
        &self,
        now: Time,
        lease: Seconds,
        limit: i64,
    ) -> Result<Vec<(Log, Pending<Mail>)>, StoreError> {
        let query = sqlx::query_as(
            "UPDATE pending SET due = $3 WHERE ctid = ANY (ARRAY(
                 SELECT place FROM unnest($1) WITH ORDINALITY AS kinds (wanted, rank), LATERAL (
                     SELECT ctid AS place FROM pending WHERE kind = wanted AND due <= $2
                     ORDER BY due LIMIT $4 FOR UPDATE SKIP LOCKED
                 ) ready
                 ORDER BY rank LIMIT $4
             ))
             RETURNING tenant, id, revision, body",
        );
        let query = query.bind(Mail::LABELS).bind(now.utc()).bind((now + lease).utc()).bind(limit);
        let rows: Vec<(String, Uuid, Uuid, Vec<u8>)> =
            bounded(query.fetch_all(self.pool())).await?;
        let mut leased = Vec::new();
        for (tenant, id, revision, body) in rows {
            let log = self.existing_log(&tenant_named(&tenant)?).await?;
            // One that does not open has been reported, and must not hold up the others.
            leased.extend(log.open_pending(id, revision, &body).ok().map(|mail| (log, mail)));
        }
        Ok(leased)
    }
}

impl Log {
    /// Deletes a message, or sets when it is tried again.
    pub async fn settle_mail(
        &self,
        mail: &Pending<Mail>,
        retry_at: Option<Time>,
    ) -> Result<(), StoreError> {
        let query = sqlx::query(
            "WITH sent AS (DELETE FROM pending WHERE tenant = $1 AND id = $2 AND $3 IS NULL)
             UPDATE pending SET due = $3 WHERE tenant = $1 AND id = $2 AND $3 IS NOT NULL",
        );
        let query = query.bind(self.tenant.as_str()).bind(mail.id).bind(retry_at.map(Time::utc));
        bounded(query.execute(self.store.pool())).await.map(drop)
    }
}
