//! Reading events as auditors and consumers see them: with personal fields, without secrets.

use std::collections::{BTreeSet, HashMap};

use gatebook_domain::{
    Actor, EventId, Position, RequestId, TenantId, Time, UserId,
    event::{Event, IntegrityFault, Personal, Recorded},
};
use serde::Serialize;
use sqlx::PgConnection;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::{
    Log, StoreError,
    append::leaf::Leaf,
    bounded,
    integrity::{StoredEvent, event_mac, select_events},
    keys::{DataKey, is_day_key},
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
    /// The event's number in its stream.
    #[serde(skip)]
    pub sequence: Option<i64>,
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
    /// The key is gone, and the event with this id says why. There is none if a key was simply lost.
    Withheld(Option<Uuid>),
}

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
        let query =
            select_events!("WHERE tenant = $1 AND position >= $2 ORDER BY position LIMIT $3");
        let query = query.bind(self.tenant.as_str()).bind(first).bind(limit);
        let mut rows = self.fetch_events(&mut *connection, query).await?;
        // The events before a gap can be read. The gap is an error for whoever goes on to it.
        match (first..).zip(&rows).position(|(expected, row)| expected != row.position) {
            Some(0) => {
                return Err(StoreError::damaged(format!("{} has no event {first}", self.tenant)));
            }
            Some(gap) => rows.truncate(gap),
            None => {}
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

    /// The rows in the order given. An event that is missing is left out.
    pub(crate) async fn rows_at(
        &self,
        connection: &mut PgConnection,
        positions: &[Position],
    ) -> Result<Vec<StoredEvent>, StoreError> {
        let query = sqlx::query_as(concat!(
            "SELECT found.* FROM unnest($2) WITH ORDINALITY AS wanted (place, rank), LATERAL (
                SELECT position, id, stream, sequence, leaf, ",
            event_mac!(),
            " AS mac FROM events e
                WHERE tenant = $1 AND position = place LIMIT 1
            ) found
            ORDER BY rank"
        ));
        self.fetch_events(connection, query.bind(self.tenant.as_str()).bind(positions)).await
    }

    /// A row that no node wrote is reported, and reads as an `EventRejected`. So the followers get past
    /// it, and reach the alarm that follows it.
    pub(crate) async fn entries(
        &self,
        connection: &mut PgConnection,
        rows: Vec<StoredEvent>,
    ) -> Result<Vec<Entry>, StoreError> {
        let at = |position| {
            move |error| match error {
                StoreError::Damaged(why) => StoreError::Damaged(format!("event {position}: {why}")),
                other => other,
            }
        };
        let parse = |row: &StoredEvent| {
            row.is_authentic.then(|| Leaf::parse(&row.leaf).map_err(at(row.position))).transpose()
        };
        let leaves = rows.iter().map(parse).collect::<Result<Vec<_>, StoreError>>()?;
        let access = self.access(connection, &rows, &leaves).await?;
        let entries = rows.iter().zip(leaves).zip(access).map(|((row, leaf), access)| match leaf {
            Some(leaf) => entry(row.position, leaf, &access).map_err(at(row.position)),
            None => Ok(self.rejected_entry(row)),
        });
        entries.collect()
    }

    /// Nothing in the row can be believed, so its time is unknown.
    fn rejected_entry(&self, row: &StoredEvent) -> Entry {
        self.bad_event(IntegrityFault::EventForged, row.position);
        let id = self.rejection_id(row.position);
        let data = Event::from(row.rejection());
        Entry {
            position: row.position,
            id,
            type_name: data.type_name(),
            version: data.version(),
            time: Time::default(),
            tenant: self.tenant.clone(),
            user_id: None,
            actor: Actor::System,
            request_id: RequestId(id.0),
            data,
            personal: Some(Personal::default()),
            stream: None,
            sequence: None,
            expires: false,
        }
    }

    /// Whether each row's sealed parts can be opened, with its leaf if that could be read. Keys are read anew each time, so that an
    /// erasure holds on every node at once.
    pub(crate) async fn access(
        &self,
        connection: &mut PgConnection,
        rows: &[StoredEvent],
        leaves: &[Option<Leaf>],
    ) -> Result<Vec<Access>, StoreError> {
        let names = leaves.iter().flatten().map(|leaf| &leaf.sealed.key);
        let keys = self.data_keys(connection, names).await?;
        let sealed = || {
            rows.iter()
                .zip(leaves)
                .map(|(row, leaf)| (row.position, leaf.as_ref().map_or("", |it| &it.sealed.key)))
        };
        let shared: Vec<_> =
            sealed().filter(|(_, key)| is_day_key(key)).map(|(position, _)| position).collect();
        let mut withheld = HashMap::<Position, Uuid>::new();
        if !shared.is_empty() {
            let query = sqlx::query_as(
                "SELECT position, withheld_by FROM withheld WHERE tenant = $1 AND position = ANY ($2)",
            );
            let query = query.bind(self.tenant.as_str()).bind(shared);
            withheld.extend::<Vec<(Position, Uuid)>>(bounded(query.fetch_all(connection)).await?);
        }
        let access = sealed().map(|(position, key)| match withheld.get(&position) {
            Some(by) => Access::Withheld(Some(*by)),
            None => keys.get(key).cloned().unwrap_or(Access::Withheld(None)),
        });
        Ok(access.collect())
    }

    /// The keys with these names, as far as they exist. One that is forged is reported and left out.
    pub(crate) async fn data_keys<'a>(
        &self,
        connection: &mut PgConnection,
        names: impl Iterator<Item = &'a String>,
    ) -> Result<HashMap<String, Access>, StoreError> {
        let names = Vec::from_iter(names.map(String::as_str).collect::<BTreeSet<_>>());
        if names.is_empty() {
            return Ok(HashMap::new());
        }
        let query = sqlx::query_as(
            "SELECT name, wrapped, deleted_by FROM unnest($2) AS wanted (name),
                LATERAL (SELECT wrapped, deleted_by FROM data_keys k WHERE tenant = $1 AND k.name = wanted.name LIMIT 1) found",
        );
        let rows: Vec<(String, Option<Vec<u8>>, Option<Uuid>)> =
            bounded(query.bind(self.tenant.as_str()).bind(names).fetch_all(connection)).await?;
        let mut keys = HashMap::new();
        for (name, wrapped, deleted_by) in rows {
            match wrapped.map(|wrapped| self.unwrap_key(name.clone(), &wrapped)) {
                Some(Err(StoreError::Damaged(_))) => None,
                Some(key) => keys.insert(name, Access::Open(key?)),
                None => keys.insert(name, Access::Withheld(deleted_by)),
            };
        }
        Ok(keys)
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
        sequence: leaf.sequence,
        expires: is_day_key(&leaf.sealed.key),
        tenant: leaf.tenant,
    })
}
