//! Searching the history.

use crate::kit::*;

/// Four attempts, a day apart.
async fn attempts(app: &TestApp) -> (User, Vec<Value>) {
    let ada = app.register(ADA).await;
    let tries = [
        (ADA, PASSWORD, "203.0.113.7"),
        (ADA, "wrong", "203.0.113.200"),
        ("nobody", "wrong", "203.0.114.7"),
        (ADA, PASSWORD, "2001:db8::7"),
    ];
    for (identifier, secret, ip) in tries {
        app.advance(86_400);
        app.admin
            .post(
                "login",
                json!({"identifier": identifier, "secret": secret, "context": {"ip": ip}}),
            )
            .await;
    }
    (ada, app.admin.events("type=LoginAttempted").await)
}

#[tokio::test]
async fn each_filter_finds_exactly_its_events() {
    let app = TestApp::new().await;
    let (ada, all) = attempts(&app).await;
    let second = text(&all[1]["time"]);
    let elsewhere = chrono::DateTime::parse_from_rfc3339(&second)
        .unwrap()
        .with_timezone(&chrono::FixedOffset::east_opt(46_800).unwrap());
    let cases: [(String, &[usize]); 14] = [
        (format!("user_id={}", ada.id), &[0, 1, 3]),
        ("identifier=ADA@example.com".into(), &[0, 1, 3]),
        ("identifier=nobody".into(), &[2]),
        ("outcome=wrong_secret".into(), &[1]),
        ("ip=203.0.113.7".into(), &[0]),
        ("ip=203.0.113.0/24".into(), &[0, 1]),
        ("ip=0.0.0.0/0".into(), &[0, 1, 2]),
        ("ip=2001:db8::/32".into(), &[3]),
        ("ip=203.0.113.0/24&outcome=accepted".into(), &[0]),
        (format!("from={second}"), &[1, 2, 3]),
        (format!("from={}", elsewhere.to_rfc3339()), &[1, 2, 3]),
        (format!("to={second}"), &[0]),
        (format!("from={0}&to={0}", &second[..10]), &[1]),
        ("order=desc&limit=1".into(), &[3, 2, 1, 0]),
    ];
    for (query, expected) in cases {
        let expected: Vec<_> = expected.iter().map(|index| all[*index].clone()).collect();
        assert_eq!(
            app.admin.events(&format!("type=LoginAttempted&{query}")).await,
            expected,
            "{query}"
        );
    }
}

#[tokio::test]
async fn pages_of_any_size_hold_each_event_once() {
    let app = TestApp::new().await;
    attempts(&app).await;
    for filter in ["", "type=SessionStarted,LoginAttempted"] {
        let whole = app.admin.events(&format!("{filter}&limit=1000")).await;
        // Each new way of reading is recorded, after the events that are compared.
        let assert_whole = |read: Vec<Value>| {
            let (compared, later) = read.split_at(whole.len());
            assert_eq!(compared, whole);
            assert!(later.iter().all(|event| event["type"] == "HistorySearched"));
        };
        for limit in [1, 2, whole.len() - 1, whole.len()] {
            assert_whole(app.admin.events(&format!("{filter}&limit={limit}")).await);
            let backwards = app.admin.events(&format!("{filter}&limit={limit}&order=desc")).await;
            assert_whole(backwards.into_iter().rev().collect());
        }
        let whole = app.admin.events(&format!("{filter}&limit=1000")).await;
        let full_page = app.admin.get(&format!("events?{filter}&limit={}", whole.len())).await.ok();
        assert_eq!(full_page["next_cursor"], Value::Null);
    }
}

#[tokio::test]
async fn an_event_has_its_documented_form() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let refusal = app.with_header("user-agent", "Difference Engine").login(ADA, "wrong").await.body;

    let event = app.admin.events("outcome=wrong_secret").await.remove(0);

    let counter = json!({"kind": "password", "failed_attempts": 1, "locks": 0, "forget_at": app.now() + 86_400});
    let expected = json!({
        "position": 6, "id": event["id"], "type": "LoginAttempted", "version": 1, "time": app.now(),
        "tenant": app.tenant, "user_id": ada.id, "actor": {"kind": "anonymous"}, "request_id": refusal["request_id"],
        "data": {"flow": "login", "method": "password", "outcome": "wrong_secret", "counter": counter},
        "personal": {"identifier": ADA, "ip": "127.0.0.1", "user_agent": "Difference Engine"},
    });
    assert_eq!(event, expected);
}

#[tokio::test]
async fn users_are_listed_in_pages_and_found_by_name() {
    let app = TestApp::new().await;
    let (ada, grace) = (app.register(ADA).await, app.register("grace").await);

    let first = app.admin.get("users?limit=1").await.ok();
    let second =
        app.admin.get(&format!("users?limit=1&cursor={}", text(&first["next_cursor"]))).await.ok();

    assert_eq!(
        (&first["users"][0]["id"], &second["users"][0]["id"]),
        (&json!(ada.id), &json!(grace.id))
    );
    assert_eq!(app.admin.get("users?identifier=Grace").await.ok(), second);
    assert_eq!(app.admin.get("users?identifier=nobody").await.ok()["users"], json!([]));
}

#[tokio::test]
async fn either_of_a_users_names_finds_the_attempts_under_both() {
    let app = TestApp::new().await;
    app.post("register", json!({"identifier": ADA, "username": "ada", "secret": PASSWORD}))
        .await
        .ok();
    for name in [ADA, "ada", "grace"] {
        app.login(name, "wrong").await;
    }
    for name in [ADA, "ada"] {
        let attempts = app.admin.events(&format!("type=LoginAttempted&identifier={name}")).await;
        assert_eq!(column(&attempts, "/personal/identifier"), [ADA, "ada"]);
    }
}
