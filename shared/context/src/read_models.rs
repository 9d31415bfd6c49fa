//! The questions about the read models that more than one role asks.

use std::{ops::Range, time::Duration};

use gatebook_domain::{Position, Time};
use gatebook_store::{Log, Person, StoreError, bounded};
use tokio::{
    sync::Notify,
    time::{Instant, timeout},
};

use crate::NodeContext;

const WAIT_LIMIT: Duration = Duration::from_secs(2);
/// A projector on another node gives no signal, so its cursor is polled, at intervals that grow between these.
const POLL: Range<Duration> = Duration::from_millis(8)..Duration::from_millis(100);

const PROJECTOR_CURSOR: &str = "SELECT next FROM projection_cursors WHERE tenant = $1";
const RULES_CURSOR: &str = "SELECT next FROM rule_cursors WHERE tenant = $1";

/// Signals between this node's projector and the queries that wait for it.
#[derive(Default)]
pub(crate) struct ProjectorSignals {
    is_wanted: Notify,
    has_caught_up: Notify,
}

impl NodeContext {
    /// Lets the projector rest, for no longer than `limit` and only while no query waits for it.
    pub async fn until_read_models_are_wanted(&self, limit: Duration) {
        self.0.projector.has_caught_up.notify_waiters();
        drop(timeout(limit, self.0.projector.is_wanted.notified()).await);
    }

    /// Waits briefly until the read models reflect every event so far. False if they still do not.
    pub async fn wait_for_read_models(&self, log: &Log) -> Result<bool, StoreError> {
        self.wait_for(log, PROJECTOR_CURSOR).await
    }

    /// Waits for the alert rules in the same way, and then for the read models to hold what they raised.
    pub async fn wait_for_alerts(&self, log: &Log) -> Result<bool, StoreError> {
        let has_seen_all = self.wait_for(log, RULES_CURSOR).await?;
        Ok(self.wait_for_read_models(log).await? && has_seen_all)
    }

    async fn wait_for(&self, log: &Log, cursor: &'static str) -> Result<bool, StoreError> {
        let size = log.size().await?;
        let deadline = Instant::now() + WAIT_LIMIT;
        let mut pause = POLL.start;
        loop {
            let caught_up = self.0.projector.has_caught_up.notified();
            let next = sqlx::query_scalar(cursor)
                .bind(log.tenant().as_str())
                .fetch_optional(self.store().pool());
            let is_current = bounded(next).await?.unwrap_or(0_i64) >= size;
            if is_current || Instant::now() >= deadline {
                return Ok(is_current);
            }
            self.0.projector.is_wanted.notify_one();
            drop(timeout(pause, caught_up).await);
            pause = POLL.end.min(pause * 2);
        }
    }
}

/// A range that holds every projected event from `since` to before `until`, and few others.
pub async fn positions_between(
    log: &Log,
    since: Option<Time>,
    until: Option<Time>,
) -> Result<Range<Position>, StoreError> {
    let query = sqlx::query_as(
        "SELECT coalesce(low, 0), coalesce(high + 1, 0)
         FROM positions_between($1, coalesce($2, '-infinity'::timestamptz), coalesce($3, 'infinity'::timestamptz))",
    );
    let query =
        query.bind(log.tenant().as_str()).bind(since.map(Time::utc)).bind(until.map(Time::utc));
    let (start, end) = bounded(query.fetch_one(log.database().pool())).await?;
    Ok(start..end)
}

/// What the index has about one person.
#[derive(sqlx::FromRow)]
pub struct IndexedEvents {
    /// Their events that are sealed under a day's key, and not under their own.
    pub under_day_keys: Vec<Position>,
    /// The first position that has not been indexed yet.
    pub next: Position,
}

pub async fn indexed_events(log: &Log, person: &Person) -> Result<IndexedEvents, StoreError> {
    let tags: Vec<_> = person.names.iter().map(|name| log.keys().identifier_tag(name)).collect();
    let query = sqlx::query_as(
        "SELECT coalesce((SELECT next FROM projection_cursors WHERE tenant = $1), 0) AS next, ARRAY(
             SELECT position FROM event_index WHERE tenant = $1 AND identifier = ANY ($2) AND expires
             UNION
             SELECT position FROM event_index WHERE tenant = $1 AND user_id = $3 AND expires
         ) AS under_day_keys",
    );
    let query = query.bind(log.tenant().as_str()).bind(tags).bind(person.id.0);
    bounded(query.fetch_one(&mut *log.store().database().for_search().await?)).await
}
