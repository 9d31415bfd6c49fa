//! Reads a queue of alerts and posts each to a webhook. It needs no database.
//!
//! A message is acknowledged only once the webhook has it, or once the broker has a copy of it in
//! the queue of failures.

mod slack;
mod webhook;

use std::{cell::RefCell, collections::VecDeque, convert::Infallible, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use gatebook_broker::{Broker, BrokerAddress, BrokerError, Delivery, Message, Topic};
use gatebook_domain::event::Severity;
use serde::Deserialize;
use serde_json::Value;
use tokio::time::sleep;

pub use crate::webhook::{Shape, SigningSecret, Webhook};

const FAILED_QUEUE: &str = "gatebook.alerts.failed";
const QUEUE_LIMIT: u32 = 1_000_000;
/// So that one alert which keeps failing does not hold up the next.
const AT_ONCE: u16 = 8;
/// With the most tries, this keeps a message within the 30 minutes that RabbitMQ lets a consumer hold it.
const LONGEST_PAUSE: Duration = Duration::from_secs(90);
pub const MOST_TRIES: u32 = 15;
const REMEMBERED: usize = 1000;
const RECONNECT_PAUSE: Duration = Duration::from_secs(2);

pub struct Forwarder {
    pub broker: BrokerAddress,
    pub queue: String,
    pub webhook: Webhook,
    pub tries: u32,
    pub least_severity: Severity,
    /// The ids of the latest alerts that were delivered. Slack would show a repeat.
    pub delivered: RefCell<VecDeque<String>>,
}

impl Forwarder {
    /// Returns only if the queue does not exist. It is safe to drop at any point.
    pub async fn run(&self) -> BrokerError {
        let mut last_error = String::new();
        loop {
            let error = match Broker::connect(&self.broker, "forwarder").await {
                Ok(broker) => {
                    let Err(error) = self.serve(&broker).await;
                    last_error.clear();
                    broker.close().await;
                    error
                }
                Err(error) => error,
            };
            if matches!(error, BrokerError::NoQueue(_)) {
                return error;
            }
            if std::mem::replace(&mut last_error, error.to_string()) != last_error {
                tracing::warn!(%error, "forwarding waits, and will try again");
            }
            sleep(RECONNECT_PAUSE).await;
        }
    }

    async fn serve(&self, broker: &Broker) -> Result<Infallible, BrokerError> {
        if self.queue == Topic::Alerts.default_queue() {
            broker.declare_if_missing(Topic::Alerts, QUEUE_LIMIT).await?;
        }
        let (mut queue, mut in_hand) =
            (broker.consume(&self.queue, AT_ONCE).await?, FuturesUnordered::new());
        tracing::info!(queue = self.queue, "forwarding");
        loop {
            tokio::select! {
                delivery = queue.next() => in_hand.push(self.forward(broker, delivery?)),
                Some(done) = in_hand.next() => done?,
            }
        }
    }

    async fn forward(&self, broker: &Broker, delivery: Delivery) -> Result<(), BrokerError> {
        let message: Value = serde_json::from_slice(delivery.body()).unwrap_or_default();
        let id = message["id"]
            .as_str()
            .filter(|id| id.len() <= 64 && id.bytes().all(|c| c.is_ascii_graphic()));
        let is_settled =
            match id.zip(Severity::deserialize(&message["data"]["data"]["severity"]).ok()) {
                Some((_, severity)) if severity < self.least_severity => true,
                Some((id, _)) if self.delivered.borrow().iter().any(|known| known == id) => true,
                Some((id, _)) => self.deliver(id, &message, delivery.body()).await,
                // What is no alert has been set aside once, and can never be forwarded.
                None => self.queue == FAILED_QUEUE,
            };
        if !is_settled {
            broker.declare_queue(FAILED_QUEUE, QUEUE_LIMIT).await?;
            let copy = Message {
                routing_key: FAILED_QUEUE.to_owned(),
                id: id.unwrap_or_default().to_owned(),
                body: delivery.body().to_vec(),
            };
            if broker.publish("", &[copy], true).await?.taken == 0 {
                return Err(BrokerError::Unavailable(format!("{FAILED_QUEUE} refused a message")));
            }
            tracing::error!(
                id,
                queue = FAILED_QUEUE,
                "a message could not be forwarded, and was set aside"
            );
            if self.queue == FAILED_QUEUE {
                sleep(LONGEST_PAUSE).await;
            }
        }
        delivery.acknowledge().await
    }

    async fn deliver(&self, id: &str, message: &Value, body: &[u8]) -> bool {
        for done in 1..=self.tries {
            let Err(failure) = self.webhook.post(id, message, body).await else {
                tracing::info!(id, "forwarded");
                let mut delivered = self.delivered.borrow_mut();
                delivered.push_front(id.to_owned());
                delivered.truncate(REMEMBERED);
                return true;
            };
            tracing::warn!(
                id,
                tries = done,
                error = failure.why,
                "the webhook did not take an alert"
            );
            if done < self.tries {
                sleep(
                    Duration::from_secs(1 << (done - 1))
                        .max(failure.retry_after)
                        .min(LONGEST_PAUSE),
                )
                .await;
            }
        }
        false
    }
}
