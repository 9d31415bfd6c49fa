//! `profile: strict`, and what an operator is told of settings that are weaker than they think.

use std::fs;

use crate::kit::{
    process::{fails, gatebook},
    *,
};

fn login_with(second: &[&str]) -> Value {
    let step = |methods: &[&str]| json!({"type": "authenticate", "one_of": methods.iter().map(|it| json!({"authentication": it})).collect::<Vec<_>>()});
    let steps = json!([{"type": "identify", "one_of": [{"identification": "email"}]}, step(&["password"]), step(second)]);
    json!({"login_flows": [{"name": "default", "steps": steps}]})
}

async fn shortfalls(app: &TestApp) -> Vec<String> {
    let settings = app.admin.get("settings").await.ok();
    column(settings["short_of_strict"].as_array().unwrap(), "/path")
        .into_iter()
        .map(str::to_owned)
        .collect()
}

#[tokio::test]
async fn it_swaps_the_defaults_and_any_layer_overrides_them() {
    let app = TestApp::with(json!({"authentication_flow": login_with(&["totp"])})).await;
    let flows = ["signup", "account_recovery", "reauth"]
        .map(|kind| format!("authentication_flow.{kind}_flows"));
    let values = ["registration.verify_email", "signup_login.enabled", "session.rotate_tokens"]
        .map(str::to_owned);
    assert_eq!(shortfalls(&app).await, [values, flows].concat());

    let strict = app.admin.patch(json!({"profile": "strict"})).await.ok();

    assert_eq!(
        (
            &strict["config"]["session"]["rotate_tokens"],
            &strict["sources"]["session.rotate_tokens"]
        ),
        (&json!(true), &json!("default"))
    );
    assert!(text(&strict["warnings"][0]).contains("mail is not set up"));
    assert_eq!(shortfalls(&app).await, [""; 0]);
    app.post("signup-login", json!({"identifier": ADA})).await.refused(404, "not_found");
    app.admin.patch(json!({"signup_login": {"enabled": true}})).await.ok();
    assert_eq!(shortfalls(&app).await, ["signup_login.enabled"]);
    let browser = Visitor::at_console(&app).await;
    assert!(
        browser
            .open(&format!("/console/{}/settings", app.tenant))
            .await
            .html
            .contains("It is true, and strict has false.")
    );
}

#[tokio::test]
async fn generated_flows_ask_for_every_second_factor_of_the_written_login() {
    let settings = json!({"profile": "strict", "captcha": {"mode": "never"}, "authentication_flow": login_with(&["totp", "backup_code"])});
    let (mailbox, app) = Mailbox::with_app(settings).await;
    app.post("register", json!({"identifier": "grace@example.com", "secret": PASSWORD}))
        .await
        .waits_for("totp");
    app.admin.post("users", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    let open = app.post("recover", json!({"identifier": ADA})).await.body;
    let inputs = json!({"code": mailbox.code(&app, ADA).await, "new_secret": PASSWORD});
    let enrolling = app.go_on(&open, inputs).await.waits_for("totp");
    let phone =
        Authenticator { secret: text(&enrolling["next"][0]["secret"]), backup_codes: Vec::new() };
    let recovered =
        app.go_on(&open, json!({"code": phone.code(app.now()), "new_secret": PASSWORD})).await.ok();
    assert_eq!(recovered["session"]["aal"], 2);

    // A mailed code is enrolled nowhere, so only the written login says that it is owed.
    app.admin.patch(json!({"authentication_flow": login_with(&["email_otp"])})).await.ok();
    app.with_session(&text(&recovered["session"]["token"]))
        .post("reauth", json!({"secret": PASSWORD}))
        .await
        .waits_for("email_otp");
}

#[tokio::test]
async fn with_registration_closed_signup_login_answers_as_login_does() {
    let app =
        TestApp::with(json!({"registration": {"enabled": false}, "captcha": {"mode": "never"}}))
            .await;
    app.admin.post("users", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    let mut transcripts = Vec::new();
    for name in [ADA, "nobody@example.com"] {
        let mut answers = vec![app.post("signup-login", json!({"identifier": name})).await.waits_for("password")["step"].take()];
        for _ in 0..6 {
            answers.push(
                app.post("signup-login", json!({"identifier": name, "secret": "wrong"}))
                    .await
                    .code()
                    .into(),
            );
        }
        transcripts.push(answers);
    }
    assert_eq!(transcripts[0], transcripts[1]);
    assert_eq!(
        (&transcripts[1][1], &transcripts[1][6]),
        (&json!("invalid_credentials"), &json!("account_locked"))
    );
}

#[tokio::test]
async fn an_empty_file_is_refused_and_a_file_that_weakens_says_so() {
    let app = TestApp::new().await;
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    let start_with = async |content: &str| {
        fs::write(path, content).unwrap();
        let (process, _) = app.serve_with(|command| _ = command.args(["--config", path])).await;
        let required =
            app.operator.at_tenant("shop").get("settings").await.ok()["config"]["mfa"]["required"]
                .take();
        (required, process.output())
    };
    start_with("tenants: {shop: {mfa: {required: true}, registration: {enabled: false}}}").await;

    for empty in ["", "\u{feff}\r\n", "# to do\n", "---\n", "{}", "server:\ntenants:\n"] {
        fs::write(path, empty).unwrap();
        assert!(
            fails(gatebook(&["config", "check", path])).await.contains("is empty"),
            "{empty:?}"
        );
    }
    assert!(
        fails(app.command(&["serve", "--listen", "127.0.0.1:0", "--config", path]))
            .await
            .contains("is empty")
    );
    assert_eq!(start_with("server: {trusted_proxies: []}").await.0, true);

    let (required, log) = start_with("tenants: {}").await;
    assert_eq!(required, false);
    assert!(
        log.contains("mfa.required from true to false")
            && log.contains("registration.enabled from false to true"),
        "{log}"
    );
}

#[tokio::test]
async fn a_stranger_cannot_write_to_the_log_and_an_unlisted_proxy_is_told_once() {
    let app = TestApp::new().await;
    let (mut process, node) = app.serve().await;
    let long = "X".repeat(20_000);
    let proxied =
        node.with_header("x-forwarded-for", "203.0.113.9").with_header("user-agent", &long);
    Reply::to(
        proxied.request(reqwest::Method::from_bytes(long.as_bytes()).unwrap(), &format!("/{long}")),
    )
    .await;
    for _ in 0..3 {
        proxied.login(ADA, "wrong").await;
    }
    node.get("/docs").await;
    process.wait_for("/docs").await;

    let log = process.output();
    assert!(log.lines().all(|line| line.len() < 500) && !log.contains("XXXX"));
    assert_eq!(log.matches("trusted_proxies").count(), 1);
    let browser = Visitor::at_console(&app).await;
    eventually("another node's console shows it", async || {
        browser
            .open(&format!("/console/{}", app.tenant))
            .await
            .html
            .contains("<code>127.0.0.1</code> carry forwarding headers")
    })
    .await;
}
