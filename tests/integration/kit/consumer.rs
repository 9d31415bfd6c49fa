//! A plain AMQP consumer, as an audit team would write one.

use std::time::Duration;

use futures_util::StreamExt;
use lapin::{
    Channel, Connection, ExchangeKind,
    message::Delivery,
    options::{BasicConsumeOptions, ExchangeDeclareOptions, QueueDeclareOptions},
};

use super::{Value, broker_url};

pub(crate) struct Consumer {
    deliveries: lapin::Consumer,
    _link: (Connection, Channel),
}

impl Consumer {
    /// Reads one tenant's events from a queue of its own.
    pub(crate) async fn of_tenant(tenant: &str) -> Self {
        Self::bound(&broker_url().await, "gatebook.events", &format!("{tenant}.*")).await
    }

    pub(crate) async fn bound(url: &str, exchange: &str, key: &str) -> Self {
        let (link, queue) = (connect(url).await, uuid::Uuid::new_v4().to_string());
        let durable = ExchangeDeclareOptions { durable: true, ..Default::default() };
        link.1
            .exchange_declare(exchange.into(), ExchangeKind::Topic, durable, Default::default())
            .await
            .unwrap();
        let exclusive = QueueDeclareOptions { exclusive: true, ..Default::default() };
        link.1.queue_declare(queue.as_str().into(), exclusive, Default::default()).await.unwrap();
        link.1
            .queue_bind(
                queue.as_str().into(),
                exchange.into(),
                key.into(),
                Default::default(),
                Default::default(),
            )
            .await
            .unwrap();
        Self::consume(link, &queue).await
    }

    pub(crate) async fn of_queue(url: &str, queue: &str) -> Self {
        Self::consume(connect(url).await, queue).await
    }

    async fn consume(link: (Connection, Channel), queue: &str) -> Self {
        let options = BasicConsumeOptions { no_ack: true, ..Default::default() };
        let deliveries = link.1.basic_consume(queue.into(), "".into(), options, Default::default());
        Self { deliveries: deliveries.await.unwrap(), _link: link }
    }

    pub(crate) async fn next(&mut self) -> (Delivery, Value) {
        let delivery = tokio::time::timeout(Duration::from_secs(60), self.deliveries.next()).await;
        let delivery = delivery.expect("no message came").unwrap().unwrap();
        let message = serde_json::from_slice(&delivery.data).unwrap();
        (delivery, message)
    }

    /// None once the queue has been empty for a while.
    pub(crate) async fn next_if_any(&mut self) -> Option<Value> {
        tokio::time::timeout(Duration::from_secs(5), self.next())
            .await
            .ok()
            .map(|(_, message)| message)
    }

    /// The events up to and including one. A repeat is dropped, and a gap fails the test.
    pub(crate) async fn through(&mut self, last: &Value) -> Vec<Value> {
        let mut events: Vec<Value> = Vec::new();
        let position = |event: &Value| event["position"].as_i64().unwrap();
        while events.last().is_none_or(|event| event["id"] != last["id"]) {
            let event = self.next().await.1["data"].take();
            let expected = events.last().map_or(position(&event), |it| position(it) + 1);
            if event["tenant"] == last["tenant"] && position(&event) >= expected {
                assert_eq!(position(&event), expected, "the feed has a gap");
                events.push(event);
            }
        }
        events
    }
}

pub(crate) async fn connect(url: &str) -> (Connection, Channel) {
    let connection = Connection::connect(url, Default::default()).await.unwrap();
    let channel = connection.create_channel().await.unwrap();
    (connection, channel)
}
