//! The exchanges, and the default queue of each.

use lapin::{
    ExchangeKind,
    options::{ExchangeDeclareOptions, QueueDeclareOptions},
    protocol::{AMQPErrorKind, AMQPSoftError},
    types::{AMQPValue, FieldTable},
};

use crate::{Broker, BrokerError};

/// A queue is bounded in bytes too, at this much for each message that it may hold.
const BYTES_PER_MESSAGE: i64 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Topic {
    Events,
    Alerts,
    Checkpoints,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Events, Self::Alerts, Self::Checkpoints];

    pub fn name(self) -> &'static str {
        self.exchange().trim_start_matches("gatebook.")
    }

    pub const fn exchange(self) -> &'static str {
        match self {
            Self::Events => "gatebook.events",
            Self::Alerts => "gatebook.alerts",
            Self::Checkpoints => "gatebook.checkpoints",
        }
    }

    pub const fn default_queue(self) -> &'static str {
        match self {
            Self::Events => "gatebook.audit",
            other => other.exchange(),
        }
    }
}

impl Broker {
    /// With a limit, the default queue is declared and bound too.
    pub async fn declare(&self, topic: Topic, queue_limit: Option<u32>) -> Result<(), BrokerError> {
        let durable = ExchangeDeclareOptions { durable: true, ..Default::default() };
        let declared = self.channel.exchange_declare(
            topic.exchange().into(),
            ExchangeKind::Topic,
            durable,
            FieldTable::default(),
        );
        self.patiently(async { Ok(declared.await?) }).await?;
        let Some(limit) = queue_limit else { return Ok(()) };
        self.declare_queue(topic.default_queue(), limit).await?;
        self.bind(topic.default_queue(), topic.exchange()).await
    }

    /// For those who only use a default queue. One that exists keeps the bindings that it has.
    pub async fn declare_if_missing(&self, topic: Topic, limit: u32) -> Result<(), BrokerError> {
        if self.has_queue(topic.default_queue()).await? {
            return Ok(());
        }
        self.declare(topic, Some(limit)).await
    }

    /// A quorum queue that drops its oldest messages when full. One that exists is left as it is,
    /// whatever its arguments.
    pub async fn declare_queue(&self, name: &str, limit: u32) -> Result<(), BrokerError> {
        if self.has_queue(name).await? {
            return Ok(());
        }
        let mut arguments = FieldTable::default();
        arguments.insert("x-queue-type".into(), AMQPValue::LongString("quorum".into()));
        arguments.insert("x-overflow".into(), AMQPValue::LongString("drop-head".into()));
        arguments.insert("x-max-length".into(), AMQPValue::LongLongInt(limit.into()));
        let bytes = i64::from(limit.max(1000)) * BYTES_PER_MESSAGE;
        arguments.insert("x-max-length-bytes".into(), AMQPValue::LongLongInt(bytes));
        let durable = QueueDeclareOptions { durable: true, ..Default::default() };
        self.patiently(async {
            Ok(self.channel.queue_declare(name.into(), durable, arguments).await.map(drop)?)
        })
        .await
    }

    /// Makes an exchange that leads to this queue alone, so that messages keep their routing keys.
    /// It lasts until `remove_exchange`, or until the queue is deleted.
    pub async fn exchange_to(&self, queue: &str, name: &str) -> Result<(), BrokerError> {
        self.require_queue(queue).await?;
        let options =
            ExchangeDeclareOptions { auto_delete: true, durable: true, ..Default::default() };
        let declared = self.channel.exchange_declare(
            name.into(),
            ExchangeKind::Topic,
            options,
            FieldTable::default(),
        );
        self.patiently(async { Ok(declared.await?) }).await?;
        self.bind(queue, name).await
    }

    pub async fn remove_exchange(&self, name: &str) -> Result<(), BrokerError> {
        self.patiently(async {
            Ok(self.channel.exchange_delete(name.into(), Default::default()).await?)
        })
        .await
    }

    pub(crate) async fn require_queue(&self, name: &str) -> Result<(), BrokerError> {
        let exists = (1..=255).contains(&name.len()) && self.has_queue(name).await?;
        exists.then_some(()).ok_or_else(|| BrokerError::NoQueue(name.to_owned()))
    }

    async fn bind(&self, queue: &str, exchange: &str) -> Result<(), BrokerError> {
        let bound = self.channel.queue_bind(
            queue.into(),
            exchange.into(),
            "#".into(),
            Default::default(),
            FieldTable::default(),
        );
        self.patiently(async { Ok(bound.await?) }).await
    }

    /// On a channel of its own, since the broker's "no" closes the channel.
    async fn has_queue(&self, name: &str) -> Result<bool, BrokerError> {
        self.patiently(async {
            let channel = self.connection.create_channel().await?;
            let passive = QueueDeclareOptions { passive: true, ..Default::default() };
            let Err(error) =
                channel.queue_declare(name.into(), passive, FieldTable::default()).await
            else {
                return Ok(channel.close(200, "done".into()).await.map(|()| true)?);
            };
            match error.kind() {
                lapin::ErrorKind::ProtocolError(why)
                    if *why.kind() == AMQPErrorKind::Soft(AMQPSoftError::NOTFOUND) =>
                {
                    Ok(false)
                }
                _ => Err(error.into()),
            }
        })
        .await
    }
}
