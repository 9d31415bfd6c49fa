//! A long log: rebuilding, verifying and searching it, and its size on disk.

use std::{fs::File, io::Write, time::Instant};

use gatebook_context::system_origin;
use gatebook_domain::{
    Names, Time, UserId,
    account::{self, Account},
    event::{Fact, LoginAttempted, Method, Outcome, Purpose, UserRegistered},
};
use gatebook_store::{Change, Log, Stream};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;

use crate::{
    client::{Connection, address, fresh, get},
    percentile,
    process::succeeds,
    setting,
    stage::{Stage, email},
};

const USERS: usize = 10_000;
const ADDRESSES: usize = 50_000;
const BATCH: u64 = 2000;
const AGENT: &str = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36";

/// A range of time holds this many batches: a day, at one event every 400 ms.
const WINDOW: usize = 108;

/// Attempts of many users and addresses.
struct History {
    log: Log,
    users: Vec<Stream<Account>>,
    /// Of each batch.
    times: Vec<Time>,
    events: u64,
    random: StdRng,
}

fn attempt(change: &mut Change<'_>, outcome: Outcome, from: &str) -> Fact {
    (change.origin.client.ip, change.origin.client.user_agent) =
        (from.parse().ok(), Some(AGENT.to_owned()));
    LoginAttempted::new(Purpose::Login, Method::Password, outcome).into()
}

pub(crate) async fn add_refusals(log: &Log, count: u64) {
    for _ in 0..count / BATCH {
        let mut change = log.change(&system_origin(), chrono::Utc::now().into()).await.unwrap();
        for _ in 0..BATCH {
            let mut fact = attempt(&mut change, Outcome::IpBlocked, &address(10, fresh()));
            (fact.personal.identifier, change.origin.client.user_agent) =
                (email(fresh()).parse().ok(), Some("bench".to_owned()));
            change.note(None, fact).unwrap();
        }
        change.commit().await.unwrap();
    }
}

pub(crate) async fn run(stage: &mut Stage) {
    stage.tenant("shop", json!({})).await;
    let (most, mut history) =
        (setting("EVENTS", 5_000_000), History::new(stage.log("shop").await).await);
    let mut times = Vec::new();
    for size in [most / 10, most] {
        stage.stop_node().await;
        history.grow_to(size).await;
        stage.skip_feed().await;
        let started = Instant::now();
        succeeds(stage.command(&["projections", "rebuild"])).await;
        println!(
            "Rebuilding {size} events: {:.0} a second",
            size as f64 / started.elapsed().as_secs_f64()
        );
        stage.sql("VACUUM ANALYZE").await;
        stage.serve(&[]).await;
        stage.drain().await;
        if size < most {
            verify(stage).await;
        }
        times.push(history.search(stage).await);
    }
    println!("p95 of a first page of 100, in ms, at {} and at {most} events", most / 10);
    for ((filter, small), (_, large)) in times[0].iter().zip(&times[1]) {
        println!("  {filter:<24} {small:>6.1} {large:>6.1}");
    }
    stage.weigh_events().await;
}

async fn verify(stage: &Stage) {
    let (path, started) = (stage.file("export.jsonl"), Instant::now());
    let (mut export, mut file) =
        (stage.call("/v1/tenants/shop/events/export", None).await, File::create(&path).unwrap());
    while let Some(chunk) = export.chunk().await.unwrap() {
        file.write_all(&chunk).unwrap();
    }
    let (events, exported) = (stage.events().await as f64, started.elapsed());
    let key = stage.call("/v1/tenants/shop/audit/key", None).await.text().await.unwrap();
    file.sync_all().unwrap();
    let started = Instant::now();
    succeeds(stage.command(&[
        "audit",
        "verify",
        path.to_str().unwrap(),
        "--complete",
        "--key",
        &key,
    ]))
    .await;
    println!(
        "Exporting: {:.0} events a second. Verifying offline: {:.0}",
        events / exported.as_secs_f64(),
        events / started.elapsed().as_secs_f64()
    );
}

impl History {
    async fn new(log: Log) -> Self {
        let (start, mut users) = (chrono::Utc::now().into(), Vec::new());
        for first in (0..USERS).step_by(500) {
            let mut change = log.change(&system_origin(), start).await.unwrap();
            for user in first..first + 500 {
                let mut account = change.new_account(UserId(uuid::Uuid::new_v4())).unwrap();
                let names = Names::new(email(user).parse().unwrap(), None).unwrap();
                change
                    .record(&mut account, account::register(UserRegistered::default(), names, None))
                    .unwrap();
                users.push(account);
            }
            change.commit().await.unwrap();
        }
        Self {
            log,
            users,
            times: vec![start],
            events: USERS as u64,
            random: StdRng::seed_from_u64(2026),
        }
    }

    async fn grow_to(&mut self, size: u64) {
        while self.events < size {
            let now = chrono::Utc::now().into();
            self.times.push(now);
            let mut change = self.log.change(&system_origin(), now).await.unwrap();
            for _ in 0..BATCH {
                let (user, from) =
                    (self.random.random_range(0..USERS), self.random.random_range(0..ADDRESSES));
                let (outcome, about) = match self.random.random_range(0..1000) {
                    0 => (Outcome::Locked, Some(&self.users[user])),
                    1..100 => (Outcome::WrongSecret, Some(&self.users[user])),
                    100..300 => (Outcome::UnknownIdentifier, None),
                    _ => (Outcome::Accepted, Some(&self.users[user])),
                };
                let mut fact = attempt(&mut change, outcome, &address(100, from));
                fact.personal.identifier =
                    email(if about.is_some() { user } else { USERS + from }).parse().ok();
                change.note(about, fact).unwrap();
            }
            change.commit().await.unwrap();
            self.events += BATCH;
        }
    }

    /// Each request has other values, and every other one asks for the newest first.
    async fn search(&mut self, stage: &Stage) -> Vec<(&'static str, f64)> {
        // A node's first event makes its alert rules read their past, which is no part of a search.
        stage.call("/v1/tenants/shop/events?ip=192.0.2.1", None).await;
        stage.drain().await;
        let (mut connection, mut times) = (Connection::to(stage.port), Vec::new());
        for filter in [
            "",
            "type",
            "rare-type",
            "outcome",
            "rare-outcome",
            "user",
            "identifier",
            "ip",
            "range/24",
            "range/16",
            "range/8",
            "time",
            "type outcome",
            "user outcome",
            "identifier outcome",
            "ip outcome",
            "range/16 outcome",
            "type time",
            "outcome time",
            "user time",
            "ip time",
        ] {
            let (mut milliseconds, mut found) = (Vec::new(), 0);
            for order in ["asc", "desc"].repeat(50) {
                let query: String = filter
                    .split_whitespace()
                    .map(|part| format!("&{}", self.parameter(part)))
                    .collect();
                let request = get(
                    &format!("/v1/tenants/shop/events?order={order}{query}"),
                    &format!("x-api-key: {}", stage.key),
                );
                let started = Instant::now();
                let answer = connection.send(&request).await;
                milliseconds.push(started.elapsed().as_secs_f64() * 1000.0);
                found += usize::from(
                    answer.must_be(200, r#""stale":false"#) && answer.text.contains("position"),
                );
            }
            assert!(found > 0, "{filter} found nothing");
            times.push((filter, percentile(&milliseconds, 95)));
        }
        times
    }

    fn parameter(&mut self, name: &str) -> String {
        let (user, from) = (
            self.random.random_range(0..USERS),
            address(100, self.random.random_range(0..ADDRESSES)),
        );
        let first = self.random.random_range(0..self.times.len() - 1);
        let last = (first + WINDOW).min(self.times.len() - 1);
        match name {
            "type" => "type=LoginAttempted".to_owned(),
            "rare-type" => "type=TenantCreated".to_owned(),
            "outcome" => "outcome=wrong_secret".to_owned(),
            "rare-outcome" => "outcome=locked".to_owned(),
            "user" => format!("user_id={}", self.users[user].id()),
            "identifier" => format!("identifier={}", email(user)),
            "ip" => format!("ip={from}"),
            "time" => format!("from={}&to={}", self.times[first], self.times[last]),
            range => format!(
                "ip={}",
                format!("{from}{}", &range[5..]).parse::<ipnet::IpNet>().unwrap().trunc()
            ),
        }
    }
}
