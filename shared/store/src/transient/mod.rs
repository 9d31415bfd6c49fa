//! Short-lived state that is not history: unfinished flows, open reservations, spent tokens,
//! and what addresses have done lately.

pub(crate) mod addresses;
pub(crate) mod kinds;
pub(crate) mod outbox;
pub(crate) mod provider_health;

use gatebook_domain::{
    FlowId, TenantId, Time,
    sign_in::{attempt::Reservation, flow::Flow},
};
use sqlx::PgConnection;
use uuid::Uuid;

use self::kinds::{Expiry, KINDS, Transient};
use crate::{
    Log, Store, StoreError, bounded,
    keys::Key,
    load::lookups::{Lookup, column},
    log::tenant_named,
};

/// Clocks differ between nodes, so a spent token is remembered well past its expiry.
const SPENT_TOKEN_GRACE: u32 = 3600;

/// A row of short-lived state as it was read. A change to it commits only if it is still so.
#[derive(Clone)]
pub struct Pending<T> {
    pub(crate) id: Uuid,
    pub(crate) revision: Option<Uuid>,
    pub value: T,
}

impl<T> Pending<T> {
    pub fn unsaved(id: Uuid, value: T) -> Self {
        Self { id, revision: None, value }
    }

    pub fn id(&self) -> Uuid {
        self.id
    }

    pub fn is_saved(&self) -> bool {
        self.revision.is_some()
    }
}

pub(crate) struct PendingRow(TenantId, Uuid);

impl Lookup for PendingRow {
    type Row = (String, Uuid, Vec<u8>);

    async fn fetch(
        connection: &mut PgConnection,
        rows: &[Self],
    ) -> sqlx::Result<Vec<(i64, Self::Row)>> {
        let query = sqlx::query_as(
            "SELECT lookup, kind, revision, body FROM unnest($1, $2) WITH ORDINALITY AS asked (log, wanted, lookup),
                LATERAL (SELECT kind, revision, body FROM pending WHERE tenant = log AND id = wanted LIMIT 1) found",
        );
        let query = query.bind(column(rows, |it| it.0.as_str())).bind(column(rows, |it| it.1));
        let found = query.fetch_all(connection).await?;
        Ok(found
            .into_iter()
            .map(|(lookup, kind, revision, body)| (lookup, (kind, revision, body)))
            .collect())
    }
}

impl Log {
    pub async fn load_flow(&self, FlowId(id): FlowId) -> Result<Option<Pending<Flow>>, StoreError> {
        self.load_pending(id).await
    }

    /// The row of this type that belongs to a key, such as a name, or else a new one with this value.
    pub async fn load_keyed<T: Transient>(
        &self,
        key: &str,
        new: T,
    ) -> Result<Pending<T>, StoreError> {
        let new = self.new_keyed(key, new);
        Ok(self.load_pending(new.id).await?.unwrap_or(new))
    }

    /// Like `load_keyed`, but a row that does not open counts as absent, and saving replaces it.
    pub(crate) async fn load_keyed_or_replace<T: Transient>(
        &self,
        key: &str,
        new: T,
    ) -> Result<Pending<T>, StoreError> {
        let new = self.new_keyed(key, new);
        let row =
            self.store.0.pending.ask(PendingRow(self.tenant.clone(), new.id)).await?.rows.pop();
        let Some((_, revision, body)) = row else { return Ok(new) };
        Ok(self
            .open_pending(new.id, revision, &body)
            .unwrap_or(Pending { revision: Some(revision), ..new }))
    }

    /// Saving it conflicts if the key has a row.
    pub fn new_keyed<T: Transient>(&self, key: &str, value: T) -> Pending<T> {
        Pending::unsaved(
            Uuid::from_bytes(*self.keys.own.key.expand(T::KIND, key.as_bytes())),
            value,
        )
    }

    pub(crate) async fn load_pending<T: Transient>(
        &self,
        id: Uuid,
    ) -> Result<Option<Pending<T>>, StoreError> {
        let row = self.store.0.pending.ask(PendingRow(self.tenant.clone(), id)).await?.rows.pop();
        let row = row.filter(|(kind, ..)| T::LABELS.contains(&kind.as_str()));
        row.map(|(_, revision, body)| self.open_pending(id, revision, &body)).transpose()
    }

    /// True for the first caller with this id, on any node, and for no other.
    pub async fn spend_token(&self, id: Uuid, expires_at: Time) -> Result<bool, StoreError> {
        let insert =
            sqlx::query("INSERT INTO spent_tokens VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
                .bind(self.tenant.as_str())
                .bind(id)
                .bind((expires_at + SPENT_TOKEN_GRACE).utc());
        Ok(self
            .store
            .promptly(|pool| async move { insert.execute(&pool).await })
            .await?
            .rows_affected()
            == 1)
    }

    pub(crate) fn open_pending<T: Transient>(
        &self,
        id: Uuid,
        revision: Uuid,
        body: &[u8],
    ) -> Result<Pending<T>, StoreError> {
        let json =
            self.pending_key(id).open(body, T::KIND).map_err(|_| self.forged_row("pending"))?;
        Ok(Pending { id, revision: Some(revision), value: serde_json::from_slice(&json)? })
    }

    /// Whether a node wrote this row, whatever its type.
    pub(crate) fn pending_opens(&self, id: Uuid, label: &str, body: &[u8]) -> bool {
        let kind = KINDS.iter().find(|kind| kind.labels.contains(&label));
        self.pending_key(id).open(body, kind.map_or(label, |it| it.name)).is_ok()
    }

    pub(crate) fn pending_key(&self, id: Uuid) -> Key {
        self.keys.own.key.derive("gatebook pending", id.as_bytes())
    }
}

impl Store {
    /// Some of the streams that have a reservation past its time.
    pub async fn overdue_reservations(
        &self,
        now: Time,
    ) -> Result<Vec<(TenantId, Uuid)>, StoreError> {
        let query = sqlx::query_as(
            "SELECT tenant, id FROM pending WHERE kind = $1 AND due <= $2 ORDER BY due LIMIT 500",
        );
        let query = query.bind(Vec::<Reservation>::KIND).bind(now.utc());
        let rows: Vec<(String, Uuid)> = bounded(query.fetch_all(self.pool())).await?;
        rows.into_iter().map(|(tenant, stream)| Ok((tenant_named(&tenant)?, stream))).collect()
    }

    /// Deletes the rows and the spent tokens that have expired. It never waits for a row's lock.
    pub async fn delete_expired(&self, now: Time) -> Result<(), StoreError> {
        let mut labels = Vec::new();
        let mut deadlines = Vec::new();
        for kind in KINDS {
            let deadline = match kind.expiry {
                Expiry::WhenDue => now,
                Expiry::OverdueBy(grace) => now - grace,
                Expiry::Never => continue,
            };
            labels.extend(kind.labels.iter().copied());
            deadlines.resize(labels.len(), deadline.utc());
        }
        let delete = sqlx::query(
            "WITH expired AS (
                DELETE FROM pending WHERE ctid = ANY (ARRAY(
                    SELECT place FROM unnest($1, $2) AS kinds (label, deadline), LATERAL (
                        SELECT ctid AS place FROM pending WHERE kind = label AND due <= deadline
                        LIMIT 50000 FOR UPDATE SKIP LOCKED
                    ) found
                    LIMIT 50000
                ))
            )
            DELETE FROM spent_tokens WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM spent_tokens WHERE expires_at <= $3
                LIMIT 50000 FOR UPDATE SKIP LOCKED
            ))",
        );
        bounded(delete.bind(labels).bind(deadlines).bind(now.utc()).execute(self.pool()))
            .await
            .map(drop)
    }
}
