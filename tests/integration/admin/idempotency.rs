//! `Idempotency-Key`.

use futures_util::future::join_all;

use crate::kit::*;

#[tokio::test]
async fn a_repeat_gets_the_same_answer_and_makes_nothing_more_on_any_node() {
    let app = TestApp::new().await;
    let (_process, other) = app.serve().await;
    for (path, body, event) in [
        ("users", json!({"identifier": ADA, "secret": PASSWORD}), "UserRegistered"),
        ("keys", json!({"role": "app", "name": "shop"}), "ApiKeyCreated"),
        ("ip-blocks", json!({"ip_address": "203.0.113.0/24"}), "IpBlocked"),
        ("ip-allowlist", json!({"ip_address": "198.51.100.0/24"}), "IpAllowlisted"),
        ("/v1/tenants", json!({"name": "shop"}), "TenantCreated"),
    ] {
        let count = async || {
            app.number(&format!(
                "SELECT count(*) FROM events WHERE position('\"{event}\"' IN leaf) > 0"
            ))
            .await
        };
        let (before, caller) = (count().await, app.operator.with_header("idempotency-key", path));
        let callers = [caller.at_node(&other), caller];
        let answers =
            join_all((0..8).map(|index| callers[index % 2].post(path, body.clone()))).await;

        assert!(
            answers.iter().all(|it| (it.status, &it.body) == (201, &answers[0].body)),
            "{answers:?}"
        );
        assert_eq!(count().await, before + 1, "{path}");
    }
}

#[tokio::test]
async fn a_key_belongs_to_one_caller_and_one_request_for_a_day() {
    let app = TestApp::new().await;
    let (admin, body) =
        (app.admin.with_header("idempotency-key", "1"), json!({"role": "auditor", "name": "a"}));
    let first = admin.post("keys", body.clone()).await.ok();
    app.with_key(&text(&first["key"])).get("events").await.ok();
    assert!(!holds(&app.dump().await, text(&first["key"]).as_bytes()));

    admin
        .post("keys", json!({"role": "admin", "name": "a"}))
        .await
        .refused(422, "idempotency_key_reused");
    admin
        .post("users", json!({"identifier": ADA, "secret": PASSWORD}))
        .await
        .refused(422, "idempotency_key_reused");
    assert_ne!(
        app.operator.with_header("idempotency-key", "1").post("keys", body.clone()).await.ok()["key"],
        first["key"]
    );
    app.admin
        .with_header("idempotency-key", "a b")
        .post("keys", body.clone())
        .await
        .refused(400, "invalid_request");

    app.admin.delete(&format!("keys/{}", text(&first["id"]))).await.ok();
    admin.post("keys", body.clone()).await.refused(404, "not_found");
    app.advance(24 * 3600);
    eventually("the receipt has gone", async || {
        admin.post("keys", body.clone()).await.status == 201
    })
    .await;
}

#[tokio::test]
async fn a_repeated_registration_is_a_login_with_its_lockout() {
    let app = TestApp::with(no_captcha()).await;
    let client = app.with_header("idempotency-key", "1");
    let register =
        async |secret| client.post("register", json!({"identifier": ADA, "secret": secret})).await;

    let users: Vec<_> = join_all([PASSWORD; 4].map(register))
        .await
        .into_iter()
        .map(|it| it.ok()["user"].take())
        .collect();
    assert!(users.iter().all(|user| *user == users[0]));
    assert_eq!(app.admin.events("type=UserRegistered").await.len(), 1);
    client
        .post("register", json!({"identifier": "grace", "secret": PASSWORD}))
        .await
        .refused(422, "idempotency_key_reused");
    app.post("register", json!({"identifier": ADA, "secret": PASSWORD}))
        .await
        .refused(409, "identifier_taken");
    assert_eq!(
        at_once(8, async |_| register("a guess").await).await,
        counts([("account_locked", 3), ("invalid_credentials", 5)])
    );
}
