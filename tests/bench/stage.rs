//! A new Postgres and RabbitMQ at their default settings, and the release binary with every role.

use std::{
    fs,
    path::PathBuf,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use gatebook_local::{Folder, Postgres, RabbitMq, Service};
use gatebook_store::{Database, Log, MasterKey, Store};
use serde_json::{Value, json};
use sqlx::{AssertSqlSafe, Connection as _, PgConnection};
use tempfile::TempDir;
use tokio::process::Command;

use crate::{
    client::{Answer, Connection, address, fresh, post},
    process::{Process, http_client, run_binary, succeeds},
};

pub(crate) const PASSWORD: &str = "a long walk to the gate";

pub(crate) struct Stage {
    pub(crate) binary: PathBuf,
    pub(crate) port: u16,
    pub(crate) key: String,
    pub(crate) node: Option<Process>,
    pub(crate) postgres: Service,
    pub(crate) rabbitmq: Service,
    master_key: String,
    folder: Folder,
    _place: TempDir,
}

pub(crate) fn email(user: usize) -> String {
    format!("user{user}@example.com")
}

/// From an address of its own, by way of a trusted proxy.
pub(crate) fn sign_in(tenant: &str, route: &str, user: usize) -> String {
    let body = format!(r#"{{"identifier":"{}","secret":"{PASSWORD}"}}"#, email(user));
    post(&format!("/v1/tenants/{tenant}/{route}"), &address(100, fresh()), &body)
}

pub(crate) fn is_signed_in(user: usize, answer: &Answer<'_>) -> bool {
    answer.must_be(200, &email(user)) && answer.must_be(200, "gb_session_")
}

/// At a name that has not been tried before.
pub(crate) fn guess(tenant: &str, from: &str) -> String {
    let body = format!(r#"{{"identifier":"name{}@example.com","secret":"a guess"}}"#, fresh());
    post(&format!("/v1/tenants/{tenant}/login"), from, &body)
}

impl Stage {
    pub(crate) async fn start() -> Self {
        let place = TempDir::new().unwrap();
        let mut folder = Folder::open(&place.path().join("stage")).unwrap();
        let (postgres, rabbitmq) = (
            Postgres::prepare(&mut folder).await.unwrap(),
            RabbitMq::prepare(&mut folder).await.unwrap().unwrap(),
        );
        let (postgres, rabbitmq) = tokio::try_join!(postgres.start(), rabbitmq.start()).unwrap();
        let master_key = MasterKey::generate().expose().to_owned();
        let mut stage = Self {
            binary: env!("CARGO_BIN_EXE_gatebook").into(),
            port: 0,
            key: String::new(),
            node: None,
            postgres,
            rabbitmq,
            master_key,
            folder,
            _place: place,
        };
        stage.key = succeeds(stage.command(&["init"])).await.trim().to_owned();
        stage.serve(&[]).await;
        assert_eq!(stage.number("SELECT (current_setting('fsync') = 'on')::int::bigint").await, 1);
        stage
    }

    /// In place of the node that runs.
    pub(crate) async fn serve(&mut self, flags: &[&str]) {
        self.stop_node().await;
        fs::write(self.file("gatebook.yaml"), "server: {trusted_proxies: [127.0.0.1]}").unwrap();
        let mut command = self.command(&["serve", "--listen", "127.0.0.1:0", "--config"]);
        command.arg(self.file("gatebook.yaml")).args(flags);
        let url = self.node.insert(Process::start(command)).url().await;
        self.port = url.rsplit(':').next().unwrap().parse().unwrap();
    }

    pub(crate) async fn stop_node(&mut self) {
        if let Some(node) = self.node.take() {
            node.terminate().await;
        }
    }

    pub(crate) async fn stop(mut self) {
        self.stop_node().await;
        tokio::join!(self.postgres.stop(), self.rabbitmq.stop());
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = run_binary(&self.binary, arguments);
        command
            .env("DATABASE_URL", &self.postgres.url)
            .env("AMQP_URL", &self.rabbitmq.url)
            .env("GATEBOOK_MASTER_KEY", &self.master_key);
        command
    }

    /// As the operator. Without a body it is a GET.
    pub(crate) async fn call(&self, path: &str, body: Option<Value>) -> reqwest::Response {
        let url = format!("http://127.0.0.1:{}{path}", self.port);
        let request = body
            .map_or_else(|| http_client().get(&url), |body| http_client().post(&url).json(&body));
        request.header("x-api-key", &self.key).send().await.unwrap().error_for_status().unwrap()
    }

    /// Its admin has blocked 10.0.0.0/8.
    pub(crate) async fn tenant(&self, name: &str, config: Value) {
        self.call("/v1/tenants", Some(json!({"name": name, "config": config}))).await;
        self.call(
            &format!("/v1/tenants/{name}/ip-blocks"),
            Some(json!({"ip_address": "10.0.0.0/8"})),
        )
        .await;
    }

    /// Gives each one's session token.
    pub(crate) async fn register(&self, tenant: &str, users: usize) -> Vec<String> {
        let register = async |user| {
            let mut connection = Connection::to(self.port);
            let answer = connection.send(&sign_in(tenant, "register", user)).await;
            is_signed_in(user, &answer);
            answer.json()["session"]["token"].as_str().unwrap().to_owned()
        };
        join_all((0..users).map(register)).await
    }

    /// For filling a log faster than requests could.
    pub(crate) async fn log(&self, tenant: &str) -> Log {
        let database = Database::connect(&self.postgres.url, 2).await.unwrap();
        let store = Store::open(database, self.master_key.parse().unwrap()).await.unwrap();
        store.existing_log(&tenant.parse().unwrap()).await.unwrap()
    }

    pub(crate) async fn sql(&self, sql: &str) {
        let mut connection = PgConnection::connect(&self.postgres.url).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await.unwrap();
    }

    pub(crate) async fn number(&self, sql: &str) -> i64 {
        let mut connection = PgConnection::connect(&self.postgres.url).await.unwrap();
        sqlx::query_scalar(AssertSqlSafe(sql)).fetch_one(&mut connection).await.unwrap()
    }

    pub(crate) async fn events(&self) -> i64 {
        self.number("SELECT sum(size)::bigint FROM logs").await
    }

    pub(crate) async fn weigh_events(&self) {
        let events = self.events().await;
        let bytes = async |tables| {
            let sql = format!(
                "SELECT sum(pg_total_relation_size(name::regclass))::bigint
                 FROM unnest('{{{tables}}}'::text[]) name"
            );
            self.number(&sql).await / events
        };
        println!(
            "Bytes an event, with indexes, over {events}: {} in the log, {} in read models and the tree",
            bytes("events").await,
            bytes("event_index,spans,stats,tiles").await
        );
    }

    /// In events, of the feed, the projector, the alert rules and the signer.
    pub(crate) async fn lags(&self) -> [i64; 4] {
        let ready: Value = self.call("/readyz", None).await.json().await.unwrap();
        ["feed", "projector", "rules", "signer"].map(|name| ready["lag"][name].as_i64().unwrap())
    }

    /// Waits until every follower has caught up, so that nothing is left to disturb the next round.
    pub(crate) async fn drain(&self) -> Duration {
        let started = Instant::now();
        while self.lags().await != [0; 4] {
            assert!(started.elapsed() < Duration::from_secs(900), "the lag does not drain");
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
        started.elapsed()
    }

    /// Moves the cursors of the feed and the rules past events that were put there only to make the log long.
    pub(crate) async fn skip_feed(&self) {
        self.sql(
            "INSERT INTO feed_cursors SELECT tenant, 'events', size FROM logs ON CONFLICT (tenant, lane) DO UPDATE SET next = excluded.next;
            INSERT INTO rule_cursors SELECT tenant, size FROM logs ON CONFLICT (tenant) DO UPDATE SET next = excluded.next",
        )
        .await;
    }
}

/// A line of a file under /proc/ID, in MiB, for a process and its children.
pub(crate) fn mebibytes(id: u32, (file, line): (&str, &str)) -> f64 {
    let read = |name: &str| fs::read_to_string(format!("/proc/{id}/{name}")).unwrap_or_default();
    let own = read(file)
        .lines()
        .find_map(|it| it.strip_prefix(line)?.trim_end_matches("kB").trim().parse::<f64>().ok())
        .unwrap_or(0.0);
    let children = read(&format!("task/{id}/children"));
    own / 1024.0
        + children
            .split_whitespace()
            .map(|child| mebibytes(child.parse().unwrap(), (file, line)))
            .sum::<f64>()
}

pub(crate) const PROPORTIONAL: (&str, &str) = ("smaps_rollup", "Pss:");
pub(crate) const PEAK: (&str, &str) = ("status", "VmHWM:");
