//! Reading events as auditors and consumers see them: with personal fields, without secrets.

use std::collections::{BTreeSet, HashMap};

use gatebook_domain::{
    Actor, EventId, Position, RequestId, TenantId, Time, UserId,
    event::{Event, Personal},
};
use serde::Serialize;
use sqlx::PgConnection;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{Log, StoreError, bounded, keys::DataKey, leaf::Leaf};

/// One event in a tenant's log.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Event)]
pub struct Entry {
    /// 0, 1, 2... in commit order, with no gaps.
    #[schema(value_type = i64)]
    pub position: Position,
    pub id: EventId,
    #[serde(rename = "type")]
    #[schema(example = "LoginAttempted")]
    pub type_name: &'static str,
    pub version: u32,
    pub time: Time,
    pub tenant: TenantId,
    /// The user that the event is about.
    pub user_id: Option<UserId>,
    pub actor: Actor,
    pub request_id: RequestId,
    pub data: Event,
    /// Null once its key has been deleted.
    pub personal: Option<Personal>,
    #[serde(skip)]
    pub stream: Option<Uuid>,
}

impl Log {
    /// The number of events committed so far, which is also the next position.
    pub async fn size(&self) -> Result<Position, StoreError> {
        let query = sqlx::query_scalar(
            "SELECT position + 1 FROM events WHERE tenant = $1 ORDER BY position DESC LIMIT 1",
        );
        let size = query.bind(self.tenant.as_str()).fetch_optional(self.store.pool());
        Ok(bounded(size).await?.unwrap_or(0))
    }

    /// Up to `limit` events, starting exactly at `first`.
    pub async fn read_from(
        &self,
        connection: &mut PgConnection,
        first: Position,
        limit: i64,
    ) -> Result<Vec<Entry>, StoreError> {
        let query = sqlx::query_as(
            "SELECT position, leaf FROM events
            WHERE tenant = $1 AND position >= $2 ORDER BY position LIMIT $3",
        );
        let query = query.bind(self.tenant.as_str()).bind(first).bind(limit);
        let rows: Vec<(Position, Vec<u8>)> = bounded(query.fetch_all(&mut *connection)).await?;
        if let Some((expected, _)) = (first..).zip(&rows).find(|(expected, row)| *expected != row.0)
        {
            return Err(StoreError::damaged(format!("{} has no event {expected}", self.tenant)));
        }
        self.entries(connection, rows).await
    }

    /// The events at some positions, in the order given.
    pub async fn read_at(&self, positions: &[Position]) -> Result<Vec<Entry>, StoreError> {
        let query = sqlx::query_as(
            "SELECT position, (SELECT leaf FROM events e WHERE tenant = $1 AND e.position = wanted.position)
            FROM unnest($2) WITH ORDINALITY AS wanted (position, rank) ORDER BY rank",
        );
        let mut connection = self.store.pool().acquire().await?;
        let rows = query.bind(self.tenant.as_str()).bind(positions).fetch_all(&mut *connection);
        let rows = bounded(rows).await?;
        self.entries(&mut connection, rows).await
    }

    async fn entries(
        &self,
        connection: &mut PgConnection,
        rows: Vec<(Position, Vec<u8>)>,
    ) -> Result<Vec<Entry>, StoreError> {
        let at = |position| {
            move |error| match error {
                StoreError::Damaged(why) => StoreError::Damaged(format!("event {position}: {why}")),
                other => other,
            }
        };
        let parse = |(position, bytes): (_, Vec<u8>)| {
            Ok((position, Leaf::parse(&bytes).map_err(at(position))?))
        };
        let leaves = rows.into_iter().map(parse).collect::<Result<Vec<_>, StoreError>>()?;
        let names: BTreeSet<_> = leaves.iter().map(|(_, leaf)| leaf.sealed.key.as_str()).collect();
        let keys = self.data_keys(connection, names.into_iter().collect()).await?;
        let entry = |(position, leaf): (_, Leaf)| {
            entry(position, keys.get(&leaf.sealed.key), leaf).map_err(at(position))
        };
        leaves.into_iter().map(entry).collect()
    }

    /// Read anew each time, so that a deleted key is gone on every node at once.
    async fn data_keys(
        &self,
        connection: &mut PgConnection,
        names: Vec<&str>,
    ) -> Result<HashMap<String, DataKey>, StoreError> {
        if names.is_empty() {
            return Ok(HashMap::new());
        }
        let query = sqlx::query_as(
            "SELECT name, (SELECT wrapped FROM data_keys k WHERE tenant = $1 AND k.name = wanted.name)
            FROM unnest($2) AS wanted (name)",
        );
        let query = query.bind(self.tenant.as_str()).bind(names);
        let rows: Vec<(String, Option<Vec<u8>>)> = bounded(query.fetch_all(connection)).await?;
        let found = rows.into_iter().filter_map(|(name, wrapped)| Some((name, wrapped?)));
        found.map(|(name, wrapped)| Ok((name.clone(), self.unwrap_key(name, &wrapped)?))).collect()
    }
}

fn entry(position: Position, key: Option<&DataKey>, leaf: Leaf) -> Result<Entry, StoreError> {
    let data = leaf.event()?;
    Ok(Entry {
        position,
        id: leaf.id,
        type_name: data.type_name(),
        version: data.version(),
        time: leaf.time,
        user_id: leaf.user_id,
        actor: leaf.actor,
        request_id: leaf.request_id,
        data,
        personal: key.map(|key| leaf.personal(key)).transpose()?,
        stream: leaf.stream,
        tenant: leaf.tenant,
    })
}
