//! A node inside the test's process, with a database, a tenant and a clock of its own.

use std::{
    net::TcpListener,
    ops::Deref,
    sync::{Arc, atomic::Ordering},
};

use clap::ValueEnum;
use gatebook::{Node, NodeOptions, NodeRole};
use gatebook_commands::{
    Commands,
    admin::{keys, settings},
};
use gatebook_config::Config;
use gatebook_context::{Freshness, system_origin};
use gatebook_domain::{
    Role, Secret, TenantId, Time,
    event::{Fact, LoginAttempted, Method, Outcome, Purpose, Rule},
    settings::Document,
};
use gatebook_store::{Database, MasterKey};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::process::Command;
use uuid::Uuid;

use super::{
    Api, Value,
    clock::TestClock,
    json,
    process::{Process, gatebook},
    services::{BACKGROUND, in_background, new_database},
};

/// Derefs to a caller with no key.
pub(crate) struct TestApp {
    pub(crate) admin: Api,
    pub(crate) operator: Api,
    pub(crate) database_url: String,
    pub(crate) master_key: Secret,
    pub(crate) commands: Commands,
    anonymous: Api,
    pub(crate) clock: Arc<TestClock>,
    node: Option<Node>,
}

#[derive(Default)]
pub(crate) struct Builder {
    settings: Option<Value>,
    guarded: bool,
    smtp_url: Option<String>,
    config: Config,
    database_url: Option<String>,
    broker_url: Option<String>,
    roles: Option<Vec<NodeRole>>,
    seconds_ago: u32,
}

impl Builder {
    /// Laid over settings that put no limit on an address, since tests send everything from one.
    pub(crate) fn settings(self, settings: Value) -> Self {
        Self { settings: Some(settings), ..self }
    }

    pub(crate) fn guarded(self) -> Self {
        Self { guarded: true, ..self }
    }

    pub(crate) fn smtp(self, url: &str) -> Self {
        Self { smtp_url: Some(url.to_owned()), ..self }
    }

    pub(crate) fn config(self, config: Config) -> Self {
        Self { config, ..self }
    }

    pub(crate) fn database(self, url: &str) -> Self {
        Self { database_url: Some(url.to_owned()), ..self }
    }

    pub(crate) fn broker(self, url: &str) -> Self {
        Self { broker_url: Some(url.to_owned()), ..self }
    }

    pub(crate) fn roles(self, roles: &[NodeRole]) -> Self {
        Self { roles: Some(roles.to_vec()), ..self }
    }

    /// Its clock starts this far in the past.
    pub(crate) fn seconds_ago(self, seconds_ago: u32) -> Self {
        Self { seconds_ago, ..self }
    }

    pub(crate) async fn start(mut self) -> TestApp {
        let lenient = json!({"ip_blocking": {"enabled": false}, "rate_limit": {"per_minute": 1_000_000}, "risk_assessment": {"enabled": false}});
        let mut settings = Document::default();
        // Alerts join the log a moment after their cause, which would unsettle tests that compare it.
        let rules: Vec<_> = Rule::ALL.iter().filter(|rule| **rule != Rule::LogIntegrity).collect();
        let quiet = json!({"alerts": {"disabled": rules}});
        for part in [quiet]
            .into_iter()
            .chain(Some(lenient).filter(|_| !self.guarded))
            .chain(self.settings.take())
        {
            settings.merge(&serde_json::from_value(part).unwrap());
        }
        // The tests share a broker, so their tenants' names differ.
        let tenant = format!("t{}", Uuid::new_v4().simple());
        // First, so that the clock is not behind that of other processes before the test begins.
        if self.database_url.is_none() {
            self.database_url = Some(new_database().await);
        }
        let start = Time::from(chrono::Utc::now()) - self.seconds_ago;
        let mut app = self.open(&tenant, MasterKey::generate(), start).await;
        let commands = app.commands.clone();
        app.operator =
            app.with_key(in_background(async || operator_key(commands).await).await.expose());
        app.operator.post("/v1/tenants", json!({"name": tenant, "config": settings})).await.ok();
        app.admin = app.with_key(&app.operator.new_key("admin").await);
        app
    }

    /// On a copy of another app's database, with its keys.
    pub(crate) async fn start_as(self, other: &TestApp) -> TestApp {
        let mut app = self.open(&other.tenant, other.master_key.clone(), other.now()).await;
        (app.admin, app.operator) = (other.admin.at_node(&app), other.operator.at_node(&app));
        app
    }

    /// It sets nothing up, and its callers have no keys.
    pub(crate) async fn open(self, tenant: &str, master_key: Secret, start: Time) -> TestApp {
        let database_url = match self.database_url {
            Some(url) => url,
            None => new_database().await,
        };
        let clock = Arc::new(TestClock::at(start));
        let url = database_url.clone();
        let key = master_key.expose().parse().unwrap();
        let shared_clock = Arc::clone(&clock);
        let node = in_background(async move || {
            Node::start(NodeOptions {
                database: Database::connect(&url, 8).await?,
                master_key: key,
                broker: self.broker_url.map(|url| url.parse().unwrap()),
                mailer: self.smtp_url.and_then(|url| {
                    gatebook_mailer::Mailer::new(url.parse().unwrap(), "gate@example.com")
                }),
                listener: TcpListener::bind("127.0.0.1:0")?,
                roles: self.roles.unwrap_or(NodeRole::value_variants().to_vec()),
                config: self.config,
                clock: shared_clock,
            })
            .await
        });
        let node = node.await.unwrap();
        let anonymous = Api::new(&format!("http://{}", node.address), tenant);
        let (admin, operator, commands) =
            (anonymous.clone(), anonymous.clone(), node.commands.clone());
        TestApp {
            admin,
            operator,
            database_url,
            master_key,
            commands,
            anonymous,
            clock,
            node: Some(node),
        }
    }
}

async fn operator_key(commands: Commands) -> Secret {
    let origin = system_origin();
    let system = TenantId::system();
    settings::adopt_layers(&commands, &origin, &system, &[]).await.unwrap();
    let system = commands.tenant(&system, Freshness::Current).await.unwrap().unwrap();
    let call = commands.call_as_operator(system).permit().unwrap();
    keys::create(&call, Role::Operator, "tests").await.unwrap().key
}

impl TestApp {
    pub(crate) fn builder() -> Builder {
        Builder::default()
    }

    pub(crate) async fn new() -> Self {
        Self::builder().start().await
    }

    pub(crate) async fn with(settings: Value) -> Self {
        Self::builder().settings(settings).start().await
    }

    /// Over the product's own defaults, with Ada as a user.
    pub(crate) async fn guarded(settings: Value) -> Self {
        let app = Self::builder().guarded().settings(settings).start().await;
        app.admin
            .post("users", json!({"identifier": super::ADA, "secret": super::PASSWORD}))
            .await
            .ok();
        app
    }

    /// The clock stands still until it is moved.
    pub(crate) fn advance(&self, seconds: u32) {
        self.clock.elapsed.fetch_add(seconds, Ordering::SeqCst);
    }

    pub(crate) async fn stop(&mut self) {
        BACKGROUND.spawn(self.node.take().unwrap().stop()).await.unwrap();
    }

    pub(crate) fn now(&self) -> Time {
        self.commands.now()
    }

    pub(crate) fn hashes(&self) -> u64 {
        self.commands.hashing().computed()
    }

    /// The `outcome` of every attempt so far.
    pub(crate) async fn outcomes(&self) -> Vec<(String, usize)> {
        let attempts = self.admin.events("type=LoginAttempted").await;
        super::tally(super::column(&attempts, "/data/outcome"))
    }

    /// With these captcha settings, and Ada as a user.
    pub(crate) async fn behind(captcha: Value) -> Self {
        let app = Self::with(json!({"captcha": captcha})).await;
        app.admin
            .post("users", json!({"identifier": super::ADA, "secret": super::PASSWORD}))
            .await
            .ok();
        app
    }

    /// An admin of a second tenant.
    pub(crate) async fn other_tenant(&self, settings: Value) -> Api {
        let name = format!("{}-other", self.tenant);
        self.operator.post("/v1/tenants", json!({"name": name, "config": settings})).await.ok();
        let key = self.operator.at_tenant(&name).new_key("admin").await;
        self.at_tenant(&name).with_key(&key)
    }

    pub(crate) async fn connection(&self) -> PgConnection {
        PgConnection::connect(&self.database_url).await.unwrap()
    }

    pub(crate) async fn sql(&self, sql: &str) -> sqlx::Result<()> {
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut self.connection().await).await.map(drop)
    }

    /// As a superuser can, past the trigger that guards the events, and never amid a round of the signer.
    pub(crate) async fn tamper(&self, sql: &str) {
        let sql = sql.replace("$TENANT", &format!("tenant = '{}'", self.tenant));
        let alone = format!(
            "SELECT pg_advisory_xact_lock(hashtextextended('gatebook signer {}', 0))",
            self.tenant
        );
        self.sql(&format!("SET session_replication_role = replica; {alone}; {sql}")).await.unwrap();
    }

    /// Adds a row at the end of the log, as anyone who may insert can. It is a copy of the last event
    /// of a type, MAC and all, with a new id, as the next event of `stream`, and with this edit of its JSON.
    pub(crate) async fn forge(
        &self,
        copy_of: &str,
        stream: Option<&str>,
        edit: impl Fn(&mut Value),
    ) -> i64 {
        let mut connection = self.connection().await;
        let source = sqlx::query_as(
            "SELECT leaf, mac, (SELECT max(sequence) + 1 FROM events WHERE tenant = $1 AND stream = $3::uuid)
            FROM events WHERE tenant = $1 AND position($2 IN leaf) > 0 ORDER BY position DESC LIMIT 1",
        );
        let source = source
            .bind(&self.tenant)
            .bind(format!(r#""type":"{copy_of}""#).into_bytes())
            .bind(stream);
        let (leaf, mac, sequence): (Vec<u8>, Option<Vec<u8>>, Option<i64>) =
            source.fetch_one(&mut connection).await.unwrap();
        let mut leaf: Value = serde_json::from_slice(&leaf).unwrap();
        (leaf["id"], leaf["stream"], leaf["sequence"]) =
            (json!(Uuid::new_v4()), json!(stream), json!(sequence));
        edit(&mut leaf);
        let insert = sqlx::query_scalar(
            "WITH head AS (UPDATE logs SET size = size + 1 WHERE tenant = $1 RETURNING size)
            INSERT INTO events (tenant, position, id, stream, sequence, leaf, mac)
            SELECT $1, size - 1, $2, $3::uuid, $4, $5, $6 FROM head RETURNING position",
        );
        let id: Uuid = serde_json::from_value(leaf["id"].clone()).unwrap();
        let insert = insert.bind(&self.tenant).bind(id).bind(stream).bind(sequence);
        insert
            .bind(leaf.to_string().into_bytes())
            .bind(mac)
            .fetch_one(&mut connection)
            .await
            .unwrap()
    }

    /// Adds this many refusals of different names, without a request for each.
    pub(crate) async fn pad_log(&self, events: usize) {
        let log = self.commands.store().existing_log(&self.tenant.parse().unwrap()).await.unwrap();
        let now = self.now();
        in_background(async move || {
            let mut change = log.change(&system_origin(), now).await.unwrap();
            for number in 0..events {
                let mut fact = Fact::from(LoginAttempted::new(
                    Purpose::Login,
                    Method::Password,
                    Outcome::RateLimited,
                ));
                fact.personal.identifier = format!("padding{number}").parse().ok();
                change.note(None, fact).unwrap();
            }
            change.commit().await.unwrap();
        })
        .await;
    }

    pub(crate) async fn number(&self, sql: &str) -> i64 {
        let query = sqlx::query_scalar(AssertSqlSafe(sql));
        query.fetch_one(&mut self.connection().await).await.unwrap()
    }

    /// The rows of every table that a rebuild restores, once the projector has caught up.
    pub(crate) async fn derived_rows(&self) -> Vec<(&'static str, Vec<String>)> {
        let behind = "SELECT count(*) FROM logs LEFT JOIN projection_cursors USING (tenant) WHERE size > coalesce(next, 0)";
        super::eventually("the projector has caught up", async || self.number(behind).await == 0)
            .await;
        let mut tables = Vec::new();
        for table in gatebook_projector::tables().chain(["claims", "logs"]) {
            let query = sqlx::query_scalar(AssertSqlSafe(format!(
                "SELECT t::text FROM {table} t ORDER BY 1"
            )));
            tables.push((table, query.fetch_all(&mut self.connection().await).await.unwrap()));
        }
        tables
    }

    /// The database as `pg_dump` writes it, and then its binary columns as bytes.
    pub(crate) async fn dump(&self) -> Vec<u8> {
        let dump = String::from_utf8(super::back_up(&self.database_url).await).unwrap();
        let columns = dump.split(['\t', '\n']).filter_map(|column| column.strip_prefix(r"\\x"));
        let binary =
            columns.flat_map(|hex| data_encoding::HEXLOWER.decode(hex.as_bytes()).unwrap());
        dump.bytes().chain(binary).collect()
    }

    /// The binary, pointed at this app's database.
    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = gatebook(arguments);
        command.env("DATABASE_URL", &self.database_url);
        command.env("GATEBOOK_MASTER_KEY", self.master_key.expose());
        command
    }

    /// Another node in this process, whose clock stands where this one's does.
    pub(crate) async fn twin(&self) -> Self {
        Self::builder().database(&self.database_url).start_as(self).await
    }

    /// Another node, as a process of its own with the real clock.
    pub(crate) async fn serve(&self) -> (Process, Api) {
        self.serve_with(|_| {}).await
    }

    pub(crate) async fn serve_with(&self, adjust: impl FnOnce(&mut Command)) -> (Process, Api) {
        let mut command = self.command(&["serve", "--listen", "127.0.0.1:0"]);
        adjust(&mut command);
        let mut process = Process::start(command);
        let api = Api::new(&process.url().await, &self.tenant);
        (process, api)
    }
}

impl Deref for TestApp {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.anonymous
    }
}

impl Drop for TestApp {
    fn drop(&mut self) {
        self.node.take().map(|node| BACKGROUND.spawn(node.stop()));
    }
}
