use std::{str::FromStr, time::Duration};

use gatebook_store::{Entry, StoreError};
use lapin::{
    BasicProperties, Channel, Confirmation, Connection, ConnectionProperties, ExchangeKind,
    options::{BasicPublishOptions, ExchangeDeclareOptions, QueueDeclareOptions},
    types::{AMQPValue, FieldTable},
    uri::AMQPUri,
};
use tokio::time::timeout;

use crate::{PublishError, cloud_event::CloudEvent};

const EXCHANGE: &str = "gatebook.events";
const QUEUE: &str = "gatebook.audit";
/// Past this the queue drops its oldest messages, so that an absent consumer cannot fill the broker.
const QUEUE_LIMIT: i64 = 1_000_000;
const PERSISTENT: u8 = 2;
const HEARTBEAT_SECONDS: u16 = 10;
/// A broker that is short of memory or disk stops reading. It does not refuse.
const PATIENCE: Duration = Duration::from_secs(10);

/// Has no `Debug`, because it holds a password.
#[derive(Clone)]
pub struct BrokerAddress(AMQPUri);

impl FromStr for BrokerAddress {
    type Err = &'static str;

    fn from_str(url: &str) -> Result<Self, Self::Err> {
        let mut uri: AMQPUri =
            url.parse().map_err(|_| "must have the form amqp://user:password@host:5672/%2f")?;
        uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
        if uri.vhost.is_empty() {
            "/".clone_into(&mut uri.vhost);
        }
        Ok(Self(uri))
    }
}

pub(crate) struct Broker {
    connection: Connection,
    channel: Channel,
}

impl From<lapin::Error> for PublishError {
    fn from(error: lapin::Error) -> Self {
        Self::Broker(error.to_string())
    }
}

impl Broker {
    /// Declares the exchange and the default queue each time, in case they were deleted.
    pub(crate) async fn connect(address: &BrokerAddress) -> Result<Self, PublishError> {
        patiently(async {
            let properties =
                ConnectionProperties::default().with_connection_name("gatebook".into());
            let connection = Connection::connect_uri(address.0.clone(), properties).await?;
            let channel = connection.create_channel().await?;
            channel.confirm_select(Default::default()).await?;
            declare(&channel).await?;
            Ok(Self { connection, channel })
        })
        .await
    }

    pub(crate) fn require_connected(&self) -> Result<(), PublishError> {
        let connected = self.connection.status().connected() && self.channel.status().connected();
        connected
            .then_some(())
            .ok_or_else(|| PublishError::Broker("the connection closed".to_owned()))
    }

    /// All or nothing: the client cannot tell which of several messages a return belongs to.
    pub(crate) async fn deliver(&self, entries: &[Entry]) -> Result<(), PublishError> {
        patiently(async {
            let mut confirmations = Vec::with_capacity(entries.len());
            for entry in entries {
                let body =
                    serde_json::to_vec(&CloudEvent::from(entry)).map_err(StoreError::from)?;
                let key = format!("{}.{}", entry.tenant, entry.type_name);
                let options = BasicPublishOptions { mandatory: true, ..Default::default() };
                let sent = self.channel.basic_publish(
                    EXCHANGE.into(),
                    key.into(),
                    options,
                    &body,
                    properties(entry),
                );
                confirmations.push(sent.await?);
            }
            for confirmation in confirmations {
                if !matches!(confirmation.await?, Confirmation::Ack(None)) {
                    return Err(PublishError::Broker("no queue took a message".to_owned()));
                }
            }
            Ok(())
        })
        .await
    }

    pub(crate) async fn close(self) {
        drop(
            timeout(Duration::from_secs(1), self.connection.close(200, "reconnecting".into()))
                .await,
        );
    }
}

async fn declare(channel: &Channel) -> lapin::Result<()> {
    let durable = ExchangeDeclareOptions { durable: true, ..Default::default() };
    channel
        .exchange_declare(EXCHANGE.into(), ExchangeKind::Topic, durable, FieldTable::default())
        .await?;
    let mut arguments = FieldTable::default();
    arguments.insert("x-queue-type".into(), AMQPValue::LongString("quorum".into()));
    arguments.insert("x-max-length".into(), AMQPValue::LongLongInt(QUEUE_LIMIT));
    let durable = QueueDeclareOptions { durable: true, ..Default::default() };
    channel.queue_declare(QUEUE.into(), durable, arguments).await?;
    channel
        .queue_bind(
            QUEUE.into(),
            EXCHANGE.into(),
            "#".into(),
            Default::default(),
            FieldTable::default(),
        )
        .await
}

fn properties(entry: &Entry) -> BasicProperties {
    BasicProperties::default()
        .with_content_type("application/cloudevents+json".into())
        .with_delivery_mode(PERSISTENT)
        .with_message_id(entry.id.to_string().into())
        .with_type(entry.type_name.into())
        .with_timestamp(entry.time.unix().cast_unsigned())
}

async fn patiently<T>(
    work: impl Future<Output = Result<T, PublishError>>,
) -> Result<T, PublishError> {
    let silent = |_| PublishError::Broker(format!("no answer in {} s", PATIENCE.as_secs()));
    timeout(PATIENCE, work).await.map_err(silent)?
}
