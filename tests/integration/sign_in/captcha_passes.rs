//! Who may skip the captcha, and who meets one early.

use crate::kit::{stand_in::TOKEN, *};

async fn start() -> (StandIn, TestApp) {
    let provider = StandIn::start("recaptchav2");
    let app = TestApp::behind(json!({"providers": [provider.provider(json!({}))]})).await;
    app.admin.post("users", json!({"identifier": "grace", "secret": PASSWORD})).await.ok();
    (provider, app)
}

/// Ada's session, and her bypass token.
async fn sign_in(app: &TestApp) -> (Api, String) {
    let body = app.login_with_captcha(ADA, TOKEN).await.ok();
    (app.with_session(&text(&body["session"]["token"])), text(&body["captcha_bypass_token"]))
}

async fn assert_serves_only_adas_logins(app: &TestApp, token: &str) {
    assert_eq!(app.login_with_captcha(ADA, token).await.ok().get("captcha_bypass_token"), None);
    for name in ["grace", "nobody"] {
        app.login_with_captcha(name, token).await.refused(403, "captcha_failed");
    }
    for name in [ADA, "mary"] {
        let body = json!({"identifier": name, "secret": PASSWORD, "captcha_token": token});
        app.post("register", body).await.refused(403, "captcha_failed");
    }
    let other = app.other_tenant(json!({"captcha": {"mode": "always"}})).await;
    other.post("users", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    other.login_with_captcha(ADA, token).await.refused(403, "captcha_failed");

    // Nor can a flow be opened under one name and finished under another.
    let opened = app.post("login", json!({"identifier": ADA, "captcha_token": token})).await;
    let flow_token = opened.refused(401, "step_required")["flow_token"].take();
    let switched = json!({"flow_token": flow_token, "identifier": "grace", "secret": PASSWORD});
    app.post("flow", switched).await.refused(403, "captcha_required");
}

#[tokio::test]
async fn a_bypass_token_serves_one_users_logins_for_five_minutes() {
    let (provider, app) = start().await;
    let guess = json!({"identifier": ADA, "secret": "wrong", "captcha_token": TOKEN});
    assert_eq!(app.post("login", guess).await.body.get("captcha_bypass_token"), None);
    let (_, token) = sign_in(&app).await;
    assert!(token.starts_with("gb_bypass_"));

    assert_serves_only_adas_logins(&app, &token).await;
    for index in 10..token.len() {
        let mut forged = token.clone();
        forged
            .replace_range(index..=index, if token[index..].starts_with('A') { "B" } else { "A" });
        app.login_with_captcha(ADA, forged).await.refused(403, "captcha_failed");
    }
    app.advance(299);
    app.login_with_captcha(ADA, &*token).await.ok();
    app.advance(1);
    app.login_with_captcha(ADA, token).await.refused(403, "captcha_failed");
    assert_eq!(provider.calls(), [TOKEN, TOKEN]);
}

#[tokio::test]
async fn a_bypass_token_comes_before_the_second_factor_and_lifts_no_lock() {
    let (_provider, app) = start().await;
    User { id: String::new(), token: String::new(), session: sign_in(&app).await.0 }
        .enrol(&app)
        .await;
    let token = app.login_with_captcha(ADA, TOKEN).await.refused(401, "step_required")["captcha_bypass_token"].take();

    let guess = json!({"identifier": ADA, "secret": "wrong", "captcha_token": token});
    let answers = at_once(7, async |_| app.post("login", guess.clone()).await).await;

    assert_eq!(answers, counts([("account_locked", 2), ("invalid_credentials", 5)]));
}

#[tokio::test]
async fn an_api_secret_serves_one_users_logins_until_it_is_replaced_or_revoked() {
    let (_provider, app) = start().await;
    let (session, _) = sign_in(&app).await;
    let create = async || text(&session.post("me/api-secret", json!({})).await.ok()["api_secret"]);
    let (old, new) = (create().await, create().await);
    app.advance(3600);

    assert_serves_only_adas_logins(&app, &new).await;
    app.login_with_captcha(ADA, old).await.refused(403, "captcha_failed");
    session.post("me/api-secret", json!({})).await.refused(403, "reauth_required");
    assert_eq!(session.get("me/api-secret").await.ok()["exists"], true);
    session.delete("me/api-secret").await.ok();
    app.login_with_captcha(ADA, new).await.refused(403, "captcha_failed");
}

#[tokio::test]
async fn a_new_password_ends_the_bypass_token_and_the_api_secret() {
    let (_provider, app) = start().await;
    let (session, bypass) = sign_in(&app).await;
    let secret = text(&session.post("me/api-secret", json!({})).await.ok()["api_secret"]);

    session.post("me/password", json!({"secret": PASSWORD, "new_secret": PASSWORD})).await.ok();

    for token in [bypass, secret] {
        app.login_with_captcha(ADA, token).await.refused(403, "captcha_failed");
    }
}

#[tokio::test]
async fn adaptive_asks_bots_and_when_forced_but_never_the_allow_list() {
    let app = TestApp::behind(json!({"ip_allowlist": ["203.0.113.0/24", "2001:db8::1"]})).await;
    let from = async |route, name, context| {
        let body = json!({"identifier": name, "secret": PASSWORD, "context": context});
        app.admin.post(route, body).await.code().to_owned()
    };
    app.with_header("x-cf-is-bot", "").login(ADA, PASSWORD).await.refused(403, "captcha_required");
    assert_eq!(from("register", "grace", json!({"is_bot": true})).await, "captcha_required");
    assert_eq!(from("login", ADA, json!({"is_bot": false})).await, "ok");

    for captcha in [
        json!({"force": true}),
        json!({"force": null, "mode": "always"}),
        json!({"mode": "risk_level_high"}),
    ] {
        app.admin
            .patch(json!({"captcha": captcha, "risk_assessment": {"enabled": false}}))
            .await
            .ok();
        for (ip, code) in
            [("203.0.113.9", "ok"), ("2001:db8::1", "ok"), ("2001:db8::2", "captcha_required")]
        {
            assert_eq!(from("login", ADA, json!({"ip": ip})).await, code);
        }
    }
}

#[tokio::test]
async fn an_old_unverified_address_meets_a_captcha_only_after_the_right_password() {
    let app = TestApp::behind(json!({"unverified_email_after": 60})).await;
    app.register("grace").await;
    app.login(ADA, PASSWORD).await.ok();
    app.advance(61);

    app.login(ADA, "wrong").await.refused(401, "invalid_credentials");
    for _ in 0..6 {
        app.login(ADA, PASSWORD).await.refused(403, "captcha_required");
    }
    app.login_with_captcha(ADA, "junk").await.refused(403, "captcha_failed");
    app.login_with_captcha(ADA, app.solve_captcha().await).await.ok();
    app.login("grace", PASSWORD).await.ok();
}

#[tokio::test]
async fn demo_login_needs_the_variable_a_reason_and_a_marked_account() {
    let app = TestApp::behind(json!({"mode": "always"})).await;
    app.admin
        .post("users", json!({"identifier": "demo", "secret": PASSWORD, "demo": true}))
        .await
        .ok();
    let demo = async |api: &Api, name, secret| {
        api.post("demo-login", json!({"identifier": name, "secret": secret})).await
    };
    demo(&app, "demo", PASSWORD).await.refused(404, "not_found");
    app.post("demo-login", json!({"anything": 1})).await.refused(404, "not_found");
    app.operator
        .patch(json!({"demo_login": {"enabled": true, "reason": "x"}}))
        .await
        .refused(422, "invalid_settings");
    let (_process, node) = app.serve_with(|it| _ = it.env("ALLOW_DEMO_ACCOUNTS", "TRUE")).await;
    demo(&node, "demo", PASSWORD).await.refused(404, "not_found");

    let variables =
        [("ALLOW_DEMO_ACCOUNTS", "1"), ("ALLOW_DEMO_ACCOUNTS_REASON", "app store review")];
    let (_process, node) = app.serve_with(|it| _ = it.envs(variables)).await;

    assert_eq!(
        at_once(8, async |_| demo(&node, "demo", "wrong").await).await,
        counts([("invalid_credentials", 8)])
    );
    let session =
        node.with_session(&text(&demo(&node, "demo", PASSWORD).await.ok()["session"]["token"]));
    session.post("me/totp", json!({})).await.refused(403, "forbidden");
    for name in [ADA, "nobody"] {
        demo(&node, name, PASSWORD).await.refused(404, "not_found");
    }
    let uses = app.admin.events("type=LoginAttempted,FlowRefused").await;
    assert_eq!(tally(column(&uses, "/data/flow")), counts([("demo_login", 11)]));
    let users = app.admin.get("users").await.ok();
    assert_eq!([&users["users"][0]["demo"], &users["users"][1]["demo"]], [false, true]);
}
