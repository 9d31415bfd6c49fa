//! How nodes can be set up with Postgres: TLS, a role of their own, a replica.

use gatebook_store::MasterKey;
use url::Url;

use crate::kit::{
    process::{Process, fails, gatebook, succeeds},
    *,
};

#[tokio::test]
async fn nodes_that_start_together_on_an_empty_database_all_come_up() {
    let (url, key, file) =
        (new_database().await, MasterKey::generate(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, "tenants: {shop: {lockout: {threshold: 3}}}").unwrap();
    let start = |_| {
        let mut command = gatebook(&["serve", "--listen", "127.0.0.1:0", "--config"]);
        command.arg(file.path()).env("DATABASE_URL", &url).env("GATEBOOK_MASTER_KEY", key.expose());
        Process::start(command)
    };
    for (number, mut node) in [(); 4].map(start).into_iter().enumerate() {
        let api = Api::new(&node.url().await, "shop");
        if number == 0 {
            drop(api.register(ADA).await)
        } else {
            drop(api.login(ADA, PASSWORD).await.ok())
        }
    }
}

#[tokio::test]
async fn the_servers_certificate_is_checked_when_the_url_asks_for_that() {
    let postgres = OwnPostgres::start().await;
    postgres.require_tls().await;
    let (named, trusting) = (
        postgres.url.replace("127.0.0.1", "localhost"),
        format!("sslmode=verify-full&sslrootcert={}", postgres.certificate.display()),
    );
    let migrate = |url: String| {
        let mut command = gatebook(&["migrate"]);
        command.env("DATABASE_URL", url);
        command
    };
    eventually("it needs TLS", async || {
        !migrate(format!("{named}?sslmode=disable")).output().await.unwrap().status.success()
    })
    .await;

    for url in [format!("{named}?sslmode=verify-full"), format!("{}?{trusting}", postgres.url)] {
        let error = fails(migrate(url)).await;
        assert!(error.contains("certificate"), "{error}");
    }
    TestApp::builder().database(&format!("{named}?{trusting}")).start().await.register(ADA).await;
    postgres.stop().await;
}

#[tokio::test]
async fn a_node_works_under_a_role_that_cannot_change_events_also_after_a_rebuild() {
    let (owner_url, role) = (new_database().await, format!("Node {}", uuid::Uuid::new_v4()));
    let as_owner = |arguments: &[&str]| {
        let mut command = gatebook(arguments);
        command.env("DATABASE_URL", &owner_url);
        command
    };
    assert!(fails(as_owner(&["migrate", "--grant", &role])).await.contains("does not exist"));
    for mighty in ["gatebook", "pg_write_all_data", "pg_execute_server_program"] {
        assert!(
            fails(as_owner(&["migrate", "--grant", mighty])).await.contains("could change events")
        );
    }
    let mut psql = tokio::process::Command::new("psql");
    psql.args([&owner_url, "-c", &format!("CREATE ROLE \"{role}\" LOGIN PASSWORD 'secret'")]);
    succeeds(psql).await;
    succeeds(as_owner(&["migrate", "--grant", &role])).await;
    let mut url = Url::parse(&owner_url).unwrap();
    url.set_username(&role).and(url.set_password(Some("secret"))).unwrap();
    let app = TestApp::builder().database(url.as_str()).broker(&broker_url().await).start().await;
    let ada = app.register(ADA).await;

    assert!(fails(app.command(&["projections", "rebuild"])).await.contains("owner"));
    let mut rebuild = app.command(&["projections", "rebuild"]);
    rebuild.env("DATABASE_URL", &owner_url);
    succeeds(rebuild).await;
    app.admin.post(&format!("users/{}/erase", ada.id), json!({})).await.ok();
    assert_eq!(app.admin.events("type=UserErased").await.len(), 1);
    Auditor::of(&app.admin).await.verify(app.admin.export("").await, &[]).await.unwrap();
    for sql in [
        "UPDATE events SET leaf = ''",
        "DELETE FROM events",
        "TRUNCATE events",
        "DROP TABLE events",
        "ALTER TABLE events DISABLE TRIGGER ALL",
        "SET session_replication_role = replica",
    ] {
        let error = app.sql(sql).await.unwrap_err().to_string();
        assert!(error.contains("permission denied") || error.contains("must be owner"), "{error}");
    }
}

#[tokio::test]
async fn auditors_read_from_the_replica_while_it_has_everything() {
    let primary = OwnPostgres::start().await;
    let app = TestApp::builder().database(&primary.url).start().await;
    let replica = primary.replica().await;
    let (_process, node) =
        app.serve_with(|it| _ = it.env("DATABASE_REPLICA_URL", &replica.url)).await;
    let (auditor, ada) = (app.admin.at_node(&node), node.register(ADA).await);

    for (path, statement) in [
        ("events?type=UserRegistered", "FROM event_index"),
        ("users", "FROM users"),
        ("stats", "FROM stats"),
        ("alerts", "FROM alerts"),
    ] {
        eventually("the replica is asked", async || {
            assert_eq!(auditor.get(path).await.ok(), app.admin.get(path).await.ok());
            replica.log().contains(statement)
        })
        .await;
    }
    Auditor::of(&auditor).await.verify(auditor.export("").await, &[]).await.unwrap();
    assert!(!replica.log().contains("claims"));

    let mut pause = tokio::process::Command::new("psql");
    pause.args([&replica.url, "-c", "SELECT pg_wal_replay_pause()"]);
    succeeds(pause).await;
    app.admin.post(&format!("users/{}/erase", ada.id), json!({})).await.ok();
    assert_eq!(auditor.events("type=UserRegistered").await[0]["personal"], Value::Null);
    replica.stop().await;
    assert_eq!(auditor.events("type=UserErased").await.len(), 1);
    primary.stop().await;
}

#[tokio::test]
async fn users_get_in_while_queries_hold_every_connection_of_the_pool() {
    let app = TestApp::behind(json!({"mode": "always"})).await;
    let (pool, mut held) = (app.commands.store().pool(), Vec::new());
    for _ in 0..pool.options().get_max_connections() {
        held.push(pool.acquire().await.unwrap());
    }
    // A new day needs a new key.
    app.advance(86_400);

    app.login_with_captcha(ADA, app.solve_captcha().await).await.ok();
    let token = app.solve_captcha_from("captcha/challenge?action=signup").await;
    let body = json!({"identifier": "grace", "secret": PASSWORD, "captcha_token": token});
    let session = text(&app.post("register", body).await.ok()["session"]["token"]);
    app.with_session(&session).get("session").await.ok();
}
