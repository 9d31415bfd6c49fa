//! Flows that an operator has written.

use crate::kit::{stand_in::TOKEN, *};

/// Steps as `type: branch branch`, with commas between them.
pub(crate) fn written(kind: &str, steps: &str) -> Value {
    let step = |step: &str| {
        let (kind, branches) = step.trim().split_once(':').unwrap();
        let field = if kind == "identify" { "identification" } else { "authentication" };
        json!({"type": kind.replace("create", "create_authenticator"), "one_of": branches.split_whitespace().map(|it| json!({field: it})).collect::<Vec<_>>()})
    };
    let steps: Vec<_> = steps.split(',').filter(|it| !it.is_empty()).map(step).collect();
    json!({"authentication_flow": {format!("{kind}_flows"): [{"name": "default", "steps": steps}]}})
}

const EXAMPLE: &str = "
authentication_flow:
  login_flows:
  - name: default
    steps:
    - type: identify
      one_of:
      - identification: email
    - type: authenticate
      one_of:
      - authentication: primary_password
        risk_assessment: {enabled: true, provider: {alias: scores}}
        captcha: {mode: risk_level_high, provider: {alias: main}}
      - authentication: primary_oob_otp_email
        captcha: {mode: always, fail_open: true, provider: {alias: other}}
";

#[tokio::test]
async fn each_branch_has_its_own_captcha_and_no_code_is_mailed_before_it() {
    let [main, other, scores] = ["cloudflare", "hcaptcha", "recaptchav3"].map(StandIn::start);
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    app.register(ADA).await;
    let lists = json!({
        "captcha": {"providers": [main.provider(json!({})), other.provider(json!({"alias": "other"}))]},
        "risk_assessment": {"providers": [scores.provider(json!({"alias": "scores"}))]},
    });
    let tenant = format!(
        "{EXAMPLE}captcha: {}\nrisk_assessment: {}",
        lists["captcha"], lists["risk_assessment"]
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("tenants:\n  {}:{}", app.tenant, tenant.replace('\n', "\n    ")))
        .unwrap();
    app.serve_with(|it| _ = it.arg("--config").arg(file.path())).await;
    app.admin.patch(json!({"risk_assessment": {"enabled": null}})).await.ok();

    let open = app.post("login", json!({"identifier": ADA})).await.waits_for("password email_otp");
    let hints = |pointer| {
        open["next"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it.pointer(pointer).cloned())
            .collect::<Value>()
    };
    assert_eq!(
        [hints("/captcha/alias"), hints("/captcha/required"), hints("/risk/alias")],
        [json!(["main", "other"]), json!([false, true]), json!(["scores", null])]
    );
    app.post("login", json!({"identifier": ADA, "secret": PASSWORD, "risk_token": TOKEN}))
        .await
        .ok();
    assert_eq!(
        app.login(ADA, PASSWORD).await.refused(403, "captcha_required")["captcha"]["alias"],
        "main"
    );
    app.login("ada", PASSWORD).await.refused(400, "invalid_request");

    app.go_on(&open, json!({"method": "email_otp"})).await.refused(403, "captcha_required");
    app.go_on(&open, json!({"method": "email_otp", "code": "00000000"}))
        .await
        .refused(400, "invalid_request");
    other.play(200, json!({"success": false}));
    let ask = json!({"method": "email_otp", "captcha_token": TOKEN});
    app.go_on(&open, ask.clone()).await.refused(403, "captcha_failed");
    assert_eq!(mailbox.take(&app).await, []);
    other.play(500, "");
    app.go_on(&open, ask).await.waits_for("password email_otp");
    app.go_on(&open, json!({"method": "email_otp"})).await.refused(403, "captcha_required");
    app.go_on(&open, json!({"code": mailbox.code(&app, ADA).await})).await.ok();
    assert_eq!([main.calls().len(), other.calls().len(), scores.calls().len()], [0, 2, 1]);
}

#[tokio::test]
async fn a_flow_that_cannot_be_finished_or_needs_no_credential_is_refused() {
    let app = TestApp::new().await;
    for (kind, steps) in [
        ("login", ""),
        ("login", "identify: email"),
        ("login", "identify: email, authenticate:"),
        ("login", "authenticate: password"),
        ("login", "identify: email, create: password"),
        ("login", "identify: email, authenticate: totp password"),
        ("login", "identify: email, authenticate: password primary_password"),
        ("login", "identify: email, authenticate: password email_otp, authenticate: password"),
        ("login", "identify: passkey, authenticate: password"),
        ("login", "identify: phone, authenticate: password"),
        ("signup", "identify: email"),
        ("signup", "identify: email, create: totp"),
        ("signup", "identify: username, create: email_otp"),
        ("signup", "identify: username, create: password email_otp, create: password email_otp"),
        ("promote", "identify: email, create: password, create: backup_code"),
        ("signup_login", "identify: email, authenticate: password"),
        ("reauth", "identify: email"),
        ("account_recovery", "identify: email, create: password"),
        ("account_recovery", "identify: email, authenticate: email_otp"),
        ("account_recovery", "identify: email, authenticate: email_otp, create: totp"),
    ] {
        let refusal = app.admin.patch(written(kind, steps)).await.refused(422, "invalid_settings");
        assert!(
            text(&refusal["errors"][0]["path"])
                .starts_with(&format!("authentication_flow.{kind}_flows[0].steps")),
            "{steps}"
        );
    }
    let mut flow = written("login", "identify: email, authenticate: password");
    flow["authentication_flow"]["login_flows"][0]["steps"][1]["one_of"][0]["captcha"] =
        json!({"provider": {"alias": "none"}});
    assert!(
        text(&app.admin.patch(flow).await.body["errors"][0]["path"])
            .ends_with("one_of[0].captcha.provider.alias")
    );
}

#[tokio::test]
async fn only_a_key_can_name_a_flow_that_is_not_public_and_no_flow_skips_a_second_factor() {
    let app = TestApp::new().await;
    app.register(ADA).await.enrol(&app).await;
    let flow = |name: &str, public: bool| {
        let mut flow = written("login", "identify: email, authenticate: password")["authentication_flow"]["login_flows"][0].take();
        (flow["name"], flow["public"]) = (name.into(), public.into());
        flow
    };
    let set = async |flows: Value| {
        app.admin.patch(json!({"authentication_flow": {"login_flows": flows}})).await.ok()
    };
    let login = async |api: &Api, name: Option<&str>| {
        api.post("login", json!({"identifier": ADA, "secret": PASSWORD, "flow": name})).await
    };

    set(json!([flow("inner", false)])).await;
    for name in [Some("inner"), None] {
        login(&app, name).await.refused(403, "forbidden");
    }
    let open = login(&app.admin, Some("inner")).await.waits_for("totp backup_code");
    set(json!([flow("outer", true)])).await;
    login(&app, Some("outer")).await.waits_for("totp backup_code");
    app.go_on(&open, json!({})).await.refused(410, "flow_expired");
}

#[tokio::test]
async fn accounts_can_do_without_a_password() {
    let (mailbox, app) = Mailbox::with_app(json!({"passkeys": {"origins": [ORIGIN]}})).await;
    app.admin
        .patch(written("signup", "identify: email username, create: email_otp passkey"))
        .await
        .ok();
    app.admin
        .patch(written("login", "identify: email passkey, authenticate: email_otp passkey"))
        .await
        .ok();
    for route in ["register", "login"] {
        let open = app
            .post(route, json!({"identifier": ADA, "method": "email_otp"}))
            .await
            .waits_for("email_otp passkey");
        app.go_on(&open, json!({"code": mailbox.code(&app, ADA).await})).await.ok();
    }

    let open = app
        .post("register", json!({"identifier": "grace", "method": "passkey"}))
        .await
        .waits_for("passkey");
    let (mut key, options) = (SoftKey::new(true), &open["next"][0]["options"]);
    app.go_on(&open, json!({"credential": SoftKey::new(false).create(options)}))
        .await
        .refused(400, "invalid_request");
    let grace =
        app.go_on(&open, json!({"credential": key.create(options)})).await.ok()["user"].take();
    let open = app.post("login", json!({"method": "passkey"})).await.body;
    assert_eq!(app.go_on(&open, json!({"credential": key.get(&open)})).await.ok()["user"], grace);
}

#[tokio::test]
async fn a_guest_gets_no_way_round_the_signup_flow() {
    let app = TestApp::with(json!({"guests": {"enabled": true}})).await;
    app.admin
        .patch(written("signup", "identify: email, create: password, create: totp"))
        .await
        .ok();
    let guest =
        app.with_session(&text(&app.post("anonymous", json!({})).await.ok()["session"]["token"]));

    guest.post("promote", json!({"identifier": ADA, "secret": PASSWORD})).await.waits_for("totp");
}

#[tokio::test]
async fn failing_open_at_one_branch_does_not_pay_for_one_that_fails_closed() {
    let provider = StandIn::start("cloudflare");
    let app = TestApp::behind(json!({"providers": [provider.provider(json!({}))]})).await;
    let mut flow = written("login", "identify: email, authenticate: password");
    for (step, fail_open) in [(0, true), (1, false)] {
        flow["authentication_flow"]["login_flows"][0]["steps"][step]["one_of"][0]["captcha"] =
            json!({"mode": "always", "fail_open": fail_open});
    }
    app.admin.patch(flow).await.ok();
    app.login_with_captcha(ADA, TOKEN).await.ok();
    assert_eq!(provider.calls().len(), 1);

    provider.play(503, "");

    app.login_with_captcha(ADA, TOKEN).await.refused(503, "captcha_unavailable");
}
