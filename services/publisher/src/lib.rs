//! Carries the log to RabbitMQ: at least once, and in order for each tenant.
//!
//! The log is the outbox. One node at a time publishes, and it moves a tenant's cursor only past
//! what the broker has confirmed. An outage of the broker therefore adds lag and nothing else.
//! Alerts and checkpoints have cursors and connections apart from events, so no backlog delays them.

mod asyncapi;
mod messages;
mod replay;
mod topic_feed;

use std::{
    convert::Infallible,
    time::{Duration, Instant},
};

use gatebook_broker::{Broker, BrokerAddress, BrokerError, Topic};
use gatebook_context::NodeContext;
use gatebook_store::{
    Retry, StoreError,
    pacing::{FEED_REST, NOTICE_REST},
    take_the_lead,
};
use serde::Serialize;
use tokio::{sync::watch, time::sleep};
use utoipa::ToSchema;

use crate::topic_feed::{Progress, TopicFeed};

pub use crate::{asyncapi::document as asyncapi, replay::Replay};

/// A default queue that was deleted is back within this time.
const DECLARE_EVERY: Duration = Duration::from_secs(3);
const BLOCK_POLL: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct FeedOptions {
    pub address: BrokerAddress,
    /// The messages that a default queue holds. None for no default queues.
    pub queue_limit: Option<u32>,
    /// Whether a message that no queue is bound to holds its tenant's feed until one is.
    pub waits_for_queue: bool,
}

/// Of the lane that carries events.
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
    /// The broker is short of memory or disk, or no queue takes a tenant's next event.
    Blocked,
}

#[derive(Debug, thiserror::Error)]
pub enum PublishError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Broker(#[from] BrokerError),
    #[error("the queue refused the event at position {0}")]
    Refused(i64),
}

struct Publisher<'a> {
    node: &'a NodeContext,
    options: &'a FeedOptions,
    topics: &'static [Topic],
    /// The rest between rounds.
    rest: Duration,
    state: watch::Sender<PublisherState>,
}

/// Never returns. It is safe to drop at any point.
pub async fn run(node: NodeContext, options: FeedOptions, state: watch::Sender<PublisherState>) {
    let publisher =
        |topics, rest, state| Publisher { node: &node, options: &options, topics, rest, state };
    let events = publisher(&[Topic::Events], FEED_REST, state);
    let notices = publisher(
        &[Topic::Alerts, Topic::Checkpoints],
        NOTICE_REST,
        watch::Sender::new(PublisherState::Waiting),
    );
    tokio::join!(events.run(), notices.run());
}

impl Publisher<'_> {
    async fn run(self) {
        let mut retry = Retry::new("publisher");
        loop {
            let error = match Broker::connect(&self.options.address, self.topics[0].name()).await {
                Ok(broker) => {
                    let Err(error) = tokio::select! {
                        ended = self.serve(&broker, &mut retry) => ended,
                        ended = self.watch(&broker) => ended,
                    };
                    self.state.send_replace(PublisherState::Waiting);
                    broker.close().await;
                    error
                }
                Err(error) => error.into(),
            };
            retry.failed(error).await;
        }
    }

    async fn watch(&self, broker: &Broker) -> Result<Infallible, PublishError> {
        loop {
            broker.require_connected()?;
            if broker.is_blocked()
                && self.state.send_replace(PublisherState::Blocked) != PublisherState::Blocked
            {
                tracing::warn!(
                    "RabbitMQ is short of memory or disk, so publishing waits; no event is lost"
                );
            }
            sleep(BLOCK_POLL).await;
        }
    }

    /// The lock and the cursors share a connection, so a node that lost the one cannot move the others.
    async fn serve(&self, broker: &Broker, retry: &mut Retry) -> Result<Infallible, PublishError> {
        // Every topic, so that all the default queues are there by the time that anything is ready.
        self.declare(broker, &Topic::ALL).await?;
        let store = self.node.store();
        let on_standby = || _ = self.state.send_replace(PublisherState::Standby);
        let mut connection = take_the_lead(store, self.topics[0].name(), on_standby).await?;
        self.state.send_replace(PublisherState::Publishing);
        let mut feeds: Vec<_> = self
            .topics
            .iter()
            .map(|topic| TopicFeed::new(*topic, self.node, broker, self.options))
            .collect();
        let mut follower = store.follower();
        let mut declared_at = Instant::now();
        loop {
            if declared_at.elapsed() >= DECLARE_EVERY {
                self.declare(broker, self.topics).await?;
                declared_at = Instant::now();
            }
            let mut progress = Progress::default();
            for feed in &mut feeds {
                feed.round(&mut follower, &mut connection, &mut progress).await?;
            }
            retry.succeeded();
            self.state.send_replace(if progress.is_stuck {
                PublisherState::Blocked
            } else {
                PublisherState::Publishing
            });
            if !progress.has_more {
                // Whoever keeps the cores busy must not delay the alerts about it.
                let may_yield = matches!(self.topics, [Topic::Events]);
                sleep(if may_yield { self.node.rest(self.rest) } else { self.rest }).await;
                follower.wait().await;
            }
        }
    }

    async fn declare(&self, broker: &Broker, topics: &[Topic]) -> Result<(), BrokerError> {
        for topic in topics {
            broker.declare(*topic, self.options.queue_limit).await?;
        }
        Ok(())
    }
}
