//! Sending a range again, to one queue. It moves no cursor.

use std::ops::Range;

use gatebook_broker::{Broker, Topic};
use gatebook_domain::{Position, event::Event};
use gatebook_store::{Log, StoreError};
use uuid::Uuid;

use crate::{PublishError, messages};

const BATCH: Position = 500;

pub struct Replay<'a> {
    broker: &'a Broker,
    topic: Topic,
    exchange: String,
    sent: u64,
}

impl<'a> Replay<'a> {
    /// With `Topic::Alerts` only alerts are sent, under their routing keys.
    pub async fn to(broker: &'a Broker, queue: &str, topic: Topic) -> Result<Self, PublishError> {
        let exchange = format!("gatebook.replay.{}", Uuid::new_v4().simple());
        broker.exchange_to(queue, &exchange).await?;
        Ok(Self { broker, topic, exchange, sent: 0 })
    }

    /// The messages are those that the feed would send now: what has been erased stays out.
    pub async fn send(
        &mut self,
        log: &Log,
        positions: Range<Position>,
        progress: impl Fn(u64),
    ) -> Result<(), PublishError> {
        let tenant = log.load_tenant().await?;
        let settings = tenant.state().layers.resolve();
        let settings = settings
            .map_err(|_| StoreError::Damaged(format!("the settings of {}", log.tenant())))?;
        let mut connection = log.store().database().connection().await?;
        for first in positions.clone().step_by(BATCH as usize) {
            let mut entries =
                log.read_from(&mut connection, first, BATCH.min(positions.end - first)).await?;
            entries.retain(|entry| {
                self.topic == Topic::Events || matches!(entry.data, Event::AlertRaised(_))
            });
            let positions: Vec<_> = entries.iter().map(|entry| entry.position).collect();
            let messages =
                messages::of_events(entries, self.topic, (tenant.state(), &settings.feed))?;
            let taken = self.broker.publish(&self.exchange, &messages, true).await?.taken;
            self.sent += taken as u64;
            progress(self.sent);
            positions
                .get(taken)
                .map_or(Ok(()), |position| Err(PublishError::Refused(*position)))?;
        }
        Ok(())
    }

    pub async fn finish(self) -> Result<u64, PublishError> {
        Ok(self.broker.remove_exchange(&self.exchange).await.map(|()| self.sent)?)
    }
}
