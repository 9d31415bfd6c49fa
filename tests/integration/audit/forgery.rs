//! Someone who can write to the database, and has no master key.

use gatebook_context::system_origin;

use crate::kit::{
    process::{fails, succeeds},
    stand_in::StandIn,
    *,
};

const TENANT_STREAM: &str = "00000000-0000-0000-0000-000000000000";
const ALERT_STREAM: &str = "00000000-0000-0000-0000-000000000001";

/// Turns a copy into an event of another type that has nothing sealed.
pub(crate) fn made_up(type_name: &'static str, data: Value) -> impl Fn(&mut Value) {
    move |leaf| {
        (leaf["type"], leaf["data"]) = (type_name.into(), data.clone());
        leaf["sealed"] = json!({"key": leaf["sealed"]["key"]});
    }
}

async fn signed_size(app: &TestApp) -> i64 {
    app.number(&format!("SELECT size FROM checkpoints WHERE tenant = '{}'", app.tenant)).await
}

async fn repair(app: &TestApp) -> String {
    let said = succeeds(app.command(&["integrity", "repair", "--reason", "a rehearsal"])).await;
    app.advance(60);
    succeeds(app.command(&["integrity", "check"])).await;
    said
}

#[tokio::test]
async fn a_made_up_event_refuses_its_account_is_never_signed_and_can_be_rejected() {
    let app = TestApp::builder().broker(&broker_url().await).start().await;
    let ada = app.register(ADA).await;
    ada.enrol(&app).await;
    app.register("grace").await;
    let auditor = Auditor::of(&app.admin).await;
    let since = auditor.keep("since", app.admin.checkpoint().await);

    let position =
        app.forge("TotpEnrolled", Some(&ada.id), made_up("TotpRemoved", json!({}))).await;

    app.login(ADA, PASSWORD).await.refused(503, "unavailable");
    ada.session.get("session").await.refused(503, "unavailable");
    app.login("grace", PASSWORD).await.ok();
    assert_eq!(app.admin.alarm("event_forged").await["position"], position);
    app.admin.get("audit/checkpoint").await.refused(503, "unavailable");
    assert!(signed_size(&app).await <= position);
    let shown = app.admin.events("").await.remove(position as usize);
    assert_eq!(shown["type"], "EventRejected");
    assert_eq!(app.admin.get(&format!("users/{}/mfa", ada.id)).await.ok()["totp"], true);
    let unsent = "SELECT count(*) FROM logs LEFT JOIN feed_cursors c ON c.tenant = logs.tenant AND lane = 'events' WHERE size > coalesce(next, 0)";
    eventually("the feed has got past it", async || app.number(unsent).await == 0).await;
    fails(app.command(&["integrity", "check"])).await;

    assert!(repair(&app).await.contains("TotpRemoved"));
    app.login(ADA, PASSWORD).await.waits_for("totp backup_code");
    let rejected = app.admin.events("type=EventRejected").await.remove(0);
    assert_eq!((&rejected["id"], &rejected["data"]), (&shown["id"], &shown["data"]));
    assert_eq!(app.admin.events("type=LogRepaired").await[0]["personal"]["reason"], "a rehearsal");
    auditor.verify(app.admin.export("").await, &["--since", &since, "--complete"]).await.unwrap();
    assert!(app.sql("DELETE FROM events").await.is_err());
}

#[tokio::test]
async fn a_copy_of_a_keys_event_makes_nobody_an_operator() {
    let app = TestApp::new().await;
    let key = app.admin.post("keys", json!({"role": "app", "name": "shop"})).await.ok();
    let original = app.admin.events("type=ApiKeyCreated").await.pop().unwrap()["id"].take();
    app.admin.checkpoint().await;

    app.forge(
        "ApiKeyCreated",
        Some(TENANT_STREAM),
        made_up("ApiKeyRevoked", json!({"key_id": key["id"]})),
    )
    .await;
    app.sql("ALTER TABLE events DROP CONSTRAINT events_tenant_id_key").await.unwrap();
    app.forge("ApiKeyCreated", Some(TENANT_STREAM), |leaf| {
        // With the same id, so that the sealed digest still opens.
        leaf["id"] = original.clone();
        leaf["data"]["role"] = "operator".into();
    })
    .await;

    let (_process, restarted) = app.serve().await;
    for node in [&*app, &restarted] {
        let thief = node.with_key(&text(&key["key"]));
        assert_eq!(thief.get("/v1/tenants").await.status, 503);
        assert_eq!(thief.get("events").await.status, 403);
        assert_eq!(
            app.admin.at_node(node).post("keys", json!({"role": "app", "name": "x"})).await.status,
            503
        );
    }
    app.admin.alarm("event_forged").await;
    repair(&app).await;
    app.with_key(&text(&key["key"])).get("/v1/tenants").await.refused(403, "forbidden");
    app.admin.new_key("app").await;
}

#[tokio::test]
async fn a_true_event_is_believed_only_at_its_own_place() {
    let move_to_graces_stream =
        "UPDATE events SET stream = '$GRACE', sequence = 50 WHERE position = $LAST AND $TENANT";
    let repeat = "ALTER TABLE events DROP CONSTRAINT events_tenant_id_key;
        WITH head AS (UPDATE logs SET size = size + 1 WHERE $TENANT RETURNING size)
        INSERT INTO events SELECT size - 1, sequence, id, stream, tenant, leaf, mac FROM events, head WHERE position = $LAST AND $TENANT";
    let from_another_tenant = "WITH head AS (UPDATE logs SET size = size + 1 WHERE $TENANT RETURNING size, tenant)
        INSERT INTO events SELECT size - 1, NULL, id, NULL, head.tenant, leaf, mac FROM events e, head WHERE e.tenant = '_system' AND position = 0";
    let without_moving_the_head = "INSERT INTO events
        SELECT size, NULL, gen_random_uuid(), NULL, tenant, 'junk', NULL FROM logs WHERE $TENANT";
    for sql in [move_to_graces_stream, repeat, from_another_tenant, without_moving_the_head] {
        let app = TestApp::new().await;
        let grace = app.register("grace").await;
        app.pad_log(1).await;
        app.admin.checkpoint().await;
        let signed = signed_size(&app).await;
        app.tamper(&sql.replace("$GRACE", &grace.id).replace("$LAST", &(signed - 1).to_string()))
            .await;

        let position = app.admin.alarm("event_forged").await["position"].as_i64().unwrap();
        assert_eq!(position, signed - i64::from(sql == move_to_graces_stream), "{sql}");
        assert!(sql == move_to_graces_stream || signed_size(&app).await == signed, "{sql}");
    }
}

#[tokio::test]
async fn an_edited_event_needs_its_true_bytes_back() {
    let app = TestApp::new().await;
    let key = app.admin.post("keys", json!({"role": "admin", "name": "old"})).await.ok();
    app.admin.delete(&format!("keys/{}", text(&key["id"]))).await.ok();
    app.admin.checkpoint().await;
    let edit = |from: &str, to: &str| {
        format!(
            "UPDATE events SET leaf = convert_to(replace(convert_from(leaf, 'UTF8'), '{from}', '{to}'), 'UTF8') WHERE $TENANT"
        )
    };

    app.tamper(&edit("ApiKeyRevoked", "TenantCreated\",\"x\":\"")).await;
    app.tamper("DELETE FROM snapshots").await;

    let node = app.twin().await;
    let revoked = node.with_key(&text(&key["key"]));
    assert!(revoked.get("keys").await.status >= 400 && revoked.get("events").await.status >= 400);
    node.operator.alarm("event_forged").await;
    assert!(
        fails(app.command(&["integrity", "repair", "--reason", "x"]))
            .await
            .contains("from a backup")
    );
    app.tamper(&edit("TenantCreated\",\"x\":\"", "ApiKeyRevoked")).await;
    revoked.get("keys").await.refused(401, "unauthenticated");
    node.admin.get("keys").await.ok();
}

#[tokio::test]
async fn a_forged_alert_is_not_published_and_holds_up_no_true_one() {
    let app =
        TestApp::builder().settings(alerting(json!({}))).broker(&broker_url().await).start().await;
    app.admin.patch(json!({"lockout": {"threshold": 50}})).await.ok();
    app.admin.alerts().await;
    let last_sent = format!(
        "SELECT coalesce(max(next), 0) FROM feed_cursors WHERE tenant = '{}' AND lane = 'alerts'",
        app.tenant
    );

    app.forge("AlertRaised", Some(ALERT_STREAM), |_| {}).await;

    app.admin.alarm("event_forged").await;
    eventually("the true alert is sent", async || app.number(&last_sent).await == 3).await;
    repair(&app).await;
    app.admin.patch(json!({"lockout": {"threshold": 60}})).await.ok();
    eventually("the next alert is sent", async || app.number(&last_sent).await == 4).await;
    assert_eq!(
        column(&app.admin.alerts().await, "/rule"),
        ["protection_weakened", "log_integrity", "protection_weakened"]
    );
}

#[tokio::test]
async fn no_other_row_is_believed_either() {
    for (table, sql) in [
        ("claims", "UPDATE claims SET stream = '$MALLORY' WHERE stream = '$ADA'"),
        ("claims", "UPDATE claims SET registered = false WHERE stream = '$ADA'"),
        (
            "claims",
            &format!(
                "UPDATE claims SET stream = '{ALERT_STREAM}', registered = false WHERE stream = '$ADA'"
            ),
        ),
        ("claims", "UPDATE data_keys SET name = 'user:gone' WHERE name = 'user:$ADA'"),
        (
            "data_keys",
            "UPDATE data_keys SET wrapped = (SELECT wrapped FROM data_keys WHERE name = 'user:$MALLORY') WHERE name = 'user:$ADA'",
        ),
        (
            "snapshots",
            "INSERT INTO snapshots SELECT tenant, '$ADA', sequence, format, body FROM snapshots WHERE stream = '$MALLORY'",
        ),
        (
            "pending",
            "INSERT INTO pending SELECT tenant, '$ADA', 'reservations', '$ADA', 'infinity', 'junk' FROM logs WHERE $TENANT",
        ),
    ] {
        let app = TestApp::with(no_captcha()).await;
        let (ada, mallory) = (app.register(ADA).await, app.register("mallory").await);
        for _ in 0..4 {
            app.login("mallory", PASSWORD).await.ok();
        }

        app.tamper(&sql.replace("$ADA", &ada.id).replace("$MALLORY", &mallory.id)).await;

        app.login(ADA, PASSWORD).await.refused(503, "unavailable");
        assert_eq!(app.admin.alarm("row_forged").await["table"], table, "{sql}");
        if !sql.contains("data_keys") {
            repair(&app).await;
            assert_eq!(app.login(ADA, PASSWORD).await.ok()["user"]["id"], ada.id, "{sql}");
        }
    }
}

#[tokio::test]
async fn a_forged_outage_does_not_bring_the_fallback_in() {
    let provider = StandIn::start("cloudflare");
    let app =
        TestApp::behind(json!({"providers": [provider.provider(json!({"fallback": "altcha"}))]}))
            .await;
    app.login_with_captcha(ADA, stand_in::TOKEN).await.ok();

    app.sql("UPDATE provider_health SET body = replace(body, '\"working\"', '\"down\"')")
        .await
        .unwrap();

    assert_eq!(
        app.login(ADA, PASSWORD).await.refused(403, "captcha_required")["captcha"]["alias"],
        "main"
    );
    assert_eq!(app.admin.alarm("row_forged").await["table"], "provider_health");
}

#[tokio::test]
async fn a_stranger_cannot_set_the_alarm_off() {
    let app = TestApp::with(no_captcha()).await;
    let (ada, mallory) = (app.register(ADA).await, app.register("mallory").await);
    for _ in 0..8 {
        ada.session.post("reauth", json!({"secret": PASSWORD})).await.ok();
    }
    let session = text(&ada.session.get("session").await.ok()["session"]["id"]);
    for stream in [TENANT_STREAM, ALERT_STREAM, &ada.id, &mallory.id, &session] {
        let ids = [&mallory.id, stream].map(|id| id.parse::<uuid::Uuid>().unwrap().into_bytes());
        let token = data_encoding::BASE64URL_NOPAD.encode(&[ids.concat(), vec![0; 32]].concat());
        app.with_session(&format!("gb_session_{token}"))
            .get("session")
            .await
            .refused(401, "unauthenticated");
        mallory.session.delete(&format!("me/sessions/{stream}")).await.refused(404, "not_found");
    }
    let origin = system_origin();
    app.commands.store().report_findings(&origin, app.now()).await.unwrap();
    assert_eq!(app.admin.events("type=LogIntegrityFailed").await, [] as [Value; 0]);
}
