//! The upgrade from format 1, whose events have no MAC.

use gatebook::NodeRole;
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::{
    audit::forgery::made_up,
    kit::{
        process::{fails, gatebook, succeeds},
        *,
    },
    operations::stored_data::DataSet,
};

/// A stand-in for a node of format 1: a connection under its name, which appends as it would.
struct EarlierNode(PgConnection);

impl EarlierNode {
    async fn connect(url: &str) -> Self {
        Self(PgConnection::connect(&format!("{url}?application_name=gatebook")).await.unwrap())
    }

    async fn record_refusal(&mut self, tenant: &str) -> sqlx::Result<()> {
        let id = uuid::Uuid::new_v4();
        let leaf = json!({
            "format": 1, "tenant": tenant, "id": id, "type": "RequestRefused", "version": 1, "time": "2026-12-21T09:30:00Z",
            "user_id": null, "actor": {"kind": "anonymous"}, "request_id": id, "data": {"cause": "rate_limited"}, "sealed": {"key": "tenant"},
        });
        let append = sqlx::query(
            "SELECT append_changes(ARRAY[$1], '{}', '{}', '{}', '{}', '{}', ARRAY[(0, $1, $2, NULL, NULL, $3)::append_event], false)",
        );
        append
            .bind(tenant)
            .bind(id)
            .bind(leaf.to_string().into_bytes())
            .execute(&mut self.0)
            .await
            .map(drop)
    }
}

async fn run(url: &str, sql: &str) {
    let sql = format!("SET session_replication_role = replica; {sql}");
    sqlx::raw_sql(AssertSqlSafe(sql))
        .execute(&mut PgConnection::connect(url).await.unwrap())
        .await
        .unwrap();
}

async fn ada(app: &TestApp) -> String {
    text(&app.admin.get(&format!("users?identifier={ADA}")).await.ok()["users"][0]["id"])
}

#[tokio::test]
async fn a_log_that_is_not_what_was_signed_is_not_migrated() {
    let set = DataSet::kept(1);
    for (sql, cause) in [
        (
            r#"UPDATE events SET leaf = convert_to(replace(convert_from(leaf, 'UTF8'), '"role":"admin"', '"role":"operator"'), 'UTF8')"#,
            "not those that its checkpoint signed",
        ),
        ("DELETE FROM events WHERE position = 20", "not those that its checkpoint signed"),
        ("DELETE FROM checkpoints", "has been deleted"),
        ("UPDATE checkpoints SET note = 'forged'", "is forged"),
    ] {
        let url = set.restore().await;
        run(&url, sql).await;
        let command = |arguments: &[&str]| {
            let mut command = gatebook(arguments);
            command.env("DATABASE_URL", &url).env("GATEBOOK_MASTER_KEY", set.fact("master_key"));
            command
        };
        assert!(fails(command(&["migrate"])).await.contains(cause), "{sql}");
        // The schema is as it was, so the earlier release can still start.
        run(&url, "DO $$ BEGIN ASSERT to_regclass('finished_upgrades') IS NULL; END $$").await;

        let mut keyless = command(&["migrate"]);
        keyless.env_remove("GATEBOOK_MASTER_KEY");
        succeeds(keyless).await;
        assert!(
            fails(command(&["serve", "--listen", "127.0.0.1:0"])).await.contains(cause),
            "{sql}"
        );
    }
}

#[tokio::test]
async fn a_new_event_cannot_be_passed_off_as_an_old_one() {
    let set = DataSet::kept(1);
    let mut app = set.open(&set.restore().await).await;
    let id = ada(&app).await;
    app.stop().await;

    let position =
        app.forge("TotpEnrolled", Some(&id), |leaf| leaf["type"] = "TotpRemoved".into()).await;
    app.sql(&format!("INSERT INTO format_1_macs SELECT tenant, {position}, mac FROM format_1_macs ORDER BY position DESC LIMIT 1")).await.unwrap();
    assert!(app.sql("DELETE FROM finished_upgrades").await.is_err());
    app.tamper("DELETE FROM finished_upgrades; DELETE FROM format_1_macs WHERE position = (SELECT max(position) FROM format_1_macs)").await;
    let _pretender = EarlierNode::connect(&app.database_url).await;

    let restarted = app.twin().await;
    assert!(!restarted.commands.store().is_upgrading());
    restarted.login(ADA, PASSWORD).await.refused(503, "unavailable");
    restarted.admin.alarm("event_forged").await;
}

#[tokio::test]
async fn an_event_that_was_made_up_before_the_upgrade_gets_no_mac() {
    let set = DataSet::kept(1);
    let url = set.restore().await;
    let earlier = EarlierNode::connect(&url).await;
    let app = set.open(&url).await;
    let position =
        app.forge("TotpEnrolled", Some(&ada(&app).await), made_up("UserEnabled", json!({}))).await;
    app.admin.checkpoint().await;

    drop(earlier);

    assert_eq!(app.admin.alarm("event_forged").await["position"], position);
    eventually("the upgrade has finished", async || !app.commands.store().is_upgrading()).await;
    app.login(ADA, PASSWORD).await.refused(503, "unavailable");
    let repair = |more: &[&str]| {
        app.command(&[&["integrity", "repair", "--reason", "it was ours"], more].concat())
    };
    assert!(fails(repair(&[])).await.contains("--trust-signed"));
    succeeds(repair(&["--trust-signed"])).await;
    app.challenge(ADA).await;
}

#[tokio::test]
async fn earlier_nodes_are_believed_until_the_last_has_gone_and_can_then_append_nothing() {
    let set = DataSet::kept(1);
    let url = set.restore().await;
    let mut earlier = EarlierNode::connect(&url).await;
    let app = set.open(&url).await;
    assert!(succeeds(app.command(&["migrate"])).await.contains("earlier release are connected"));

    earlier.record_refusal(&app.tenant).await.unwrap();
    app.register("during").await;
    earlier.record_refusal(&app.tenant).await.unwrap();
    app.admin.checkpoint().await;
    assert!(app.commands.store().is_upgrading());
    drop(earlier);
    eventually("the upgrade has finished", async || !app.commands.store().is_upgrading()).await;

    let refused = EarlierNode::connect(&url).await.record_refusal(&app.tenant).await;
    assert!(refused.unwrap_err().to_string().contains("replace this node"));
    app.login("during", PASSWORD).await.ok();
    assert_eq!(app.admin.events("type=RequestRefused").await.len(), 2);
    assert_eq!(app.admin.events("type=LogIntegrityFailed").await, [] as [Value; 0]);
    succeeds(app.command(&["integrity", "check"])).await;
}

#[tokio::test]
async fn an_operator_can_finish_the_upgrade_past_a_connection_that_stays() {
    let set = DataSet::kept(1);
    let url = set.restore().await;
    let mut earlier = EarlierNode::connect(&url).await;
    let app = set.open(&url).await;

    succeeds(app.command(&["migrate", "--finish"])).await;

    assert!(earlier.record_refusal(&app.tenant).await.is_err());
    eventually("the node has noticed", async || !app.commands.store().is_upgrading()).await;
    app.challenge(ADA).await;
}

#[tokio::test]
async fn erasure_reaches_what_a_user_did_under_a_days_key_in_format_1() {
    let set = DataSet::kept(1);
    let url = set.restore().await;
    let earlier = EarlierNode::connect(&url).await;
    // With no signer, so that the event can be rewritten.
    let app = set
        .open_with(TestApp::builder().database(&url).roles(&[NodeRole::Api, NodeRole::Projector]))
        .await;
    let id = text(&app.with_session(&set.fact("session")).get("session").await.ok()["user"]["id"]);
    app.with_session(&set.fact("session"))
        .post("me/email", json!({"identifier": "lovelace@example.com"}))
        .await
        .ok();
    app.derived_rows().await;
    // As format 1 wrote it.
    app.tamper(&format!(
        r#"UPDATE events SET mac = NULL, leaf = convert_to(replace(convert_from(leaf, 'UTF8'), '"user_id":"{id}"', '"user_id":null'), 'UTF8')
        WHERE position('CodeRequested' IN leaf) > 0;
        UPDATE event_index SET user_id = NULL WHERE type = 'CodeRequested'"#
    ))
    .await;
    drop(earlier);
    eventually("the upgrade has finished", async || !app.commands.store().is_upgrading()).await;
    let admin = &app.twin().await.admin;
    assert_eq!(admin.events("identifier=lovelace@example.com").await.len(), 1);

    admin.post(&format!("users/{id}/erase"), json!({})).await.ok();

    assert_eq!(admin.events("type=CodeRequested").await[0]["personal"], Value::Null);
}

#[tokio::test]
async fn a_connection_that_passes_for_an_earlier_node_removes_no_factor_and_gets_a_day_at_most() {
    let set = DataSet::kept(1);
    let url = set.restore().await;
    let _pretender = EarlierNode::connect(&url).await;
    let app = set.open(&url).await;
    let id = ada(&app).await;

    let position = app.forge("TotpEnrolled", Some(&id), made_up("TotpRemoved", json!({}))).await;
    app.login(ADA, PASSWORD).await.refused(503, "unavailable");
    app.admin.get("audit/checkpoint").await.refused(503, "unavailable");
    assert_eq!(app.admin.alarm("event_forged").await["position"], position);

    assert!(app.commands.store().is_upgrading());
    app.advance(86_400);
    eventually("the upgrade is finished", async || !app.commands.store().is_upgrading()).await;
}

#[tokio::test]
async fn an_event_that_no_node_can_load_is_not_signed_during_the_upgrade() {
    let set = DataSet::kept(1);
    for keeps_sealed_part in [true, false] {
        let url = set.restore().await;
        let _pretender = EarlierNode::connect(&url).await;
        let app = set.open(&url).await;
        let edit = |leaf: &mut Value| {
            leaf["type"] = "TotpRemoved".into();
            leaf.as_object_mut().unwrap().retain(|name, _| keeps_sealed_part || name != "sealed");
        };
        let position = app.forge("TotpEnrolled", Some(&ada(&app).await), edit).await;

        app.admin.get("audit/checkpoint").await.refused(503, "unavailable");
        let signed = format!("SELECT size FROM checkpoints WHERE tenant = '{}'", app.tenant);
        assert!(app.number(&signed).await <= position);
    }
}
