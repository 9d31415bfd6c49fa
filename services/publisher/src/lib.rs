//! Carries the log to RabbitMQ: at least once, and in order for each tenant.
//!
//! The log is the outbox. One node at a time publishes, and it moves a tenant's cursor only past
//! events that the broker has confirmed. An outage of the broker therefore adds lag and nothing else.

mod broker;
mod cloud_event;

use std::{convert::Infallible, time::Duration};

use gatebook_domain::Position;
use gatebook_store::{Log, Retry, Store, StoreError, bounded};
use serde::Serialize;
use sqlx::PgConnection;
use tokio::{sync::watch, time::sleep};
use utoipa::ToSchema;

use crate::broker::Broker;
pub use crate::broker::BrokerAddress;

const BATCH: i64 = 500;
const PUBLISHER_LOCK: i64 = 0x6762_7075_626c_6973;
const STANDBY_POLL: Duration = Duration::from_millis(500);
/// The broker syncs its disk once for a batch, so under load events are left to gather briefly.
const LINGER: Duration = Duration::from_millis(40);

const BEHIND: &str = "
    SELECT tenant, coalesce(next, 0) FROM logs LEFT JOIN feed_cursors USING (tenant)
    WHERE size > coalesce(next, 0)";

/// A lost cursor costs only duplicates. The keepalives free the lock of a node that has vanished.
const SESSION_SETTINGS: &str = "
    SET synchronous_commit = off;
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 2";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum PublisherState {
    /// This node does not publish.
    Off,
    /// The broker or the database cannot be reached. Events wait in the log.
    Waiting,
    /// Another node is publishing.
    Standby,
    Publishing,
}

#[derive(Debug, thiserror::Error)]
enum PublishError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("RabbitMQ is not available: {0}")]
    Broker(String),
}

struct Publisher {
    store: Store,
    state: watch::Sender<PublisherState>,
    retry: Retry,
    /// Reports a tenant whose log cannot be read, while the others carry on.
    damage: Retry,
}

/// Never returns. It is safe to drop at any point.
pub async fn run(store: Store, address: BrokerAddress, state: watch::Sender<PublisherState>) {
    let mut publisher =
        Publisher { store, state, retry: Retry::new("publisher"), damage: Retry::new("publisher") };
    loop {
        let error = match Broker::connect(&address).await {
            Ok(broker) => {
                let Err(error) = publisher.serve(&broker).await;
                publisher.state.send_replace(PublisherState::Waiting);
                broker.close().await;
                error
            }
            Err(error) => error,
        };
        publisher.retry.failed(error).await;
    }
}

impl Publisher {
    /// The lock and the cursors share a connection, so a node that lost the one cannot move the others.
    async fn serve(&mut self, broker: &Broker) -> Result<Infallible, PublishError> {
        let mut connection = self.store.database().connection().await?;
        bounded(sqlx::raw_sql(SESSION_SETTINGS).execute(&mut connection)).await?;
        let lock = || {
            sqlx::query_scalar::<_, bool>("SELECT pg_try_advisory_lock($1)").bind(PUBLISHER_LOCK)
        };
        while !bounded(lock().fetch_one(&mut connection)).await? {
            self.state.send_replace(PublisherState::Standby);
            broker.require_connected()?;
            sleep(STANDBY_POLL).await;
        }
        self.state.send_replace(PublisherState::Publishing);

        let mut follower = self.store.follower();
        loop {
            broker.require_connected()?;
            let mut more = false;
            for (log, next) in follower.behind(&mut connection, BEHIND).await? {
                match publish_batch(broker, &mut connection, &log, next).await {
                    Ok(full) => more |= full,
                    Err(PublishError::Store(error @ StoreError::Damaged(_))) => {
                        self.damage.report(error)
                    }
                    Err(error) => return Err(error),
                }
            }
            self.retry.succeeded();
            if !more {
                sleep(LINGER).await;
                follower.wait().await;
            }
        }
    }
}

/// True if the batch was full.
async fn publish_batch(
    broker: &Broker,
    connection: &mut PgConnection,
    log: &Log,
    next: Position,
) -> Result<bool, PublishError> {
    let entries = log.read_from(connection, next, BATCH).await?;
    let Some(last) = entries.last() else { return Ok(false) };
    broker.deliver(&entries).await?;
    let advance = sqlx::query(
        "INSERT INTO feed_cursors VALUES ($1, $2) ON CONFLICT (tenant) DO UPDATE SET next = $2",
    );
    bounded(advance.bind(log.tenant().as_str()).bind(last.position + 1).execute(connection))
        .await?;
    Ok(entries.len() >= BATCH as usize)
}
