//! What a captcha protects, and what happens when its provider is down or badly set up.

use futures_util::future::join_all;

use crate::kit::{
    stand_in::{KINDS, TOKEN},
    *,
};

async fn behind(provider: &StandIn, fail_open: bool) -> TestApp {
    TestApp::behind(json!({"fail_open": fail_open, "providers": [provider.provider(json!({}))]}))
        .await
}

async fn demanded(api: &Api) -> Value {
    api.login(ADA, PASSWORD).await.refused(403, "captcha_required")["captcha"]["alias"].take()
}

async fn report(app: &TestApp) -> Value {
    app.admin.get("captcha/providers").await.ok()["providers"][0].take()
}

#[tokio::test]
async fn it_fails_closed_unless_told_otherwise_and_records_failing_open() {
    let provider = StandIn::start("cloudflare");
    let app = behind(&provider, false).await;
    drop(provider);
    eventually("it is gone", async || {
        app.login_with_captcha(ADA, TOKEN).await.code() == "captcha_unavailable"
    })
    .await;

    app.admin.patch(json!({"captcha": {"fail_open": true}})).await.ok();
    let signed_in = app.login_with_captcha(ADA, TOKEN).await.ok();

    assert_eq!(signed_in.get("captcha_bypass_token"), None);
    let events = app.admin.events("order=desc&type=LoginAttempted,CaptchaFailed").await;
    assert_eq!(events[0]["data"]["captcha"], "failed_open");
    let failure = json!({"flow": "login", "provider": "cloudflare", "alias": "main", "cause": "provider_down", "detail": "no_connection", "failed_open": true});
    assert_eq!(events[1]["data"], failure);
}

#[tokio::test]
async fn no_junk_fails_open_even_while_the_provider_is_down() {
    let app = TestApp::behind(json!({"fail_open": true})).await;
    for kind in KINDS {
        let provider = StandIn::start(kind);
        provider.play(500, "");
        app.operator
            .patch(json!({"captcha": {"providers": [provider.provider(json!({}))]}}))
            .await
            .ok();
        let mut junk =
            vec![json!({}), json!({"offline": true}), json!("gb_bypass_x"), json!("gb_secret_x")];
        junk.extend([" ", "a\r\nb", "\u{0}", "é"].map(|value| provider.token_with(value)));
        match kind {
            "cloudflare" => junk.push("x".repeat(2049).into()),
            "hcaptcha" => junk.push("10000000-aaaa-bbbb-cccc-000000000001".into()),
            "tencent" => {
                junk.extend(["trerror_1001", "terror_1001"].map(|value| provider.token_with(value)))
            }
            _ => {}
        }
        for token in junk {
            app.login_with_captcha(ADA, token).await.refused(403, "captcha_failed");
        }
        for nothing in [json!(""), Value::Null] {
            app.login_with_captcha(ADA, nothing).await.refused(403, "captcha_required");
        }
        assert_eq!(provider.calls().len(), 0, "{kind}");
        assert_eq!(report(&app).await["state"], "unknown");
    }
}

#[tokio::test]
async fn a_hanging_provider_holds_up_no_one_else_not_even_on_the_same_account() {
    let provider = StandIn::start("cloudflare");
    let app = behind(&provider, false).await;
    let bypass = app.login_with_captcha(ADA, TOKEN).await.ok()["captcha_bypass_token"].take();
    provider.hang();

    let stuck = join_all((0..16).map(|_| app.login_with_captcha(ADA, TOKEN)));
    let meanwhile = async {
        eventually("all are waiting on it at once", async || provider.calls().len() == 17).await;
        app.login_with_captcha(ADA, bypass).await.ok();
    };
    let (stuck, ()) = tokio::join!(stuck, meanwhile);

    assert!(stuck.iter().all(|reply| reply.code() == "captcha_unavailable"));
    let attempts = app.admin.events("type=LoginAttempted").await;
    assert_eq!(attempts[1]["data"]["captcha"], "bypass_token");
}

#[tokio::test]
async fn requests_without_a_valid_captcha_lock_nothing_and_hash_nothing() {
    let provider = StandIn::start("hcaptcha");
    let app = behind(&provider, false).await;
    let before = app.hashes();

    for (status, body) in [(200, r#"{"success": false}"#), (400, ""), (500, "")] {
        provider.play(status, body);
        at_once(24, async |n| {
            let body = json!({"identifier": ADA, "secret": "a wrong password", "captcha_token": ([None, Some(TOKEN)][n % 2])});
            app.post(["login", "login", "register"][n % 3], body).await
        })
        .await;
    }

    assert_eq!(app.hashes(), before);
    assert_eq!(app.admin.get("users").await.ok()["users"][0]["lockout"]["failed_attempts"], 0);
    provider.pass();
    app.login_with_captcha(ADA, TOKEN).await.ok();
}

#[tokio::test]
async fn a_locked_account_causes_no_call() {
    let provider = StandIn::start("cloudflare");
    let app = behind(&provider, false).await;
    for _ in 0..5 {
        let guess = json!({"identifier": ADA, "secret": "wrong", "captcha_token": TOKEN});
        app.post("login", guess).await.refused(401, "invalid_credentials");
    }

    app.login_with_captcha(ADA, TOKEN).await.refused(429, "account_locked");
    app.post("login", json!({"identifier": ADA, "captcha_token": TOKEN}))
        .await
        .refused(429, "account_locked");

    assert_eq!(provider.calls().len(), 5);
}

#[tokio::test]
async fn the_built_in_captcha_stands_in_on_every_node_until_the_provider_is_back() {
    let provider = StandIn::start("cloudflare");
    let app = TestApp::behind(
        json!({"fail_open": true, "providers": [provider.provider(json!({"fallback": "altcha"}))]}),
    )
    .await;
    let refuse_all =
        || provider.play(200, json!({"success": false, "error-codes": ["invalid-input-response"]}));
    refuse_all();
    app.login_with_captcha(ADA, app.solve_captcha().await).await.refused(403, "captcha_failed");

    provider.play(503, "");
    let refusal = app.login_with_captcha(ADA, TOKEN).await.refused(403, "captcha_required");
    assert_eq!(refusal["captcha"]["provider"], "altcha");
    let (process, node) = app.serve().await;
    assert_eq!(demanded(&node).await, "altcha");
    let solution = app.solve_captcha().await;
    node.login_with_captcha(ADA, &*solution).await.ok();
    node.login_with_captcha(ADA, solution).await.refused(403, "captcha_failed");
    process.signal(nix::sys::signal::Signal::SIGKILL).await;
    app.login_with_captcha(ADA, TOKEN).await.refused(403, "captcha_required");
    let begun_in_outage = app.solve_captcha().await;

    refuse_all();
    app.advance(300);
    eventually("a probe finds it back", async || demanded(&app).await == "main").await;
    app.login_with_captcha(ADA, begun_in_outage).await.ok();
    app.login_with_captcha(ADA, app.solve_captcha().await).await.refused(403, "captcha_failed");
    assert!(provider.calls().contains(&"gatebook-probe".to_owned()));
}

#[tokio::test]
async fn another_provider_can_stand_in_and_fail_open_needs_both_down() {
    let (first, second) = (StandIn::start("cloudflare"), StandIn::start("hcaptcha"));
    let providers =
        [first.provider(json!({"fallback": "spare"})), second.provider(json!({"alias": "spare"}))];
    let app = TestApp::behind(json!({"fail_open": true, "providers": providers})).await;
    first.play(400, json!({"success": false, "error-codes": ["invalid-input-secret"]}));
    app.login_with_captcha(ADA, TOKEN).await.refused(503, "captcha_unavailable");
    assert_eq!(demanded(&app).await, "main");

    first.play(500, "");
    app.login_with_captcha(ADA, TOKEN).await.refused(403, "captcha_required");
    assert_eq!(
        (demanded(&app).await, &report(&app).await["in_use"]),
        (json!("spare"), &json!(false))
    );
    app.login_with_captcha(ADA, TOKEN).await.ok();
    second.play(200, json!({"success": false}));
    app.login_with_captcha(ADA, TOKEN).await.refused(403, "captcha_failed");
    second.play(500, "");
    app.login_with_captcha(ADA, TOKEN).await.ok();

    first.pass();
    app.login_with_captcha(ADA, TOKEN).await.ok();
    assert_eq!(demanded(&app).await, "main");
    let accepted = app.admin.events("outcome=accepted").await;
    assert_eq!(column(&accepted, "/data/captcha"), ["solved", "failed_open", "solved"]);
}

#[tokio::test]
async fn an_admin_sees_why_a_provider_fails_and_a_repair_clears_it() {
    let provider = StandIn::start("cloudflare");
    let app = behind(&provider, false).await;
    let codes = |code| json!({"success": false, "error-codes": [code]});
    for (status, body, state, error) in [
        (200, provider.good_reply(), "working", Value::Null),
        (200, codes("invalid-input-response"), "working", Value::Null),
        (502, Value::Null, "down", json!("http_502")),
        (400, codes("invalid-input-secret"), "misconfigured", json!("invalid-input-secret")),
        (200, codes("invalid-input-response"), "misconfigured", json!("invalid-input-secret")),
    ] {
        provider.play(status, body);
        app.login_with_captcha(ADA, TOKEN).await;
        let report = report(&app).await;
        assert_eq!((&report["state"], &report["last_error"]["detail"]), (&json!(state), &error));
    }

    let repaired =
        json!({"type": "cloudflare", "alias": "main", "site_key": "a", "secret_key": "b"});
    app.admin.patch(json!({"captcha": {"providers": [repaired]}})).await.ok();
    assert_eq!(report(&app).await["state"], "unknown");
}

#[tokio::test]
async fn an_error_that_a_long_token_provokes_is_no_outage() {
    let provider = StandIn::start("hcaptcha");
    let app = behind(&provider, true).await;

    app.login_with_captcha(ADA, "&".repeat(30_000)).await.refused(403, "captcha_failed");

    assert_eq!(provider.calls()[1], "gatebook-probe");
}

#[tokio::test]
async fn a_signup_flow_whose_name_was_taken_hashes_nothing() {
    let app = TestApp::new().await;
    let flow_token =
        app.post("register", json!({"identifier": ADA})).await.body["flow_token"].take();
    app.register(ADA).await;
    let before = app.hashes();

    app.post("flow", json!({"flow_token": flow_token, "secret": PASSWORD}))
        .await
        .refused(409, "identifier_taken");

    assert_eq!(app.hashes(), before);
}
