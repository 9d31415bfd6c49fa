//! Flows, taken one step at a time.

use crate::kit::*;

#[tokio::test]
async fn registering_and_signing_in_can_go_step_by_step() {
    let app = TestApp::new().await;
    for (route, step) in [("register", "create_authenticator"), ("login", "authenticate")] {
        let started = app.post(route, json!({})).await.refused(401, "step_required");
        let flow_token = &started["flow_token"];
        assert_eq!(
            (&started["step"], &started["expires_at"]),
            (&json!("identify"), &json!(app.now() + 600))
        );

        let named = app.post("flow", json!({"flow_token": flow_token, "identifier": ADA})).await;
        let named = named.waits_for("password");
        assert_eq!(named["step"], step);

        let slip = app.post("flow", json!({"flow_token": flow_token, "secret": "short"})).await;
        assert_eq!(slip.body["flow_token"], *flow_token);
        let finish = json!({"flow_token": flow_token, "secret": PASSWORD});
        assert_eq!(app.post("flow", finish.clone()).await.ok()["user"]["email"], ADA);
        app.post("flow", finish).await.refused(410, "flow_expired");
    }
}

#[tokio::test]
async fn no_session_exists_before_the_second_factor() {
    let app = TestApp::new().await;
    app.register(ADA).await.enrol(&app).await;
    let grace = app.register("grace").await.enrol(&app).await;

    let halfway = app.login(ADA, PASSWORD).await.refused(401, "step_required");

    let flow = text(&halfway["flow_token"]);
    assert_eq!(halfway["next"], json!([{"method": "totp"}, {"method": "backup_code"}]));
    app.with_session(&flow).get("session").await.refused(401, "unauthenticated");
    let again = json!({"flow_token": flow, "method": "password", "secret": PASSWORD});
    app.post("flow", again).await.refused(401, "step_required");
    let as_another =
        json!({"flow_token": flow, "identifier": "grace", "code": grace.backup_codes[0]});
    app.post("flow", as_another).await.refused(401, "invalid_code");
    app.post("login", json!({"identifier": "grace", "code": grace.backup_codes[0]}))
        .await
        .refused(401, "step_required");
    assert_eq!(app.admin.events("type=SessionStarted").await.len(), 2);
}

#[tokio::test]
async fn wrong_codes_end_a_flow() {
    let app = TestApp::with(json!({"mfa": {"totp_max_attempts": 2}})).await;
    let phone = app.register(ADA).await.enrol(&app).await;
    let (flow, right) = (app.challenge(ADA).await, phone.code(app.now()));

    for left in [1, 0] {
        let refusal = app.answer(&flow, "totp", &phone.wrong_code(app.now())).await;
        assert_eq!(refusal.refused(401, "invalid_code")["attempts_left"], left);
    }

    app.answer(&flow, "totp", &right).await.refused(410, "flow_expired");
    app.answer(&app.challenge(ADA).await, "totp", &right).await.ok();
}

#[tokio::test]
async fn a_flow_ends_with_its_lifetime_and_is_swept_away() {
    let app = TestApp::new().await;
    let phone = app.register(ADA).await.enrol(&app).await;
    let flow = app.challenge(ADA).await;

    app.advance(600);

    app.answer(&flow, "totp", &phone.code(app.now())).await.refused(410, "flow_expired");
    eventually("it is gone", async || {
        app.number("SELECT count(*) FROM pending WHERE kind = 'flow'").await == 0
    })
    .await;
}

#[tokio::test]
async fn with_registration_closed_only_an_admin_makes_users() {
    let app = TestApp::with(json!({"registration": {"enabled": false}})).await;
    let body = json!({"identifier": ADA, "secret": PASSWORD});

    app.post("register", body.clone()).await.refused(403, "registration_disabled");
    assert_eq!(app.admin.post("users", body.clone()).await.status, 201);

    app.admin.post("users", body).await.refused(409, "identifier_taken");
    app.login(ADA, PASSWORD).await.ok();
}
