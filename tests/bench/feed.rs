//! From the log to a consumer of the default queue, which is a quorum queue.

use std::{
    cell::RefCell,
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream::FuturesOrdered};
use gatebook_domain::Time;
use lapin::{
    BasicProperties, Channel, Connection,
    options::{BasicAckOptions, BasicConsumeOptions},
};
use serde_json::{Value, json};

use crate::{
    client::{Load, ROUND, address, fresh},
    compare, history, percentile,
    rates::rounds,
    setting,
    stage::{Stage, guess},
};

const QUEUE: &str = "gatebook.audit";
const BACKLOG: u64 = 60_000;

pub(crate) async fn run(stage: &mut Stage) {
    stage.tenant("shop", json!({})).await;
    stage.drain().await;
    let connection = Connection::connect(&stage.rabbitmq.url, Default::default()).await.unwrap();
    let message = RefCell::default();
    let [medians, slowest] = rounds(async || {
        let (delays, last) = delays(stage, &connection).await;
        message.replace(last);
        stage.drain().await;
        [50, 99].map(|percent| percentile(&delays, percent))
    })
    .await;
    println!(
        "To a consumer at 500 events a second, in ms: median {medians:.0?}, p99 {slowest:.0?}"
    );
    let message = message.into_inner();

    let channel = connection.create_channel().await.unwrap();
    channel.confirm_select(Default::default()).await.unwrap();
    let (mut ours, mut bare, log) = (Vec::new(), Vec::new(), stage.log("shop").await);
    for _ in 0..setting("ROUNDS", 5) {
        stage.serve(&["--roles", "api,audit,projector"]).await;
        history::add_refusals(&log, BACKLOG).await;
        while stage.lags().await[1..] != [0; 3] {
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
        channel.queue_purge(QUEUE.into(), Default::default()).await.unwrap();
        bare.push(publish_bare(&channel, &message).await);
        channel.queue_purge(QUEUE.into(), Default::default()).await.unwrap();
        stage.serve(&[]).await;
        let (started, waiting) = (Instant::now(), stage.lags().await[0]);
        while stage.lags().await[0] > 0 {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        ours.push(waiting as f64 / started.elapsed().as_secs_f64());
    }
    compare("Publishing a backlog, events a second", &ours, "a bare lapin loop", &bare);
}

/// In milliseconds from each event's own time, which is before its commit. Also gives one of the messages.
async fn delays(stage: &Stage, connection: &Connection) -> (Vec<f64>, Vec<u8>) {
    let channel = connection.create_channel().await.unwrap();
    channel.queue_purge(QUEUE.into(), Default::default()).await.unwrap();
    channel.basic_qos(1000, Default::default()).await.unwrap();
    let mut deliveries = channel
        .basic_consume(QUEUE.into(), "".into(), BasicConsumeOptions::default(), Default::default())
        .await
        .unwrap();
    let (load, mut delays, mut last) = (
        Load { pace: Some(500.0), time: 4 * ROUND, ..Load::of(stage.port, 32) },
        Vec::new(),
        Vec::new(),
    );
    let consume = async {
        while delays.len() < 10_000 {
            let delivery =
                tokio::time::timeout(ROUND, deliveries.next()).await.unwrap().unwrap().unwrap();
            let message: Value = serde_json::from_slice(&delivery.data).unwrap();
            if message["data"]["data"]["outcome"] == "ip_blocked" {
                let time: Time = message["time"].as_str().unwrap().parse().unwrap();
                delays.push((chrono::Utc::now() - time.utc()).as_seconds_f64() * 1000.0);
            }
            if delivery.delivery_tag.is_multiple_of(100) || delays.len() == 10_000 {
                delivery.ack(BasicAckOptions { multiple: true }).await.unwrap();
            }
            last = delivery.data;
        }
    };
    tokio::join!(
        consume,
        load.run(
            |_| guess("shop", &address(10, fresh())),
            |_, answer| answer.must_be(403, "ip_blocked")
        )
    );
    channel.close(200, "done".into()).await.unwrap();
    (delays, last)
}

/// The same persistent message again and again, with 1,000 confirms in flight.
async fn publish_bare(channel: &Channel, message: &[u8]) -> f64 {
    let (started, mut confirms) = (Instant::now(), FuturesOrdered::new());
    for number in 1..=BACKLOG {
        let properties = BasicProperties::default().with_delivery_mode(2);
        let sent = channel.basic_publish(
            "gatebook.events".into(),
            "shop.LoginAttempted".into(),
            Default::default(),
            message,
            properties,
        );
        confirms.push_back(sent.await.unwrap());
        while confirms.len() > if number < BACKLOG { 1000 } else { 0 } {
            assert!(confirms.next().await.unwrap().unwrap().is_ack());
        }
    }
    BACKLOG as f64 / started.elapsed().as_secs_f64()
}
