//! Rows of `events`. Every query for whole events goes through here, so none skips the check.

use gatebook_domain::{EventId, Position, event::EventRejected};
use gatebook_merkle::leaf_hash;
use sqlx::{PgExecutor, Postgres, postgres::PgArguments, query::QueryAs};
use uuid::Uuid;

use super::{EventIdentity, Trust, format_1::is_made_up};
use crate::{Log, StoreError, bounded};

/// The SQL for the MAC of the event `e`, wherever it is kept.
macro_rules! event_mac {
    () => {
        "coalesce(e.mac, (SELECT m.mac FROM format_1_macs m WHERE m.tenant = e.tenant AND m.position = e.position))"
    };
}
pub(crate) use event_mac;

/// A query for [`StoredEvent`]s, from its `WHERE` on.
macro_rules! select_events {
    ($rest:literal) => {
        sqlx::query_as(concat!(
            "SELECT position, id, stream, sequence, leaf, ",
            $crate::integrity::event_mac!(),
            " AS mac FROM events e ",
            $rest
        ))
    };
}
pub(crate) use select_events;

#[derive(sqlx::FromRow)]
pub(crate) struct StoredEvent {
    pub(crate) position: Position,
    pub(crate) id: Uuid,
    pub(crate) stream: Option<Uuid>,
    pub(crate) sequence: Option<i64>,
    pub(crate) leaf: Vec<u8>,
    pub(crate) mac: Option<Vec<u8>>,
    /// Whether a node wrote exactly this row. It is false until it has been checked.
    #[sqlx(skip)]
    pub(crate) is_authentic: bool,
}

impl StoredEvent {
    pub(crate) fn identity(&self) -> EventIdentity {
        let Self { id, stream, sequence, .. } = *self;
        EventIdentity { id, stream, sequence, leaf_hash: leaf_hash(&self.leaf) }
    }

    /// What is shown in place of a row that is not authentic.
    pub(crate) fn rejection(&self) -> EventRejected {
        EventRejected { leaf_hash: Some(leaf_hash(&self.leaf).to_string()) }
    }
}

impl Log {
    pub(crate) async fn fetch_events(
        &self,
        executor: impl PgExecutor<'_>,
        query: QueryAs<'_, Postgres, StoredEvent, PgArguments>,
    ) -> Result<Vec<StoredEvent>, StoreError> {
        let trust = self.store.trust();
        let mut events = bounded(query.fetch_all(executor)).await?;
        events.iter_mut().for_each(|event| self.authenticate(event, trust));
        Ok(events)
    }

    pub(crate) fn authenticate(&self, event: &mut StoredEvent, trust: Trust) {
        event.is_authentic =
            self.keys.macs.accepts(&event.identity(), event.position, event.mac.as_deref(), trust)
                && (event.mac.is_some() || !is_made_up(&event.leaf));
    }

    /// The id of the `EventRejected` at a position. It is the same before a repair and after it, so
    /// that a consumer can drop the repeat.
    pub(crate) fn rejection_id(&self, position: Position) -> EventId {
        let random = self.keys.hash_for("rejected event", &position.to_string());
        EventId(uuid::Builder::from_random_bytes(random).into_uuid())
    }
}
