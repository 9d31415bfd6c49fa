//! RabbitMQ: connecting, the exchanges and default queues, and publishing with confirms.

mod address;
mod queue;
mod topology;

use std::time::Duration;

use lapin::{
    BasicProperties, Channel, Confirmation, Connection, ConnectionProperties,
    options::BasicPublishOptions,
};
use tokio::time::timeout;

pub use crate::{
    address::BrokerAddress,
    queue::{Delivery, Queue},
    topology::Topic,
};

const PERSISTENT: u8 = 2;
const PATIENCE: Duration = Duration::from_secs(10);
const CONNECT_LIMIT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum BrokerError {
    #[error("RabbitMQ is not available: {0}")]
    Unavailable(String),
    #[error("RabbitMQ has no queue named {0}")]
    NoQueue(String),
}

impl From<lapin::Error> for BrokerError {
    fn from(error: lapin::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

/// A structured CloudEvent.
pub struct Message {
    pub routing_key: String,
    pub id: String,
    pub body: Vec<u8>,
}

pub struct Confirmed {
    /// How many, from the first on, every queue that they were for has taken.
    pub taken: usize,
    /// A queue refused one, which others may have taken.
    pub is_refused: bool,
}

pub struct Broker {
    connection: Connection,
    channel: Channel,
}

impl Broker {
    /// To the first address that answers.
    pub async fn connect(address: &BrokerAddress, name: &str) -> Result<Self, BrokerError> {
        gatebook_outbound::choose_tls_back_end();
        let mut reasons = Vec::new();
        for uri in &address.uris {
            let connect = async {
                let properties = ConnectionProperties::default()
                    .with_connection_name(format!("gatebook {name}").into());
                let builder = lapin::DefaultConnectionBuilder::new()?
                    .with_uri(uri.clone())
                    .with_properties(properties);
                let connection = builder.with_tls_config(address.tls()).connect().await?;
                let channel = connection.create_channel().await?;
                channel.confirm_select(Default::default()).await?;
                Ok::<_, lapin::Error>(Self { connection, channel })
            };
            let why = match timeout(CONNECT_LIMIT, connect).await {
                Ok(Ok(broker)) => return Ok(broker),
                Ok(Err(error)) => error.to_string(),
                Err(_) => format!("no answer in {} s", CONNECT_LIMIT.as_secs()),
            };
            reasons.push(format!("{}:{}: {why}", uri.authority.host, uri.authority.port));
        }
        Err(BrokerError::Unavailable(reasons.join("; ")))
    }

    pub fn require_connected(&self) -> Result<(), BrokerError> {
        let connected = self.connection.status().connected() && self.channel.status().connected();
        connected
            .then_some(())
            .ok_or_else(|| BrokerError::Unavailable("the connection closed".to_owned()))
    }

    /// Whether the broker has stopped reading, because it is short of memory or disk.
    pub fn is_blocked(&self) -> bool {
        self.connection.status().blocked()
    }

    /// Sends them all at once.
    /// With `needs_queue` off, one that no queue is bound to counts as taken.
    pub async fn publish(
        &self,
        exchange: &str,
        messages: &[Message],
        needs_queue: bool,
    ) -> Result<Confirmed, BrokerError> {
        self.patiently(async {
            let mut confirmations = Vec::with_capacity(messages.len());
            let options = BasicPublishOptions { mandatory: needs_queue, ..Default::default() };
            for Message { routing_key, id, body } in messages {
                let properties = BasicProperties::default()
                    .with_content_type("application/cloudevents+json".into())
                    .with_delivery_mode(PERSISTENT)
                    .with_message_id(id.as_str().into());
                let sent = self.channel.basic_publish(
                    exchange.into(),
                    routing_key.as_str().into(),
                    options,
                    body,
                    properties,
                );
                confirmations.push(sent.await?);
            }
            let (mut taken, mut is_refused) = (messages.len(), false);
            for (index, confirmation) in confirmations.into_iter().enumerate() {
                // A return comes with whichever confirm is next, so only its id says whose it is.
                let returned = |message: lapin::message::BasicReturnMessage| {
                    let id =
                        message.delivery.properties.message_id().as_ref().map(|id| id.as_str());
                    messages.iter().position(|it| Some(it.id.as_str()) == id).unwrap_or(0)
                };
                let confirmation = confirmation.await?;
                is_refused |= confirmation.is_nack();
                taken = taken.min(match confirmation {
                    Confirmation::Ack(message) => message.map_or(taken, returned),
                    Confirmation::Nack(message) => message.map_or(index, returned).min(index),
                    Confirmation::NotRequested => 0,
                });
            }
            Ok(Confirmed { taken, is_refused })
        })
        .await
    }

    pub async fn close(self) {
        drop(timeout(Duration::from_secs(1), self.connection.close(200, "done".into())).await);
    }

    /// A blocked broker is waited for. A new connection would be blocked too, and would repeat
    /// what the old one still holds.
    async fn patiently<T>(
        &self,
        work: impl Future<Output = Result<T, BrokerError>>,
    ) -> Result<T, BrokerError> {
        let (mut work, mut was_blocked) = (std::pin::pin!(work), false);
        loop {
            if let Ok(done) = timeout(PATIENCE, &mut work).await {
                return done;
            }
            self.require_connected()?;
            if !std::mem::replace(&mut was_blocked, self.is_blocked()) && !was_blocked {
                return Err(BrokerError::Unavailable(format!(
                    "no answer in {} s",
                    PATIENCE.as_secs()
                )));
            }
        }
    }
}
