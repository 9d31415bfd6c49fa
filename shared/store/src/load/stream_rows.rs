//! The rows that a stream is loaded from, in one view of the data.

use gatebook_domain::{Position, State, TenantId, UserId};
use sqlx::PgConnection;
use tokio::time::Instant;
use uuid::Uuid;

use crate::{
    Log, Store, StoreError,
    append::change::SNAPSHOT_EVERY,
    bounded,
    integrity::{StoredEvent, Trust, event_mac},
    load::{
        lookups::{Lookup, column},
        stream::snapshot_format,
    },
};

/// Every row of a load has this shape. `part` says what the others hold.
#[derive(sqlx::FromRow)]
pub(crate) struct Row {
    lookup: i64,
    pub(crate) part: i32,
    pub(crate) id: Uuid,
    pub(crate) sequence: i64,
    pub(crate) body: Vec<u8>,
    /// Only an event has a position and a MAC.
    position: Position,
    mac: Option<Vec<u8>>,
}

/// The rows of one load, in the order of their parts.
pub(crate) struct StreamRows {
    pub(crate) rows: Vec<Row>,
    /// When the query left for Postgres.
    pub(crate) sent_at: Instant,
    pub(crate) trust: Trust,
}

impl Row {
    pub(crate) fn is_key(&self) -> bool {
        self.part == STREAM_AND_KEY && !self.body.is_empty()
    }

    /// Converts a row whose part is `EVENT`. The result has yet to be authenticated.
    pub(crate) fn into_event(self, stream: Uuid) -> StoredEvent {
        StoredEvent {
            position: self.position,
            id: self.id,
            stream: Some(stream),
            sequence: Some(self.sequence),
            leaf: self.body,
            mac: self.mac,
            is_authentic: false,
        }
    }
}

/// This part's `sequence` is 1 if the key has been deleted.
pub(crate) const STREAM_AND_KEY: i32 = 0;
pub(crate) const SNAPSHOT: i32 = 1;
pub(crate) const EVENT: i32 = 2;
pub(crate) const RESERVATIONS: i32 = 3;
/// This part is there if the load began at a name that is claimed as registered.
pub(crate) const REGISTERED: i32 = 4;

/// A stream that has lost its snapshot is loaded by itself, so that it holds up no other.
const MOST_EVENTS: i64 = 4 * SNAPSHOT_EVERY;

/// Where a load starts: the stream itself, or the tag of an identifier that leads to it.
#[derive(Clone, Copy)]
pub(crate) enum Address {
    Stream(Uuid),
    Tag(Uuid),
}

#[derive(Clone)]
pub(crate) struct Load {
    tenant: TenantId,
    stream: Option<Uuid>,
    tag: Option<Uuid>,
    owner: Option<Uuid>,
    format: i32,
}

/// A stream's version.
pub(crate) struct Version(TenantId, Uuid);

const LOAD: &str = concat!("
    SELECT lookup, parts.*
    FROM unnest($1, $2, $3, $4, $5) WITH ORDINALITY AS asked (log, known, named, owner, wanted, lookup)
    CROSS JOIN LATERAL (
        SELECT known AS target, false AS is_registered WHERE known IS NOT NULL
        UNION ALL
        (SELECT stream, registered FROM claims WHERE tenant = log AND tag = named LIMIT 1)
    ) found
    LEFT JOIN LATERAL (
        SELECT wrapped, wrapped IS NULL AS is_deleted FROM data_keys
        WHERE tenant = log AND name = 'user:' || coalesce(owner, target)::text LIMIT 1
    ) key ON true
    LEFT JOIN LATERAL (
        SELECT sequence AS covered, body AS state FROM snapshots
        WHERE tenant = log AND stream = target AND format = wanted LIMIT 1
    ) snapshot ON true
    CROSS JOIN LATERAL (
        SELECT 0 AS part, target AS id, (is_deleted IS TRUE)::int::bigint AS sequence, coalesce(wrapped, '') AS body,
            0::bigint AS position, NULL::bytea AS mac
        UNION ALL
        SELECT 1, target, covered, state, 0, NULL WHERE covered IS NOT NULL
        UNION ALL
        (
            SELECT 2, id, sequence, leaf, position, ", event_mac!(), " FROM events e
            WHERE tenant = log AND stream = target AND sequence > coalesce(covered, 0) AND is_deleted IS NOT TRUE
            ORDER BY sequence LIMIT $6
        )
        UNION ALL
        (SELECT 3, revision, 0, body, 0, NULL FROM pending WHERE tenant = log AND id = target LIMIT 1)
        UNION ALL
        SELECT 4, target, 0, '', 0, NULL WHERE is_registered
    ) parts");

async fn load(
    connection: &mut PgConnection,
    loads: &[Load],
    most_events: Option<i64>,
) -> sqlx::Result<Vec<Row>> {
    sqlx::query_as(LOAD)
        .bind(column(loads, |it| it.tenant.as_str()))
        .bind(column(loads, |it| it.stream))
        .bind(column(loads, |it| it.tag))
        .bind(column(loads, |it| it.owner))
        .bind(column(loads, |it| it.format))
        .bind(most_events)
        .fetch_all(connection)
        .await
}

impl Lookup for Load {
    type Row = Row;

    async fn fetch(connection: &mut PgConnection, loads: &[Self]) -> sqlx::Result<Vec<(i64, Row)>> {
        Ok(load(connection, loads, Some(MOST_EVENTS))
            .await?
            .into_iter()
            .map(|row| (row.lookup, row))
            .collect())
    }
}

impl Lookup for Version {
    type Row = i64;

    async fn fetch(
        connection: &mut PgConnection,
        streams: &[Self],
    ) -> sqlx::Result<Vec<(i64, i64)>> {
        sqlx::query_as(
            "SELECT lookup, sequence FROM unnest($1, $2) WITH ORDINALITY AS asked (log, target, lookup),
                LATERAL (SELECT sequence FROM events WHERE tenant = log AND stream = target ORDER BY sequence DESC LIMIT 1) last",
        )
        .bind(column(streams, |it| it.0.as_str()))
        .bind(column(streams, |it| it.1))
        .fetch_all(connection)
        .await
    }
}

impl Store {
    pub(crate) async fn version_of(
        &self,
        tenant: &TenantId,
        stream: Uuid,
    ) -> Result<i64, StoreError> {
        Ok(self.0.versions.ask(Version(tenant.clone(), stream)).await?.rows.pop().unwrap_or(0))
    }
}

impl Log {
    /// No rows at all unless the first of them pass `is_wanted`, so that
    /// an id which a stranger made up cannot have a long stream of another kind read.
    pub(crate) async fn rows<S: State>(
        &self,
        address: Address,
        owner: Option<UserId>,
        is_wanted: impl Fn(&[Row]) -> bool + Send,
    ) -> Result<StreamRows, StoreError> {
        let trust = self.store.trust();
        let (stream, tag) = match address {
            Address::Stream(stream) => (Some(stream), None),
            Address::Tag(tag) => (None, Some(tag)),
        };
        let wanted = Load {
            tenant: self.tenant.clone(),
            stream,
            tag,
            owner: owner.map(|user| user.0),
            format: snapshot_format::<S>(trust),
        };
        let in_order = |rows: &mut [Row]| rows.sort_unstable_by_key(|row| (row.part, row.sequence));
        let mut found = self.store.0.loads.ask(wanted.clone()).await?;
        in_order(&mut found.rows);
        if !is_wanted(&found.rows) {
            found.rows.clear();
        }
        if found.rows.iter().filter(|row| row.part == EVENT).count() as i64 >= MOST_EVENTS {
            let whole =
                async { load(&mut *self.store.pool().acquire().await?, &[wanted], None).await };
            found.rows = Box::pin(bounded(whole)).await?;
            in_order(&mut found.rows);
        }
        Ok(StreamRows { rows: found.rows, sent_at: found.sent_at, trust })
    }
}
