//! Short-lived state that is not history: unfinished flows, open reservations, spent tokens,
//! and what addresses have done lately.

pub(crate) mod addresses;
pub(crate) mod outbox;
pub(crate) mod provider_health;

use gatebook_domain::{
    FlowId, Identifier, Secret, TenantId, Time, UserId,
    account::mail::{Mail, MailBudget},
    screening::address::AddressRecord,
    sign_in::{
        attempt::Reservation,
        flow::{Challenge, Flow},
    },
};
use serde::{Serialize, de::DeserializeOwned};
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{
    Log, Store, StoreError, bounded,
    keys::Key,
    load::lookups::{Lookup, column},
    log::tenant_named,
    transient::addresses::BLOCKED,
};

/// Clocks differ between nodes, so a spent token is remembered well past its expiry.
const SPENT_TOKEN_GRACE: u32 = 3600;

pub trait Transient: Serialize + DeserializeOwned {
    const KIND: &'static str;

    /// When the sweeper should look at it.
    fn due(&self) -> Time;

    /// What the row can be found by.
    fn label(&self) -> &'static str {
        Self::KIND
    }
}

impl Transient for Flow {
    const KIND: &'static str = "flow";

    fn due(&self) -> Time {
        self.expires_at
    }
}

/// What a session was given in order to change its account, and has yet to answer.
#[derive(Clone, Default, Serialize, serde::Deserialize)]
pub struct Confirmation {
    pub challenge: Option<Challenge>,
    /// The address that a code went to.
    pub address: Option<Identifier>,
    /// The user who typed that address.
    #[serde(default)]
    pub user_id: Option<UserId>,
    pub tries: u32,
    pub expires_at: Time,
}

impl Transient for Confirmation {
    const KIND: &'static str = "confirmation";

    fn due(&self) -> Time {
        self.expires_at
    }
}

impl Transient for Vec<Reservation> {
    const KIND: &'static str = "reservations";

    fn due(&self) -> Time {
        self.iter().map(|reservation| reservation.expires_at).min().unwrap_or_default()
    }
}

/// What a random code stands for, for a while. The row is found by a keyed hash of the code.
#[derive(Clone, Default, Serialize, serde::Deserialize)]
pub struct Ticket {
    /// A session's token. None for what `gatebook dev` hands out.
    pub session: Option<Secret>,
    /// What must be shown beside the code, as its SHA-256 in base64url.
    pub challenge: Option<String>,
    pub expires_at: Time,
}

impl Transient for Ticket {
    const KIND: &'static str = "ticket";

    fn due(&self) -> Time {
        self.expires_at
    }
}

/// What a request with an `Idempotency-Key` made. It commits together with that.
#[derive(Default, Serialize, serde::Deserialize)]
pub struct Receipt {
    pub made: Uuid,
    /// A keyed hash of the request.
    pub fingerprint: Uuid,
    pub expires_at: Time,
}

impl Transient for Receipt {
    const KIND: &'static str = "receipt";

    fn due(&self) -> Time {
        self.expires_at
    }
}

/// Says that an alarm has been raised, so that no node raises it again until this time.
#[derive(Serialize, serde::Deserialize)]
pub struct Alarm(pub Time);

impl Transient for Alarm {
    const KIND: &'static str = "alarm";

    fn due(&self) -> Time {
        self.0
    }
}

/// Says that a node has been sent forwarding headers from an address that it does not trust.
#[derive(Default, Serialize, serde::Deserialize)]
pub struct ProxySighting {
    pub address: Option<std::net::IpAddr>,
    pub expires_at: Time,
}

impl Transient for ProxySighting {
    const KIND: &'static str = "proxy_sighting";

    fn due(&self) -> Time {
        self.expires_at
    }
}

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

    fn is_patient(&self) -> bool {
        true
    }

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
        self.load_pending(id, &[Flow::KIND]).await
    }

    /// The row of this type that belongs to a key, such as a name, or else a new one with this value.
    pub async fn load_keyed<T: Transient>(
        &self,
        key: &str,
        new: T,
    ) -> Result<Pending<T>, StoreError> {
        let new = self.new_keyed(key, new);
        Ok(self.load_pending(new.id, &[T::KIND]).await?.unwrap_or(new))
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
        labels: &[&str],
    ) -> Result<Option<Pending<T>>, StoreError> {
        let row = self.store.0.pending.ask(PendingRow(self.tenant.clone(), id)).await?.rows.pop();
        let row = row.filter(|(kind, ..)| labels.contains(&kind.as_str()));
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
        let kind = match label {
            BLOCKED => AddressRecord::KIND,
            outbox::CODE => Mail::KIND,
            kind => kind,
        };
        self.pending_key(id).open(body, kind).is_ok()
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

    /// Deletes what has expired, and mail that no mailer has come for. It never waits for a row's lock.
    pub async fn delete_expired(&self, now: Time) -> Result<(), StoreError> {
        let delete = sqlx::query(
            "WITH forgotten AS (
                DELETE FROM pending WHERE ctid = ANY (ARRAY(
                    SELECT ctid FROM pending WHERE kind = ANY ($1) AND due <= $2
                    LIMIT 50000 FOR UPDATE SKIP LOCKED
                ))
            ), unsent AS (
                DELETE FROM pending WHERE ctid = ANY (ARRAY(
                    SELECT ctid FROM pending WHERE kind = ANY ($3) AND due <= $2 - interval '3 days'
                    LIMIT 50000 FOR UPDATE SKIP LOCKED
                ))
            )
            DELETE FROM spent_tokens WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM spent_tokens WHERE expires_at <= $2
                LIMIT 50000 FOR UPDATE SKIP LOCKED
            ))",
        );
        bounded(
            delete
                .bind([
                    Flow::KIND,
                    Confirmation::KIND,
                    MailBudget::KIND,
                    Alarm::KIND,
                    ProxySighting::KIND,
                    Receipt::KIND,
                    Ticket::KIND,
                    AddressRecord::KIND,
                    BLOCKED,
                ])
                .bind(now.utc())
                .bind([outbox::CODE, Mail::KIND])
                .execute(self.pool()),
        )
        .await
        .map(drop)
    }
}
