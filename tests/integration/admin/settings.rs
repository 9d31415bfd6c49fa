//! Settings that change while Gatebook runs.

use std::fs;

use crate::kit::{
    process::{fails, gatebook, succeeds},
    stand_in::{APP_SECRET, SECRET, SECRET_ID, SITE_KEY, TOKEN},
    *,
};

fn providers(list: impl Into<Value>) -> Value {
    json!({"captcha": {"providers": list.into()}})
}

#[track_caller]
fn faults(reply: Reply) -> String {
    column(reply.refused(422, "invalid_settings")["errors"].as_array().unwrap(), "/path").join(" ")
}

#[tokio::test]
async fn each_layer_overrides_the_one_below_and_a_null_gives_way_again() {
    let app = TestApp::new().await;
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(
        &file,
        format!("tenants:\n  {}:\n    mfa: {{totp_max_attempts: 7, issuer: Acme}}\n", app.tenant),
    )
    .unwrap();
    let shown = async |key: &str| {
        let settings = app.admin.get("settings").await.ok();
        json!([settings["config"]["mfa"][key], settings["sources"][format!("mfa.{key}")]])
    };

    app.serve_with(|it| _ = it.arg("--config").arg(file.path()).env("TOTP_MAX_ATTEMPTS", "8"))
        .await;
    app.admin.patch(json!({"mfa": {"totp_max_attempts": 9}})).await.ok();

    assert_eq!(shown("backup_codes").await, json!([10, "default"]));
    assert_eq!(shown("issuer").await, json!(["Acme", "file"]));
    assert_eq!(shown("totp_max_attempts").await, json!([9, "runtime"]));
    app.admin.patch(json!({"mfa": {"totp_max_attempts": null}})).await.ok();
    assert_eq!(shown("totp_max_attempts").await, json!([8, "environment"]));
    app.serve().await;
    assert_eq!(shown("totp_max_attempts").await, json!([7, "file"]));
}

#[tokio::test]
async fn a_change_is_in_force_on_another_node_a_second_later() {
    let app = TestApp::behind(json!({})).await;
    let node = app.twin().await;
    node.login(ADA, PASSWORD).await.ok();

    app.admin.patch(json!({"captcha": {"mode": "always"}})).await.ok();
    app.login(ADA, PASSWORD).await.refused(403, "captcha_required");
    node.advance(1);

    node.login(ADA, PASSWORD).await.refused(403, "captcha_required");
}

#[tokio::test]
async fn a_change_records_who_why_and_what_and_no_change_records_nothing() {
    let app = TestApp::with(json!({"lockout": {"threshold": 4}})).await;
    for _ in 0..2 {
        app.admin.patch_because(json!({"lockout": {"threshold": 3}}), Some("an attack")).await.ok();
    }

    let changes = app.admin.events("type=SettingsChanged").await;
    assert_eq!(changes.len(), 2);
    assert_eq!(
        changes[1]["data"],
        json!({"layer": "runtime", "changes": [{"path": "lockout.threshold", "old": 4, "new": 3}]})
    );
    assert_eq!(
        (&changes[1]["actor"]["role"], &changes[1]["personal"]["reason"]),
        (&json!("admin"), &json!("an attack"))
    );
}

#[tokio::test]
async fn patches_at_once_on_two_nodes_all_take_effect() {
    let app = TestApp::new().await;
    let (_process, node) = app.serve().await;
    let (admins, keys) = (
        [app.admin.clone(), app.admin.at_node(&node)],
        ["threshold", "duration", "max_duration", "window"],
    );

    at_once(4, async |n| admins[n % 2].patch(json!({"lockout": {keys[n]: 77}})).await).await;

    let lockout = app.admin.get("settings").await.ok()["config"]["lockout"].take();
    assert!(keys.iter().all(|key| lockout[key] == 77));
}

#[tokio::test]
async fn an_entry_keeps_the_secret_and_url_that_it_leaves_out_or_sends_back() {
    let provider = StandIn::start("cloudflare");
    let app = TestApp::behind(
        json!({"providers": [provider.provider(json!({"secret_key": "outdated"}))]}),
    )
    .await;
    let entry = json!({"type": "cloudflare", "alias": "main", "site_key": SITE_KEY});
    let mut repaired = entry.clone();
    repaired["secret_key"] = SECRET.into();

    app.admin.patch(providers([repaired])).await.ok();
    let rotation =
        json!([{"path": "captcha.providers[0].secret_key", "old": "[secret]", "new": "[secret]"}]);
    assert_eq!(app.admin.events("order=desc").await[0]["data"]["changes"], rotation);
    let shown = app.admin.patch(providers([entry])).await.ok()["config"].take();
    assert_eq!(shown["captcha"]["providers"][0]["secret_key"], "[secret]");
    app.admin.patch(shown).await.ok();

    app.login_with_captcha(ADA, TOKEN).await.ok();
    for other in [
        json!({"type": "hcaptcha", "alias": "main", "site_key": "k"}),
        json!({"type": "cloudflare", "site_key": "k", "secret_key": "[secret]"}),
    ] {
        assert_eq!(
            faults(app.admin.patch(providers([other])).await),
            "captcha.providers[0].secret_key"
        );
    }
}

#[tokio::test]
async fn only_an_operator_changes_an_address_that_the_server_calls() {
    let (provider, elsewhere) = (StandIn::start("cloudflare"), StandIn::start("cloudflare"));
    let app = TestApp::behind(json!({"providers": [provider.provider(json!({}))]})).await;
    let moved = providers([elsewhere.provider(json!({}))]);

    for patch in [
        moved.clone(),
        providers([provider.provider(json!({"alias": "new"}))]),
        providers([provider.provider(json!({"verify_url": null}))]),
        json!({"breach_check": {"url": elsewhere.url}}),
    ] {
        app.admin.patch(patch).await.refused(403, "forbidden");
    }
    let smuggled =
        json!({"type": "arkose", "site_key": "a", "secret_key": "b", "company": "127.0.0.1/x"});
    assert_eq!(
        faults(app.admin.patch(providers([smuggled])).await),
        "captcha.providers[0].company"
    );

    app.operator.patch(moved).await.ok();
    app.login_with_captcha(ADA, TOKEN).await.ok();
    assert_eq!((provider.calls().len(), elsewhere.calls().len()), (0, 1));
}

#[tokio::test]
async fn settings_that_cannot_work_are_refused_with_their_paths() {
    let app = TestApp::new().await;
    let with = |field: &str, value: Value| json!({"type": "hcaptcha", "site_key": "a", "secret_key": "b", field: value});
    for (field, value) in [
        ("secret_key", Value::Null),
        ("secret_key", json!("pasted with a space ")),
        ("site_key", json!("b")),
        ("secret_id", json!("c")),
        ("fallback", json!("missing")),
        ("fallback", json!("hcaptcha")),
        ("threshold", json!(50)),
        ("hostnames", json!(["https://example.com"])),
        ("verify_url", json!("file:///etc/passwd")),
        ("alias", json!("a b")),
        ("type", json!("turnstile")),
        ("sitekey", json!("a")),
    ] {
        let reply = app.operator.patch(providers([with(field, value)])).await;
        assert_eq!(faults(reply), format!("captcha.providers[0].{field}"));
    }
    let twice = providers([with("alias", json!("x")), with("alias", json!("x"))]);
    assert_eq!(faults(app.admin.patch(twice).await), "captcha.providers[1].alias");
    assert_eq!(
        faults(app.admin.patch(json!({"captcha": {"enabeld": null}})).await),
        "captcha.enabeld"
    );
    assert_eq!(faults(app.admin.patch(json!({"captcha.mode": null})).await), "captcha.mode");
    assert_eq!(
        faults(app.admin.patch(json!({"demo_login": {"reason": "mine"}})).await),
        "demo_login"
    );
    assert_eq!(faults(app.admin.patch(providers([json!(7)])).await), "captcha.providers[0]");
    assert_eq!(faults(app.admin.patch(json!({"captcha": "off"})).await), "captcha");
    assert_eq!(app.admin.events("type=SettingsChanged").await.len(), 1);
}

#[tokio::test]
async fn the_emergency_switch_needs_a_reason_and_the_rate_limit() {
    let app = TestApp::behind(json!({"mode": "always"})).await;
    let (off, limit) =
        (json!({"captcha": {"enabled": false}}), |on: bool| json!({"rate_limit": {"enabled": on}}));
    app.admin.patch(limit(false)).await.ok();
    assert_eq!(
        faults(app.admin.patch_because(off.clone(), Some(" ")).await),
        "reason rate_limit.enabled"
    );

    app.admin.patch(limit(true)).await.ok();
    app.admin.patch_because(off, Some("the provider is down")).await.ok();

    app.login(ADA, PASSWORD).await.ok();
    assert_eq!(faults(app.admin.patch(limit(false)).await), "rate_limit.enabled");
}

#[tokio::test]
async fn serve_refuses_public_test_keys_unless_told_otherwise() {
    let (app, provider) = (TestApp::behind(json!({})).await, StandIn::start("cloudflare"));
    let (site_key, secret) = ("1x00000000000000000000AA", "1x0000000000000000000000000000000AA");
    let patch = providers([provider.provider(json!({"secret_key": secret}))]);
    assert_eq!(faults(app.operator.patch(patch.clone()).await), "captcha.providers[0].secret_key");
    let mut serve = app.command(&["serve", "--listen", "127.0.0.1:0"]);
    serve.env("CAPTCHA_SITE_KEY", site_key).env("CAPTCHA_SECRET_KEY", secret);
    assert!(fails(serve).await.contains("public test key"));

    let (_process, lenient) = app.serve_with(|it| _ = it.arg("--allow-test-keys")).await;
    app.operator.at_node(&lenient).patch(patch).await.ok();

    app.admin.login_with_captcha(ADA, TOKEN).await.refused(503, "captcha_unavailable");
    assert_eq!(provider.calls().len(), 0);
}

#[tokio::test]
async fn no_provider_secret_or_token_is_in_an_answer_a_log_a_message_or_a_dump() {
    let provider = StandIn::start("tencent");
    let app = TestApp::builder().broker(&broker_url().await).start().await;
    let mut consumer = Consumer::of_tenant(&app.tenant).await;
    let ada = app.register(ADA).await;
    let (mut process, node) = app.serve_with(|it| _ = it.env("GATEBOOK_LOG", "debug")).await;
    let (operator, ticket) = (app.operator.at_node(&node), "a-ticket-in-plain-words");
    let api_secret =
        text(&ada.session.at_node(&node).post("me/api-secret", json!({})).await.ok()["api_secret"]);

    let mut answers = vec![
        operator.patch(providers([provider.provider(json!({"threshold": SECRET}))])).await,
        operator
            .patch(providers([provider
                .provider(json!({"verify_url": format!("{}?key={APP_SECRET}", provider.url)}))]))
            .await,
        operator.patch(providers([provider.provider(json!({}))])).await,
    ];
    let bypass = text(
        &node.login_with_captcha(ADA, provider.token_with(ticket)).await.ok()["captcha_bypass_token"],
    );
    for echo in [ticket, SECRET, APP_SECRET, SECRET_ID] {
        provider.play(200, json!({"Response": {"Error": {"Code": format!("AuthFailure.{echo}"), "Message": echo}}}));
        answers.push(node.login_with_captcha(ADA, provider.token_with(ticket)).await);
        answers.push(operator.get("captcha/providers").await);
    }
    for token in [&bypass, &api_secret] {
        answers.push(node.login_with_captcha(ADA, &**token).await);
    }
    let last = operator.get("settings").await;
    process.wait_for(last.headers["x-request-id"].to_str().unwrap()).await;

    let history = app.admin.events("").await;
    let messages = consumer.through(history.last().unwrap()).await;
    let seen = format!("{answers:?} {last:?} {history:?} {messages:?} {}", process.output());
    let dump = app.dump().await;
    assert!(seen.contains("bad_configuration") && holds(&dump, SITE_KEY.as_bytes()));
    for secret in [SECRET, APP_SECRET, SECRET_ID, ticket, &bypass, &api_secret] {
        assert!(!seen.contains(secret) && !holds(&dump, secret.as_bytes()), "{secret}");
    }
}

#[tokio::test]
async fn the_example_is_valid_and_the_published_schema_is_current() {
    let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples");
    let checked =
        succeeds(gatebook(&["config", "check", &format!("{examples}/gatebook.yaml")])).await;
    assert!(checked.contains("Tenants: ciam, iam"));

    let published = fs::read_to_string(format!("{examples}/gatebook.schema.json")).unwrap();
    assert!(
        succeeds(gatebook(&["config", "schema"])).await == published,
        "write `gatebook config schema` to it"
    );
}

#[tokio::test]
async fn a_tenants_own_settings_cannot_keep_a_node_from_starting() {
    let app = TestApp::new().await;
    let file = tempfile::NamedTempFile::new().unwrap();
    let serve_with_alias = async |alias: &str| {
        let provider = json!({"type": "cloudflare", "alias": alias, "site_key": "a", "secret_key": "b", "hostnames": ["example.org"]});
        fs::write(&file, json!({"tenants": {&app.tenant: providers([provider])}}).to_string())
            .unwrap();
        app.serve_with(|it| _ = it.arg("--config").arg(file.path())).await.0
    };
    serve_with_alias("main").await;
    app.serve_with(|it| _ = it.envs([("CAPTCHA_SITE_KEY", "c"), ("CAPTCHA_SECRET_KEY", "d")]))
        .await;
    let provider = app.admin.get("settings").await.ok()["config"]["captcha"]["providers"][0].take();
    assert_eq!(
        (&provider["site_key"], &provider["hostnames"][0]),
        (&json!("c"), &json!("example.org"))
    );
    app.admin.patch(providers([provider])).await.ok();

    assert!(serve_with_alias("renamed").await.output().contains("keeps its earlier settings"));
}

#[tokio::test]
async fn auditors_see_an_allow_list_and_nobody_sees_a_urls_query() {
    let app = TestApp::new().await;
    let patch = json!({"captcha": {"ip_allowlist": ["0.0.0.0/0"]}, "breach_check": {"url": "http://127.0.0.1/range?key=hunter2"}});
    let shown = app.operator.patch(patch).await.ok();
    app.admin.patch(shown["config"].clone()).await.ok();

    let changes = app.admin.events("type=SettingsChanged").await;
    assert_eq!(
        changes[1]["personal"]["changes"],
        json!([{"path": "captcha.ip_allowlist", "old": null, "new": ["0.0.0.0/0"]}])
    );
    assert!(!format!("{shown} {changes:?}").contains("hunter2"));
    app.operator
        .patch(json!({"breach_check": {"url": "http://127.0.0.1/moved?[secret]"}}))
        .await
        .refused(422, "invalid_settings");
}
