//! Auditors' queries on a read replica. It is used only once it has all that the primary had when
//! the query came, so that it never hides a write or shows someone who has been erased.

use std::time::Duration;

use gatebook_domain::Position;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use uuid::Uuid;

use crate::{Database, Log, StoreError, bounded, database::within};

const WAIT_LIMIT: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(5);
/// How long a replica that was away or behind is left alone.
const REST: Duration = Duration::from_secs(10);

pub(crate) struct Replica {
    database: Database,
    rests_until: Mutex<Instant>,
}

/// What a query reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Events,
    /// And events.
    ReadModels,
}

impl Replica {
    pub(crate) fn new(database: Database) -> Self {
        Self { database, rests_until: Mutex::new(Instant::now()) }
    }
}

impl Log {
    /// The same log for one query: on the replica if that will do, or else on the primary.
    pub async fn for_query(&self, reading: Reading) -> Result<Self, StoreError> {
        let replica = self
            .store
            .database()
            .replica
            .as_ref()
            .filter(|it| *it.rests_until.lock() <= Instant::now());
        let Some(replica) = replica else {
            return Ok(Self { is_on_replica: false, ..self.clone() });
        };
        let query = sqlx::query_as(
            "SELECT (SELECT id FROM events WHERE tenant = $1 ORDER BY position DESC LIMIT 1),
                (SELECT next FROM projection_cursors WHERE tenant = $1 AND $2)",
        );
        let query = query.bind(self.tenant.as_str()).bind(reading == Reading::ReadModels);
        let (last, projected): (Option<Uuid>, Option<Position>) =
            bounded(query.fetch_one(self.store.pool())).await?;
        // By the last event's id, since a standby from before a restore can be longer and still lack it.
        // A replica that has not seen the upgrade finish lacks the MACs of the earlier events.
        let has_all = || {
            let query = sqlx::query_scalar::<_, bool>(
                "SELECT EXISTS (SELECT FROM events WHERE tenant = $1 AND id = $2)
                    AND coalesce((SELECT next FROM projection_cursors WHERE tenant = $1), 0) >= coalesce($3, 0)
                    AND ($4 OR EXISTS (SELECT FROM finished_upgrades))",
            );
            query
                .bind(self.tenant.as_str())
                .bind(last)
                .bind(projected)
                .bind(self.store.is_upgrading())
                .fetch_one(replica.database.pool())
        };
        let caught_up = within(WAIT_LIMIT, async {
            while !has_all().await? {
                sleep(POLL).await;
            }
            Ok::<_, StoreError>(())
        })
        .await;
        if let Err(error) = &caught_up {
            tracing::warn!(%error, "the replica is away or behind, so queries go to the primary for now");
            *replica.rests_until.lock() = Instant::now() + REST;
        }
        Ok(Self { is_on_replica: caught_up.is_ok(), ..self.clone() })
    }

    /// Where queries go. Commands load their state from the primary, whatever this is.
    pub fn database(&self) -> &Database {
        let primary = self.store.database();
        primary.replica.as_ref().filter(|_| self.is_on_replica).map_or(primary, |it| &it.database)
    }
}
