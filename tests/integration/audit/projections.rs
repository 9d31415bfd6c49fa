//! The log is the truth: all else can be built again from it.

use gatebook::NodeRole;

use crate::kit::{process::succeeds, *};

/// Users in every state that the read models know.
async fn fill(app: &TestApp) {
    let ada = app.register(ADA).await;
    let authenticator = ada.enrol(app).await;
    app.answer(&app.challenge(ADA).await, "backup_code", &authenticator.backup_codes[0]).await.ok();
    app.answer(&app.challenge(ADA).await, "totp", "nonsense").await.refused(401, "invalid_code");
    for (name, action) in [
        ("locked", "enable"),
        ("unlocked", "unlock"),
        ("disabled", "disable"),
        ("reset", "reset-mfa"),
    ] {
        let user = app.register(name).await;
        user.enrol(app).await;
        at_once(7, async |_| app.login(name, "wrong").await).await;
        app.admin
            .post(&format!("users/{}/{action}", user.id), json!({"reason": "a test"}))
            .await
            .ok();
    }
    at_once(7, async |_| app.login("nobody", "wrong").await).await;
    app.other_tenant(json!({})).await.register(ADA).await;
}

#[tokio::test]
async fn rebuilt_read_models_equal_the_live_ones() {
    let app = TestApp::with(no_captcha()).await;
    fill(&app).await;
    let (users, live) = (app.admin.get("users").await.ok(), app.derived_rows().await);
    assert!(live.iter().all(|(table, rows)| rows.len() >= 3 || *table == "alerts"));

    app.sql("UPDATE second_factors SET totp = NOT totp; TRUNCATE lockouts, users, event_index, claims, logs, snapshots").await.unwrap();
    succeeds(app.command(&["projections", "rebuild"])).await;

    assert_eq!(app.derived_rows().await, live);
    assert_eq!(app.admin.get("users").await.ok(), users);
    app.challenge(ADA).await;
    for name in ["locked", "nobody"] {
        app.login(name, PASSWORD).await.refused(429, "account_locked");
    }
}

#[tokio::test]
async fn a_rebuild_beside_live_traffic_misses_nothing() {
    let app = TestApp::with(no_captcha()).await;
    app.register(ADA).await;
    let mut rebuild = tokio::spawn(succeeds(app.command(&["projections", "rebuild"])));
    let mut registered = 1;
    while !rebuild.is_finished() || registered < 5 {
        app.register(&format!("user{registered}")).await;
        registered += 1;
    }
    (&mut rebuild).await.unwrap();

    assert_eq!(app.admin.events("type=UserRegistered").await.len(), registered);
    let live = app.derived_rows().await;
    succeeds(app.command(&["projections", "rebuild"])).await;
    assert_eq!(app.derived_rows().await, live);
}

#[tokio::test]
async fn decisions_need_no_projector_and_queries_say_when_they_are_behind() {
    let app = TestApp::builder()
        .settings(no_captcha())
        .roles(&[NodeRole::Api, NodeRole::Audit])
        .start()
        .await;
    app.register(ADA).await;
    at_once(5, async |_| app.login(ADA, "wrong").await).await;

    app.login(ADA, PASSWORD).await.refused(429, "account_locked");
    assert_eq!(app.admin.get("lockouts").await.ok()["stale"], true);

    let (_process, _) = app.serve_with(|it| _ = it.args(["--roles", "projector"])).await;
    eventually("it catches up", async || app.admin.get("lockouts").await.ok()["stale"] == false)
        .await;
    assert_eq!(app.admin.get("lockouts").await.ok()["lockouts"][0]["email"], ADA);
}

#[tokio::test]
async fn a_rebuild_during_a_backup_holds_up_no_login_and_snapshots_come_back() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    at_once(10, async |_| app.login(ADA, PASSWORD).await).await;
    let snapshots = async || app.number("SELECT count(*) FROM snapshots").await;
    assert_eq!(snapshots().await, 1);
    let mut backup = app.connection().await;
    sqlx::raw_sql("BEGIN; LOCK snapshots IN ACCESS SHARE MODE").execute(&mut backup).await.unwrap();

    succeeds(app.command(&["projections", "rebuild"])).await;

    assert_eq!(snapshots().await, 0);
    ada.session.get("session").await.ok();
    eventually("the snapshot is back", async || snapshots().await == 1).await;
    app.login(ADA, PASSWORD).await.ok();
}

#[tokio::test]
async fn every_table_is_a_read_model_or_is_known_not_to_be_one() {
    let others = "_sqlx_migrations checkpoints claims data_keys events feed_cursors finished_upgrades format_1_macs logs \
        master_keys pending provider_health rule_cursors snapshots spent_tokens tiles withheld";
    let mut known: Vec<_> = gatebook_projector::tables().chain(others.split_whitespace()).collect();
    known.sort_unstable();
    let query = r#"SELECT tablename::text FROM pg_tables WHERE schemaname = 'public' ORDER BY tablename COLLATE "C""#;
    let mut connection = TestApp::new().await.connection().await;
    let tables: Vec<String> = sqlx::query_scalar(query).fetch_all(&mut connection).await.unwrap();
    assert_eq!(tables, known, "a read model belongs in the projector's `read_models!`");
}
