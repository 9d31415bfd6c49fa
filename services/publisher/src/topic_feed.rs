//! One topic's cursors. A tenant whose next message is not taken holds up no other.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use gatebook_broker::{Broker, Confirmed, Message, Topic};
use gatebook_context::{Freshness, NodeContext, TenantView};
use gatebook_domain::TenantId;
use gatebook_store::{Entry, Follower, Log, Retry, StoreError, bounded};
use sqlx::PgConnection;

use crate::{
    FeedOptions, PublishError,
    messages::{self, CheckpointSigned},
};

const BATCH: i64 = 1000;
/// What was read longer ago is read again, since a person may have been erased.
const AHEAD_LIMIT: Duration = Duration::from_secs(1);
const STUCK_PAUSE: Duration = Duration::from_secs(1);

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

const EVENTS_BEHIND: &str = "
    SELECT l.tenant, coalesce(next, 0) FROM logs l
    LEFT JOIN feed_cursors c ON c.tenant = l.tenant AND lane = 'events'
    WHERE size > coalesce(next, 0)";

/// A cursor past the end means that the log was cut short. Its last alert says so, and must go out.
const ALERTS_BEHIND: &str = "
    SELECT l.tenant, least(coalesce(next, 0), raised - 1) FROM logs l
    LEFT JOIN feed_cursors c ON c.tenant = l.tenant AND lane = 'alerts',
    LATERAL (SELECT max(sequence) AS raised FROM events e WHERE e.tenant = l.tenant AND stream = alert_stream()) alerts
    WHERE raised <> coalesce(next, 0)";

const CHECKPOINTS_BEHIND: &str = "
    SELECT k.tenant, size FROM checkpoints k
    LEFT JOIN feed_cursors c ON c.tenant = k.tenant AND lane = 'checkpoints'
    WHERE size IS DISTINCT FROM next";

#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) has_more: bool,
    pub(crate) is_stuck: bool,
}

pub(crate) struct TopicFeed<'a> {
    topic: Topic,
    node: &'a NodeContext,
    broker: &'a Broker,
    options: &'a FeedOptions,
    /// When each tenant's next message was last not taken, and how long to wait. Only that one is tried, so that queues
    /// which do take the others are not filled with repeats.
    stuck: HashMap<TenantId, (Instant, Duration)>,
    damage: Retry,
    ahead: Option<Ahead>,
}

/// A backlog's next batch, read while the broker confirmed the one before.
struct Ahead {
    tenant: TenantId,
    /// The cursor that it was read from.
    next: i64,
    batch: Batch,
    read_at: Instant,
}

struct Batch {
    messages: Vec<Message>,
    /// For each message, the cursor once it has been confirmed.
    cursors: Vec<i64>,
}

impl<'a> TopicFeed<'a> {
    pub(crate) fn new(
        topic: Topic,
        node: &'a NodeContext,
        broker: &'a Broker,
        options: &'a FeedOptions,
    ) -> Self {
        Self {
            topic,
            node,
            broker,
            options,
            stuck: HashMap::new(),
            damage: Retry::new("publisher"),
            ahead: None,
        }
    }

    /// One batch for each tenant that is behind.
    pub(crate) async fn round(
        &mut self,
        follower: &mut Follower,
        connection: &mut PgConnection,
        progress: &mut Progress,
    ) -> Result<(), PublishError> {
        let behind = match self.topic {
            Topic::Events => EVENTS_BEHIND,
            Topic::Alerts => ALERTS_BEHIND,
            Topic::Checkpoints => CHECKPOINTS_BEHIND,
        };
        for (log, next) in follower.behind(&mut *connection, behind).await? {
            let limit = match self.stuck.get(log.tenant()) {
                Some((since, pause)) if since.elapsed() < *pause => continue,
                Some(_) => 1,
                None => BATCH,
            };
            match self.publish(connection, &log, next, limit).await {
                Ok(taken) => {
                    progress.has_more |= taken as i64 == limit;
                }
                Err(PublishError::Store(error @ StoreError::Damaged(_))) => {
                    self.damage.report(error)
                }
                Err(error) => return Err(error),
            }
        }
        progress.is_stuck |= !self.stuck.is_empty();
        Ok(())
    }

    /// Returns how many messages were taken.
    async fn publish(
        &mut self,
        connection: &mut PgConnection,
        log: &Log,
        next: i64,
        limit: i64,
    ) -> Result<usize, PublishError> {
        self.ahead.take_if(|it| it.read_at.elapsed() > AHEAD_LIMIT);
        let ahead = self.ahead.take_if(|it| it.tenant == *log.tenant());
        let Batch { messages, cursors } = match ahead.filter(|it| (it.next, limit) == (next, BATCH))
        {
            Some(ahead) => ahead.batch,
            None => self.read(connection, log, next, limit).await?,
        };
        let read_on = async {
            let read_at = Instant::now();
            let is_backlog = messages.len() as i64 == BATCH;
            let next = *cursors.last().filter(|_| is_backlog && self.ahead.is_none())?;
            let batch = self.read(connection, log, next, BATCH).await.ok()?;
            Some(Ahead { tenant: log.tenant().clone(), next, batch, read_at })
                .filter(|it| it.batch.messages.len() as i64 == BATCH)
        };
        let send =
            self.broker.publish(self.topic.exchange(), &messages, self.options.waits_for_queue);
        let (confirmed, ahead) = tokio::join!(send, read_on);
        self.ahead = ahead.or(self.ahead.take());
        let Confirmed { taken, is_refused } = confirmed?;
        // After a refusal, each try is a repeat for the queues that did take it.
        let longer = self
            .stuck
            .get(log.tenant())
            .filter(|_| is_refused)
            .map(|(_, pause)| LONGEST_PAUSE.min(*pause * 2));
        if taken == messages.len() {
            self.stuck.remove(log.tenant());
        } else if self
            .stuck
            .insert(log.tenant().clone(), (Instant::now(), longer.unwrap_or(STUCK_PAUSE)))
            .is_none()
        {
            let tenant = log.tenant();
            let exchange = self.topic.exchange();
            tracing::warn!(%tenant, exchange, "no queue takes the next message, so this feed waits; nothing is lost");
        }
        if let Some(cursor) = cursors[..taken].last() {
            let advance = sqlx::query(
                "INSERT INTO feed_cursors VALUES ($1, $2, $3) ON CONFLICT (tenant, lane) DO UPDATE SET next = $3",
            );
            let advance = advance.bind(log.tenant().as_str()).bind(self.topic.name()).bind(cursor);
            bounded(advance.execute(connection)).await?;
        }
        Ok(taken)
    }

    async fn read(
        &self,
        connection: &mut PgConnection,
        log: &Log,
        next: i64,
        limit: i64,
    ) -> Result<Batch, PublishError> {
        let entries = match self.topic {
            Topic::Events => log.read_from(connection, next, limit).await?,
            Topic::Alerts => log.read_alerts(connection, next, limit).await?,
            // The latest stands for those before it.
            Topic::Checkpoints => {
                let query = sqlx::query_as("SELECT size, note FROM checkpoints WHERE tenant = $1");
                let (size, note): (i64, String) =
                    bounded(query.bind(log.tenant().as_str()).fetch_one(connection)).await?;
                let signed = CheckpointSigned { tenant: log.tenant(), size, checkpoint: &note };
                let message = messages::of_checkpoint(&signed, self.tenant(log).await?.state())?;
                return Ok(Batch { messages: vec![message], cursors: vec![size] });
            }
        };
        let cursor_after = |entry: &Entry| match self.topic {
            Topic::Alerts => entry.sequence.unwrap_or(next),
            _ => entry.position + 1,
        };
        let cursors = entries.iter().map(cursor_after).collect();
        let tenant = self.tenant(log).await?;
        let messages =
            messages::of_events(entries, self.topic, (tenant.state(), &tenant.feed_settings()))?;
        Ok(Batch { messages, cursors })
    }

    /// Asked for after the events were read, so that none goes out under settings older than itself.
    async fn tenant(&self, log: &Log) -> Result<Arc<TenantView>, PublishError> {
        let tenant = self.node.tenant(log.tenant(), Freshness::ForAudit).await?;
        Ok(tenant
            .ok_or_else(|| StoreError::Damaged(format!("{} has no first event", log.tenant())))?)
    }
}
