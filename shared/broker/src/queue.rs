//! Reading a queue, with acknowledgements.

use futures_util::StreamExt;
use lapin::Consumer;

use crate::{Broker, BrokerError};

pub struct Queue(Consumer);

/// The broker hands it out again unless it is acknowledged.
pub struct Delivery(lapin::message::Delivery);

impl Broker {
    /// At most `at_once` messages are in hand at a time.
    pub async fn consume(&self, queue: &str, at_once: u16) -> Result<Queue, BrokerError> {
        self.require_queue(queue).await?;
        self.patiently(async {
            self.channel.basic_qos(at_once, Default::default()).await?;
            Ok(Queue(
                self.channel
                    .basic_consume(queue.into(), "".into(), Default::default(), Default::default())
                    .await?,
            ))
        })
        .await
    }
}

impl Queue {
    pub async fn next(&mut self) -> Result<Delivery, BrokerError> {
        let ended = || {
            BrokerError::Unavailable("the queue was deleted, or the connection closed".to_owned())
        };
        Ok(Delivery(self.0.next().await.ok_or_else(ended)??))
    }
}

impl Delivery {
    pub fn body(&self) -> &[u8] {
        &self.0.data
    }

    pub async fn acknowledge(self) -> Result<(), BrokerError> {
        Ok(self.0.acker.ack(Default::default()).await.map(drop)?)
    }
}
