//! The rows that a stream is loaded from, in one view of the data.

use gatebook_domain::{State, TenantId, UserId};
use sqlx::PgConnection;
use uuid::Uuid;

use crate::{
    Log, Store, StoreError, bounded,
    change::SNAPSHOT_EVERY,
    lookups::{Found, Lookup, column},
};

/// Every row of a load has this shape. `part` says what the others hold.
#[derive(sqlx::FromRow)]
pub(crate) struct Row {
    lookup: i64,
    pub(crate) part: i32,
    pub(crate) id: Uuid,
    pub(crate) sequence: i64,
    pub(crate) body: Vec<u8>,
}

impl Row {
    pub(crate) fn is_key(&self) -> bool {
        self.part == STREAM_AND_KEY && !self.body.is_empty()
    }
}

/// Its `sequence` is 1 if the key has been deleted.
pub(crate) const STREAM_AND_KEY: i32 = 0;
pub(crate) const SNAPSHOT: i32 = 1;
pub(crate) const EVENT: i32 = 2;
pub(crate) const RESERVATIONS: i32 = 3;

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

const LOAD: &str = "
    SELECT lookup, parts.*
    FROM unnest($1, $2, $3, $4, $5) WITH ORDINALITY AS asked (log, known, named, owner, wanted, lookup)
    CROSS JOIN LATERAL (
        SELECT known AS target WHERE known IS NOT NULL
        UNION ALL
        (SELECT stream FROM claims WHERE tenant = log AND tag = named LIMIT 1)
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
        SELECT 0 AS part, target AS id, (is_deleted IS TRUE)::int::bigint AS sequence, coalesce(wrapped, '') AS body
        UNION ALL
        SELECT 1, target, covered, state WHERE covered IS NOT NULL
        UNION ALL
        (
            SELECT 2, id, sequence, leaf FROM events
            WHERE tenant = log AND stream = target AND sequence > coalesce(covered, 0) AND is_deleted IS NOT TRUE
            ORDER BY sequence LIMIT $6
        )
        UNION ALL
        (SELECT 3, revision, 0, body FROM pending WHERE tenant = log AND id = target LIMIT 1)
    ) parts";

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

    fn is_patient(&self) -> bool {
        self.tag.is_some()
    }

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

    fn is_patient(&self) -> bool {
        false
    }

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
    /// In the order of their parts. None at all unless the first of them pass `is_wanted`, so that
    /// an id which a stranger made up cannot have a long stream of another kind read.
    pub(crate) async fn rows<S: State>(
        &self,
        address: Address,
        owner: Option<UserId>,
        is_wanted: impl Fn(&[Row]) -> bool + Send,
    ) -> Result<Found<Row>, StoreError> {
        let (stream, tag) = match address {
            Address::Stream(stream) => (Some(stream), None),
            Address::Tag(tag) => (None, Some(tag)),
        };
        let wanted = Load {
            tenant: self.tenant.clone(),
            stream,
            tag,
            owner: owner.map(|user| user.0),
            format: S::SNAPSHOT_FORMAT,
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
        Ok(found)
    }
}
