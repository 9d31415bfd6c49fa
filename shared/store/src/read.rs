//! Reading events as auditors and consumers see them: with personal fields, without secrets.

use std::collections::{BTreeSet, HashMap};

use gatebook_domain::{
    Actor, EventId, Position, RequestId, TenantId, Time, UserId,
    event::{Event, Personal, Recorded},
};
use serde::Serialize;
use sqlx::PgConnection;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{
    Log, StoreError, bounded,
    keys::{DataKey, is_day_key},
    leaf::Leaf,
};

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
    /// Null once it has been erased or has expired.
    pub personal: Option<Personal>,
    #[serde(skip)]
    pub stream: Option<Uuid>,
    /// Whether it is sealed under a day's key.
    #[serde(skip)]
    pub expires: bool,
}

impl Entry {
    pub fn recorded(&self) -> Recorded<'_> {
        let Self { position, time, user_id, stream, request_id, .. } = *self;
        Recorded {
            position,
            time,
            user_id,
            stream,
            request_id,
            event: &self.data,
            personal: self.personal.as_ref(),
        }
    }
}

/// Whether an event's personal fields can be read.
#[derive(Clone)]
pub(crate) enum Access {
    Open(DataKey),
    /// With the id of the event that says why not. There is none if a key was simply lost.
    Withheld(Option<Uuid>),
}

pub(crate) type Row = (Position, Vec<u8>);

impl Log {
    /// The number of events committed so far, which is also the next position.
    pub async fn size(&self) -> Result<Position, StoreError> {
        let query = sqlx::query_scalar(
            "SELECT position + 1 FROM events WHERE tenant = $1 ORDER BY position DESC LIMIT 1",
        );
        let size = query.bind(self.tenant.as_str()).fetch_optional(self.database().pool());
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
        let mut connection = self.database().pool().acquire().await?;
        let rows = self.rows_at(&mut connection, positions).await?;
        if rows.len() < positions.len() {
            return Err(StoreError::damaged(format!("{} is missing an event", self.tenant)));
        }
        self.entries(&mut connection, rows).await
    }

    pub(crate) async fn rows_at(
        &self,
        connection: &mut PgConnection,
        positions: &[Position],
    ) -> Result<Vec<Row>, StoreError> {
        let query = sqlx::query_as(
            "SELECT position, (SELECT leaf FROM events e WHERE tenant = $1 AND e.position = wanted.position)
            FROM unnest($2) WITH ORDINALITY AS wanted (position, rank) ORDER BY rank",
        );
        let rows: Vec<(Position, Option<Vec<u8>>)> =
            bounded(query.bind(self.tenant.as_str()).bind(positions).fetch_all(connection)).await?;
        Ok(rows.into_iter().filter_map(|(position, leaf)| Some((position, leaf?))).collect())
    }

    pub(crate) async fn entries(
        &self,
        connection: &mut PgConnection,
        rows: Vec<Row>,
    ) -> Result<Vec<Entry>, StoreError> {
        let at = |position| {
            move |error| match error {
                StoreError::Damaged(why) => StoreError::Damaged(format!("event {position}: {why}")),
                other => other,
            }
        };
        let parse =
            |(position, bytes): Row| Ok((position, Leaf::parse(&bytes).map_err(at(position))?));
        let leaves = rows.into_iter().map(parse).collect::<Result<Vec<_>, StoreError>>()?;
        let sealed: Vec<_> =
            leaves.iter().map(|(position, leaf)| (*position, &*leaf.sealed.key)).collect();
        let access = self.access(connection, &sealed).await?;
        let entry =
            |((position, leaf), access)| entry(position, leaf, &access).map_err(at(position));
        leaves.into_iter().zip(access).map(entry).collect()
    }

    /// For events by their position and their key's name. It is read anew each time, so that an
    /// erasure holds on every node at once.
    pub(crate) async fn access(
        &self,
        connection: &mut PgConnection,
        events: &[(Position, &str)],
    ) -> Result<Vec<Access>, StoreError> {
        if events.is_empty() {
            return Ok(Vec::new());
        }
        let names: BTreeSet<_> = events.iter().map(|(_, key)| *key).collect();
        let shared: Vec<_> =
            events.iter().filter(|(_, key)| is_day_key(key)).map(|it| it.0).collect();
        let query = sqlx::query_as(
            "SELECT name, NULL, wrapped, deleted_by FROM unnest($2) AS wanted (name),
                LATERAL (SELECT wrapped, deleted_by FROM data_keys k WHERE tenant = $1 AND k.name = wanted.name LIMIT 1) found
            UNION ALL
            SELECT '', position, NULL, withheld_by FROM withheld WHERE tenant = $1 AND position = ANY ($3)",
        );
        let query = query.bind(self.tenant.as_str()).bind(Vec::from_iter(names)).bind(shared);
        let rows: Vec<(String, _, Option<Vec<u8>>, _)> =
            bounded(query.fetch_all(connection)).await?;
        let (mut by_key, mut by_position) = (HashMap::new(), HashMap::<Position, _>::new());
        for (name, position, wrapped, reason) in rows {
            match (position, wrapped) {
                (Some(position), _) => by_position.insert(position, Access::Withheld(reason)),
                (None, Some(wrapped)) => {
                    by_key.insert(name.clone(), Access::Open(self.unwrap_key(name, &wrapped)?))
                }
                (None, None) => by_key.insert(name, Access::Withheld(reason)),
            };
        }
        let access =
            |(position, key): &(_, &str)| by_position.get(position).or(by_key.get(*key)).cloned();
        Ok(events.iter().map(|event| access(event).unwrap_or(Access::Withheld(None))).collect())
    }
}

fn entry(position: Position, leaf: Leaf, access: &Access) -> Result<Entry, StoreError> {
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
        personal: match access {
            Access::Open(key) => Some(leaf.personal(key)?),
            Access::Withheld(_) => None,
        },
        stream: leaf.stream,
        expires: is_day_key(&leaf.sealed.key),
        tenant: leaf.tenant,
    })
}
