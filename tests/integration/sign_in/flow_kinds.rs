//! The generated flows beside signup, login and recovery.

use crate::kit::*;

fn session(app: &TestApp, finished: &Value) -> Api {
    app.with_session(&text(&finished["session"]["token"]))
}

#[tokio::test]
async fn signup_login_does_whichever_fits_for_one_captcha() {
    let app = TestApp::with(json!({"captcha": {"mode": "always"}})).await;
    let enter = async |name: &str, secret: &str| {
        let body = json!({"identifier": name, "secret": secret, "captcha_token": app.solve_captcha().await});
        app.post("signup-login", body).await
    };
    let id = enter(ADA, PASSWORD).await.ok()["user"]["id"].take();

    assert_eq!(enter(ADA, PASSWORD).await.ok()["user"]["id"], id);
    enter(ADA, "another long walk home").await.refused(401, "invalid_credentials");
    for name in [ADA, "nobody"] {
        let demand = app
            .post("signup-login", json!({"identifier": name}))
            .await
            .refused(403, "captcha_required");
        assert_eq!(demand["captcha"]["action"], "signup_login");
    }
    app.admin.patch(json!({"registration": {"enabled": false}})).await.ok();
    enter("grace", PASSWORD).await.refused(401, "invalid_credentials");
}

#[tokio::test]
async fn reauth_makes_a_session_recent_and_strong_again() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let weak = session(&app, &app.login(ADA, PASSWORD).await.ok());
    let phone = ada.enrol(&app).await;
    app.register("grace").await;
    app.advance(900);
    let change = async || weak.post("me/api-secret", json!({})).await;

    app.post("reauth", json!({"secret": PASSWORD})).await.refused(401, "unauthenticated");
    weak.post("reauth", json!({"secret": "wrong"})).await.refused(401, "invalid_credentials");
    let open = weak
        .post("reauth", json!({"identifier": "grace", "secret": PASSWORD}))
        .await
        .waits_for("totp backup_code");
    change().await.refused(403, "reauth_required");
    let finished = app.go_on(&open, json!({"code": phone.code(app.now())})).await.ok();

    assert_eq!((&finished["user"]["id"], &finished["session"]["aal"]), (&json!(ada.id), &json!(2)));
    change().await.ok();
    let open = weak.post("reauth", json!({"secret": PASSWORD})).await.body;
    weak.delete("session").await.ok();
    app.go_on(&open, json!({"code": phone.backup_codes[0]})).await.refused(410, "flow_expired");
}

#[tokio::test]
async fn a_guest_is_kept_apart_until_promoted_and_keeps_their_id() {
    let app = TestApp::new().await;
    app.post("anonymous", json!({})).await.refused(403, "forbidden");
    app.admin.patch(json!({"guests": {"enabled": true}})).await.ok();
    app.post("anonymous", json!({"identifier": ADA})).await.refused(400, "invalid_request");
    let started = app.post("anonymous", json!({})).await.ok();
    let (guest, grace) = (session(&app, &started), app.register("grace").await);
    for reply in
        [guest.get("session").await, guest.get("me").await, guest.post("me/totp", json!({})).await]
    {
        reply.refused(401, "unauthenticated");
    }
    assert_eq!(guest.get("session?allow_guest=true").await.ok()["session"]["aal"], 0);
    let promote = async |who: &Api, name: &str| {
        who.post("promote", json!({"identifier": name, "secret": PASSWORD})).await
    };
    promote(&guest, "grace").await.refused(409, "identifier_taken");
    promote(&grace.session, ADA).await.refused(403, "forbidden");
    guest.post("reauth", json!({})).await.refused(403, "forbidden");
    let rival = guest.post("promote", json!({"identifier": "mary"})).await.waits_for("password");

    let promoted = promote(&guest, ADA).await.ok();

    assert_eq!(
        (&promoted["user"]["id"], &promoted["user"]["guest"]),
        (&started["user"]["id"], &json!(false))
    );
    guest.get("session?allow_guest=true").await.refused(401, "unauthenticated");
    app.go_on(&rival, json!({"secret": PASSWORD})).await.refused(410, "flow_expired");
    assert_eq!(app.login(ADA, PASSWORD).await.ok()["user"]["id"], started["user"]["id"]);
    app.admin.patch(json!({"registration": {"enabled": false}})).await.ok();
    promote(&session(&app, &app.post("anonymous", json!({})).await.ok()), "mary")
        .await
        .refused(403, "registration_disabled");
}

#[tokio::test]
async fn with_mfa_required_nobody_gets_a_session_before_enrolling() {
    let app = TestApp::behind(json!({})).await;
    app.admin.patch(json!({"mfa": {"required": true}})).await.ok();
    for (route, name) in [("login", ADA), ("register", "grace")] {
        let open = app
            .post(route, json!({"identifier": name, "secret": PASSWORD}))
            .await
            .waits_for("totp");
        let phone =
            Authenticator { secret: text(&open["next"][0]["secret"]), backup_codes: Vec::new() };
        let slip = app
            .go_on(&open, json!({"code": phone.wrong_code(app.now())}))
            .await
            .refused(401, "invalid_code");
        assert_eq!(slip["next"], open["next"]);

        let finished = app.go_on(&open, json!({"code": phone.code(app.now())})).await.ok();

        assert_eq!(finished["session"]["aal"], 2);
        app.answer(&app.challenge(name).await, "totp", &phone.code(app.now()))
            .await
            .refused(401, "invalid_code");
        let remove = json!({"code": finished["backup_codes"][0]});
        session(&app, &finished).post("me/totp/remove", remove).await.refused(403, "forbidden");
    }
    assert_eq!(app.admin.events("type=SessionStarted").await.len(), 2);
}

#[tokio::test]
async fn requests_that_race_in_a_flow_are_all_told_where_it_stands() {
    let app = TestApp::behind(json!({})).await;
    app.admin.patch(json!({"mfa": {"required": true}})).await.ok();
    let open = app.post("login", json!({"identifier": ADA})).await.refused(401, "step_required");
    let race = async |inputs: Value| {
        futures_util::future::join_all((0..4).map(|_| app.go_on(&open, inputs.clone()))).await
    };

    for reply in race(json!({"secret": PASSWORD})).await {
        reply.waits_for("totp");
    }
    let secrets: Vec<_> = race(json!({"method": "totp"}))
        .await
        .iter()
        .map(|it| text(&it.body["next"][0]["secret"]))
        .collect();

    assert_eq!(secrets, [secrets[0].as_str(); 4]);
}
