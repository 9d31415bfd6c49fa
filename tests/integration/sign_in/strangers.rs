//! Signing in tells a stranger nothing about which accounts exist.

use std::time::Duration;

use tokio::time::Instant;

use crate::kit::*;

/// All that a stranger can observe, apart from what differs between any two requests.
async fn observe(app: &TestApp, body: Value) -> (u16, Vec<String>, Value, u64) {
    let before = app.hashes();
    let Reply { status, headers, mut body } = app.post("login", body).await;
    for random in ["request_id", "flow_token"] {
        body.get_mut(random).map(Value::take);
    }
    let headers =
        headers.iter().filter(|(name, _)| !["date", "x-request-id"].contains(&name.as_str()));
    let mut headers: Vec<_> = headers.map(|header| format!("{header:?}")).collect();
    headers.sort();
    (status, headers, body, app.hashes() - before)
}

#[tokio::test]
async fn an_unknown_name_and_a_real_one_get_the_same_answers_for_the_same_hashes() {
    let app = TestApp::new().await;
    app.register(ADA).await.enrol(&app).await;

    // Each try: the password, whether a captcha is solved, the seconds before it; its status and hashes.
    let (guess, none) = (Some("wrong"), None);
    let tries = [
        (none, false, 0, 401, 0),
        (guess, false, 0, 401, 1),
        (guess, false, 0, 401, 1),
        (guess, false, 0, 403, 0),
        (none, false, 0, 403, 0),
        (guess, true, 0, 401, 1),
        (guess, true, 0, 401, 1),
        (guess, true, 0, 401, 1),
        (guess, false, 0, 429, 0),
        (none, false, 100, 429, 0),
        (guess, false, 800, 401, 1),
    ];
    for (secret, solved, wait, status, hashes) in tries {
        app.advance(wait);
        let mut seen = Vec::new();
        for name in [ADA, "nobody@example.com"] {
            let token = if solved { Some(app.solve_captcha().await) } else { None };
            seen.push(
                observe(
                    &app,
                    json!({"identifier": name, "secret": secret, "captcha_token": token}),
                )
                .await,
            );
        }
        assert_eq!(seen[0], seen[1]);
        assert_eq!((seen[0].0, seen[0].3), (status, hashes));
    }
}

#[tokio::test]
async fn every_lookup_of_a_name_is_padded_to_2_ms_whether_or_not_it_has_an_account() {
    let settings = json!({"captcha": {"mode": "never"}, "registration": {"verify_email": true}});
    let app = TestApp::with(settings).await;
    app.admin.post("users", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    for (route, secret) in
        [("login", Some("wrong")), ("login", None), ("recover", None), ("register", Some(PASSWORD))]
    {
        let mut waits = Vec::new();
        for name in [ADA, "nobody@example.com"] {
            app.clock.deadlines.lock().clear();
            let asked_at = Instant::now();
            app.post(route, json!({"identifier": name, "secret": secret})).await;
            let deadlines = app.clock.deadlines.lock();
            assert!(deadlines.iter().all(|it| *it >= asked_at + Duration::from_millis(2)));
            waits.push(deadlines.len());
        }
        assert!(waits[0] > 0 && waits[0] == waits[1], "{route}: {waits:?}");
    }
}

#[tokio::test]
async fn parallel_guesses_at_an_unknown_name_meet_the_same_exact_lock() {
    let app = TestApp::with(no_captcha()).await;
    let other = app.twin().await;

    let answers = at_once(40, async |n| [&app, &other][n % 2].login("nobody", "wrong").await).await;

    assert_eq!(answers, counts([("account_locked", 35), ("invalid_credentials", 5)]));
    assert_eq!(app.outcomes().await, counts([("locked", 35), ("unknown_identifier", 5)]));
}

#[tokio::test]
async fn a_disabled_account_looks_like_an_unknown_one_even_with_its_password() {
    let app = TestApp::with(no_captcha()).await;
    let ada = app.register(ADA).await;
    app.admin.post(&format!("users/{}/disable", ada.id), json!({})).await.ok();

    for _ in 0..6 {
        let disabled = observe(&app, json!({"identifier": ADA, "secret": PASSWORD})).await;
        assert_eq!(
            disabled,
            observe(&app, json!({"identifier": "nobody", "secret": PASSWORD})).await
        );
    }
    assert_eq!(
        app.outcomes().await,
        counts([("disabled", 5), ("locked", 2), ("unknown_identifier", 5)])
    );
}

#[tokio::test]
async fn guesses_at_a_free_name_do_not_lock_out_the_person_who_takes_it() {
    let app = TestApp::with(no_captcha()).await;
    at_once(6, async |_| app.login(ADA, "wrong").await).await;

    app.register(ADA).await;

    app.login(ADA, PASSWORD).await.ok();
}
