//! Bad input gets a 4xx that names the field.

use reqwest::Method;

use crate::kit::*;

#[track_caller]
fn names(reply: Reply, field: &str) {
    let problem = reply.refused(400, "invalid_request");
    assert_eq!(problem["errors"][0]["path"], field, "{problem}");
    assert!(text(&problem["detail"]).contains(field));
}

async fn send(api: &Api, content_type: &str, body: impl Into<Vec<u8>>) -> Reply {
    Reply::to(
        api.request(Method::POST, "login").header("content-type", content_type).body(body.into()),
    )
    .await
}

#[tokio::test]
async fn a_wrong_field_in_a_body_is_named() {
    let app = TestApp::new().await;
    let (user, long) = (format!("users/{}/disable", app.register(ADA).await.id), "x".repeat(2000));
    let cases = [
        ("login", json!({"identifier": 7}), "identifier"),
        ("login", json!({"identifier": ""}), "identifier"),
        ("login", json!({"identifier": "a\u{0}b"}), "identifier"),
        ("login", json!({"identifier": long}), "identifier"),
        ("login", json!({"secret": "x"}), "identifier"),
        ("login", json!({"identifier": ADA, "secret": {"$ne": ""}}), "secret"),
        ("login", json!({"identifier": ADA, "secret": long}), "secret"),
        ("login", json!({"identifier": ADA, "password": "x"}), "password"),
        ("login", json!({"identifier": ADA, "method": "guess"}), "method"),
        ("login", json!({"identifier": ADA, "code": 123_456}), "code"),
        ("login", json!({"identifier": ADA, "captcha_token": 1}), "captcha_token"),
        ("login", json!({"identifier": ADA, "captcha_token": long.repeat(20)}), "captcha_token"),
        ("login", json!({"identifier": ADA, "flow": "other"}), "flow"),
        ("login", json!({"context": {"ip": "203.0.113"}}), "context.ip"),
        ("login", json!({"context": {"country": "Narnia"}}), "context.country"),
        ("login", json!({"context": {"address": ""}}), "context.address"),
        ("login", json!({"context": []}), "context"),
        ("flow", json!({}), "flow_token"),
        ("register", json!({"identifier": "a@b@c", "secret": PASSWORD}), "identifier"),
        ("register", json!({"identifier": "b@example.com", "username": "a b"}), "username"),
        ("keys", json!({"role": "king", "name": "x"}), "role"),
        ("keys", json!({"role": "app"}), "name"),
        ("keys", json!({"role": "app", "name": long}), "name"),
        ("users", json!({"identifier": "grace"}), "secret"),
        ("users/7/unlock", json!({}), "id"),
        (&user, json!({"reason": "\u{0}"}), "reason"),
        ("/v1/tenants", json!({"name": "No Spaces"}), "name"),
        ("/v1/tenants", json!({"name": "_system"}), "name"),
        ("/v1/tenants", json!({"name": "x", "config": []}), "config"),
    ];
    for (path, body, field) in cases {
        names(app.operator.post(path, body).await, field);
    }
    assert_eq!(app.outcomes().await, []);
    let slip = app.post("login", json!({"password": PASSWORD})).await.body;
    assert!(text(&slip["detail"]).contains("the nearest is `secret`"));
}

#[tokio::test]
async fn a_wrong_parameter_in_a_query_is_named() {
    let app = TestApp::new().await;
    let queries = "limit=0 limit=1001 limit=ten order=up cursor=x cursor=-1 type=Nothing outcome=fine \
        ip=203.0.113.0/33 user_id=7 from=yesterday from=-99999-1-1 to=2026-13-01 identifier=%00 colour=red limit=1&limit=2";
    for query in queries.split_whitespace() {
        names(app.admin.get(&format!("events?{query}")).await, query.split_once('=').unwrap().0);
    }
    names(app.post("login?secret=x", json!({})).await, "secret");
}

#[tokio::test]
async fn a_body_that_is_not_a_json_object_is_refused() {
    let app = TestApp::new().await;
    let deep = format!(r#"{{"captcha_token": {}{}}}"#, "[".repeat(5000), "]".repeat(5000));
    let bodies: [&[u8]; 7] = [
        b"{",
        b"[]",
        b"null",
        b"{} {}",
        b"{\"secret\": \"\xff\"}",
        b"\xff\xfe{\0}\0",
        deep.as_bytes(),
    ];
    for body in bodies {
        send(&app, "application/json", body).await.refused(400, "invalid_request");
    }
    names(send(&app, "application/json", r#"{"secret": "a", "secret": "b"}"#).await, "secret");
    let form = send(&app, "application/x-www-form-urlencoded", "identifier=ada").await;
    assert!(text(&form.refused(400, "invalid_request")["detail"]).contains("Content-Type"));
    send(&app, "application/json", vec![b' '; 65_537]).await.refused(413, "too_large");
    send(&app, "Application/JSON; charset=utf-8", "\u{feff}{}").await.refused(401, "step_required");
}

#[tokio::test]
async fn what_does_not_exist_is_a_404() {
    let app = TestApp::new().await;
    let session = app.register(ADA).await.session.get("session").await.ok();
    app.get("/nowhere").await.refused(404, "not_found");
    for tenant in ["missing", "_system", "%00"] {
        app.at_tenant(tenant).login(ADA, PASSWORD).await.refused(404, "not_found");
    }
    // Ids of streams that are not users.
    for id in [text(&session["session"]["id"]), uuid::Uuid::nil().to_string()] {
        app.admin.get(&format!("users/{id}")).await.refused(404, "not_found");
        app.admin.post(&format!("users/{id}/disable"), json!({})).await.refused(404, "not_found");
    }
}

#[tokio::test]
async fn settings_that_cannot_work_make_no_tenant() {
    let app = TestApp::new().await;
    let config = json!({"lockout": {"treshold": 3, "duration": 0}, "session": {"lifetime": "1d"}});

    let problem = app.operator.post("/v1/tenants", json!({"name": "new", "config": config})).await;

    let faults = problem.refused(422, "invalid_settings")["errors"].take();
    let paths = column(faults.as_array().unwrap(), "/path");
    assert_eq!(paths, ["lockout.treshold", "session.lifetime", "lockout.duration"]);
    app.operator.post("/v1/tenants", json!({"name": "new"})).await.ok();
    app.operator.post("/v1/tenants", json!({"name": "new"})).await.refused(409, "identifier_taken");
}

#[tokio::test]
async fn passwords_are_normalised_but_never_trimmed_or_cut() {
    let app = TestApp::with(no_captcha()).await;
    let register = async |secret: &str| {
        app.post("register", json!({"identifier": ADA, "secret": secret})).await
    };
    assert_eq!(
        register("fourteen chars").await.refused(422, "password_rejected")["reason"],
        "too_short"
    );
    assert_eq!(
        register(&"é".repeat(257)).await.refused(422, "password_rejected")["reason"],
        "too_long"
    );

    register(&format!("{} ", "é".repeat(255))).await.ok();

    app.login(ADA, &format!("{} ", "e\u{301}".repeat(255))).await.ok();
    app.login(ADA, &"é".repeat(255)).await.refused(401, "invalid_credentials");
}
