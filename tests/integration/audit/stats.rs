//! Statistics.

use crate::kit::*;

#[tokio::test]
async fn each_figure_counts_what_the_manual_says() {
    let app =
        TestApp::guarded(json!({"lockout": {"threshold": 3}, "ip_blocking": {"threshold": 4}}))
            .await;
    let (home, elsewhere, backend) = ("192.0.2.1", "203.0.113.7", &app.admin);
    app.register("grace").await;
    for secret in ["wrong", "wrong", PASSWORD] {
        backend.login_from(home, json!({"secret": secret})).await;
    }
    for _ in 0..2 {
        backend.login_from(home, json!({"captcha_token": app.solve_captcha().await})).await.ok();
    }
    for token in
        [Value::Null, Value::Null, "junk".into(), app.solve_captcha().await.into(), Value::Null]
    {
        backend
            .login_from(
                elsewhere,
                json!({"identifier": "nobody", "secret": "wrong", "captcha_token": token}),
            )
            .await;
    }
    backend.login_from(elsewhere, json!({})).await.refused(403, "ip_blocked");
    backend.login_from(home, json!({})).await.ok();

    let mut stats = backend.get("stats").await.ok();

    stats["attempts"]["by_outcome"].as_object_mut().unwrap().retain(|_, count| *count != 0);
    let by_outcome = json!({"accepted": 3, "wrong_secret": 2, "unknown_identifier": 3, "captcha_required": 1, "captcha_failed": 1, "ip_blocked": 2});
    let expected = json!({
        "from": null, "to": null, "stale": false,
        "attempts": {"total": 12, "by_outcome": by_outcome},
        "captcha": {"shown": 1, "solved": 2, "failed": 1},
        "bots_blocked": 3, "lockouts": 1, "addresses_blocked": 1,
        "suspected_false_positives": 1, "sign_ins": 4, "registrations": 2,
    });
    assert_eq!(stats, expected);
}

#[tokio::test]
async fn any_range_agrees_with_the_events_in_it() {
    let app = TestApp::new().await;
    let start = app.now();
    for number in 0..12 {
        app.admin.guess_from("192.0.2.1", number).await;
        app.advance(25);
    }
    for (from, to) in [(0, 0), (0, 1), (1, 25), (1, 26), (25, 50), (10, 130), (0, 275), (49, 400)] {
        let range = format!("from={}&to={}", start + from, start + to);
        let events = app.admin.events(&format!("type=LoginAttempted&{range}")).await;
        assert_eq!(
            app.admin.get(&format!("stats?{range}")).await.ok()["attempts"]["total"],
            events.len(),
            "{from} {to}"
        );
    }
    assert_eq!(
        app.admin.get(&format!("stats?from={}", start + 26)).await.ok()["attempts"]["total"],
        10
    );
    assert_eq!(
        app.admin.get(&format!("stats?to={}", start + 26)).await.ok()["attempts"]["total"],
        2
    );
}
