//! What the tests are built from.

mod api;
mod app;
mod auditor;
mod broker;
mod clock;
mod consumer;
pub(crate) mod every_event;
mod mailbox;
mod passkey;
mod postgres;
pub(crate) mod process;
mod proxy;
mod services;
pub(crate) mod stand_in;
mod user;
mod visitor;
mod webhook;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use data_encoding::BASE64_NOPAD;
use futures_util::future::join_all;
pub(crate) use serde_json::{Value, json};

pub(crate) use self::{
    api::{Api, Reply},
    app::{Builder, TestApp},
    auditor::{Auditor, parse_lines},
    broker::OwnBroker,
    consumer::{Consumer, connect},
    mailbox::Mailbox,
    passkey::{ORIGIN, SoftKey},
    postgres::{OwnPostgres, back_up, restore},
    proxy::Proxy,
    services::{broker_url, new_database},
    stand_in::StandIn,
    user::{ADA, Authenticator, PASSWORD, User},
    visitor::Visitor,
    webhook::Receiver,
};

/// Settings for tests of something other than the captcha.
pub(crate) fn no_captcha() -> Value {
    json!({"captcha": {"mode": "never"}})
}

/// With the alert rules on, as they are outside the tests.
pub(crate) fn alerting(mut settings: Value) -> Value {
    settings["alerts"]["disabled"] = json!([]);
    settings
}

/// Sends requests all at once, and counts the answers by their code.
pub(crate) async fn at_once(
    count: usize,
    send: impl AsyncFn(usize) -> Reply,
) -> Vec<(String, usize)> {
    let replies = join_all((0..count).map(|index| send(index))).await;
    tally(replies.iter().map(Reply::code))
}

/// How often each text occurs, in alphabetical order.
pub(crate) fn tally<'a>(texts: impl IntoIterator<Item = &'a str>) -> Vec<(String, usize)> {
    let mut counts = BTreeMap::new();
    for text in texts {
        *counts.entry(text.to_owned()).or_default() += 1;
    }
    counts.into_iter().collect()
}

pub(crate) fn counts<const N: usize>(expected: [(&str, usize); N]) -> Vec<(String, usize)> {
    expected.map(|(text, count)| (text.to_owned(), count)).into()
}

/// One field of each item, named by a JSON pointer.
pub(crate) fn column<'a>(items: &'a [Value], pointer: &str) -> Vec<&'a str> {
    items.iter().map(|item| item.pointer(pointer).and_then(Value::as_str).unwrap_or("")).collect()
}

pub(crate) fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text")).to_owned()
}

/// Waits for something that another task or process will bring about.
pub(crate) async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_secs(60), "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

/// Looks for the bytes as they are, and in base64 at each of its three alignments.
pub(crate) fn holds(haystack: &[u8], needle: &[u8]) -> bool {
    let encoded = (0..3).map(|skip| &needle[skip..]).filter(|rest| rest.len() >= 6);
    let encoded = encoded.map(|rest| BASE64_NOPAD.encode(&rest[..rest.len() / 3 * 3]).into_bytes());
    encoded.chain([needle.to_vec()]).any(|form| haystack.windows(form.len()).any(|it| it == form))
}

/// Nothing listens on it. It lies below the ports that the system hands out by itself.
pub(crate) fn free_port() -> u16 {
    let candidates =
        std::iter::repeat_with(|| 10_000 + (uuid::Uuid::new_v4().as_u128() % 5000) as u16);
    candidates
        .take(1000)
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}
