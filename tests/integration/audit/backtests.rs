//! Backtests, against what live runs of the same simulated traffic show.

use gatebook_simulator::{Backend, Guessing, Population};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::kit::*;

async fn backtest(app: &TestApp, config: &Value) -> Value {
    app.admin.post("backtests", json!({"config": config})).await.ok()
}

/// How often each recorded outcome would have become each other one.
fn changes(report: &Value) -> Vec<(String, usize)> {
    let change = |it: &Value| {
        let pair = format!("{} {}", text(&it["recorded"]), it["proposed"].as_str().unwrap_or("?"));
        (pair, it["count"].as_u64().unwrap() as usize)
    };
    let mut changes: Vec<_> = report["changes"].as_array().unwrap().iter().map(change).collect();
    changes.sort();
    changes
}

/// A few people and a guesser, one request at a time. Gives each attempt's outcome.
async fn live_run(app: &TestApp) -> Vec<String> {
    let mut random = StdRng::seed_from_u64(1815);
    for user in 0..4 {
        app.admin
            .post("users", json!({"identifier": format!("user{user}"), "secret": PASSWORD}))
            .await
            .ok();
    }
    for _ in 0..120 {
        let (user, is_guesser) = (random.random_range(0..6), random.random_bool(0.4));
        let secret = if is_guesser || random.random_bool(0.3) { "wrong" } else { PASSWORD };
        let ip = if is_guesser { "203.0.113.7".to_owned() } else { format!("198.51.100.{user}") };
        app.admin
            .login_from(&ip, json!({"identifier": format!("user{user}"), "secret": secret}))
            .await;
        app.advance(random.random_range(0..40));
    }
    column(&app.admin.events("type=LoginAttempted").await, "/data/outcome")
        .into_iter()
        .map(str::to_owned)
        .collect()
}

#[tokio::test]
async fn the_settings_that_were_in_force_change_nothing() {
    let app = TestApp::builder().guarded().start().await;
    let backend = Backend::new(&app.url, &app.tenant, &app.admin.new_key("app").await).unwrap();
    let population = Population {
        seed: 7,
        users: 30,
        logins_each: 4,
        keeps_device_tokens: true,
        password: PASSWORD.to_owned(),
    };
    population.live(&backend).await.unwrap();
    for guessing in Guessing::ALL {
        guessing.run(&backend, &population, 60).await.unwrap();
    }
    let (in_force, before) = (app.admin.get("settings").await.ok(), app.admin.history().await);

    for config in [&json!({}), &in_force["config"]] {
        let report = backtest(&app, config).await;
        let attempts = before.iter().filter(|event| event["type"] == "LoginAttempted").count();
        assert_eq!(
            (&report["attempts"], &report["changed"]),
            (&json!(attempts), &json!(0)),
            "{report}"
        );
        // Eight requests run at once, so a few were decided in another order than they were recorded in.
        assert!(
            report["unknown"]["unexplained"].as_u64().unwrap() * 10 < attempts as u64,
            "{report}"
        );
    }
    assert_eq!(app.admin.history().await, before);
}

#[tokio::test]
async fn stricter_settings_report_what_a_live_run_of_the_same_traffic_shows() {
    let base = json!({"captcha": {"mode": "never"}, "lockout": {"threshold": 6, "duration": 200}, "ip_blocking": {"threshold": 50}});
    let recorded = TestApp::guarded(base.clone()).await;
    let outcomes = live_run(&recorded).await;
    assert!(outcomes.iter().any(|outcome| outcome == "locked"));

    for stricter in [
        json!({"lockout": {"threshold": 2, "duration": 3000}}),
        json!({"ip_blocking": {"threshold": 4}, "lockout": {"threshold": 2, "duration": 3000}}),
    ] {
        let live = TestApp::guarded(base.clone()).await;
        live.admin.patch(stricter.clone()).await.ok();
        let pairs: Vec<_> = outcomes
            .iter()
            .zip(live_run(&live).await)
            .filter(|(a, b)| *a != b)
            .map(|(a, b)| format!("{a} {b}"))
            .collect();

        let report = backtest(&recorded, &stricter).await;
        assert_eq!(changes(&report), tally(pairs.iter().map(String::as_str)));
        assert_eq!(
            (&report["changed"], &report["unknown"]["unexplained"]),
            (&json!(pairs.len()), &json!(0))
        );
        assert_eq!(
            report["sign_ins"]["refused"],
            pairs.iter().filter(|pair| pair.starts_with("accepted")).count()
        );
        assert!(report["failures_stopped_sooner"].as_u64() > Some(0));
    }
}

/// Like `live_run`, but whoever knows their password brings a solved captcha, in case one is asked for.
async fn live_run_with_captchas(app: &TestApp) -> Vec<Value> {
    let mut random = StdRng::seed_from_u64(1852);
    for user in 0..4 {
        app.admin
            .post("users", json!({"identifier": format!("user{user}"), "secret": PASSWORD}))
            .await
            .ok();
    }
    for _ in 0..80 {
        let user = random.random_range(0..6);
        let is_guesser = user >= 4 || random.random_bool(0.4);
        let ip = if is_guesser { "203.0.113.7".to_owned() } else { format!("198.51.100.{user}") };
        let mut body = json!({"identifier": format!("user{user}"), "secret": "wrong"});
        if !is_guesser && random.random_bool(0.7) {
            body["secret"] = PASSWORD.into();
            body["captcha_token"] = app.admin.solve_captcha().await.into();
        }
        app.admin.login_from(&ip, body).await;
        app.advance(random.random_range(0..20));
    }
    app.admin
        .events("type=LoginAttempted")
        .await
        .iter()
        .map(|event| event["data"].clone())
        .collect()
}

#[tokio::test]
async fn stricter_captcha_and_risk_settings_report_what_a_live_run_shows_and_leave_nothing_unexplained()
 {
    let base = json!({"captcha": {"mode": "adaptive", "max_failed_attempts": 2}, "lockout": {"threshold": 50}});
    let recorded = TestApp::guarded(base.clone()).await;
    let attempts = live_run_with_captchas(&recorded).await;
    assert!(attempts.iter().any(|it| it["outcome"] == "captcha_required"));

    for (stricter, must_show) in [
        (json!({"captcha": {"max_failed_attempts": 0}}), "accepted captcha_required"),
        (
            json!({"risk_assessment": {"thresholds": {"medium": 0.2, "high": 0.3, "block": 0.3}}}),
            "wrong_secret risk_blocked",
        ),
    ] {
        let live = TestApp::guarded(base.clone()).await;
        live.admin.patch(stricter.clone()).await.ok();
        let difference = |(before, after): (&Value, Value)| {
            let outcome = match after["outcome"].as_str().unwrap() {
                "accepted" if before["captcha"].is_null() && !after["captcha"].is_null() => {
                    "captcha_required"
                }
                same if same == before["outcome"] => return None,
                // A backtest cannot know the result of a password that was never looked at.
                "wrong_secret" => "?",
                other => other,
            };
            Some(format!("{} {outcome}", text(&before["outcome"])))
        };
        let pairs: Vec<_> = attempts
            .iter()
            .zip(live_run_with_captchas(&live).await)
            .filter_map(difference)
            .collect();

        let report = backtest(&recorded, &stricter).await;
        assert_eq!(changes(&report), tally(pairs.iter().map(String::as_str)));
        assert!(pairs.iter().any(|pair| pair == must_show), "{stricter}: {pairs:?}");
        for report in [report, backtest(&live, &json!({})).await] {
            assert_eq!(report["unknown"]["unexplained"], 0, "{report}");
        }
    }
}

#[tokio::test]
async fn the_captcha_for_an_old_unverified_address_is_replayed_until_the_address_is_verified() {
    let (mailbox, app) = Mailbox::with_app(json!({"captcha": {"mode": "adaptive"}})).await;
    let ada = app.register(ADA).await;
    app.login(ADA, PASSWORD).await.ok();
    app.advance(120);
    let from = app.now();
    app.login(ADA, PASSWORD).await.ok();
    ada.session.post("me/email", json!({})).await.ok();
    ada.session.post("me/email/confirm", json!({"code": mailbox.code(&app, ADA).await})).await.ok();
    app.login(ADA, PASSWORD).await.ok();

    for from in [None, Some(from)] {
        let body = json!({"config": {"captcha": {"unverified_email_after": 60}}, "from": from});
        let report = app.admin.post("backtests", body).await.ok();
        assert_eq!(changes(&report), counts([("accepted captcha_required", 1)]));
        assert_eq!(report["not_replayed"], json!([]));
    }
}

#[tokio::test]
async fn a_range_starts_from_the_counters_and_the_settings_of_its_time() {
    let app = TestApp::behind(json!({"mode": "never"})).await;
    app.login(ADA, "wrong").await;
    app.login(ADA, "wrong").await;
    app.advance(60);
    let from = app.now();
    app.login(ADA, "wrong").await;
    app.login(ADA, PASSWORD).await.ok();
    app.admin.patch(json!({"lockout": {"threshold": 1}})).await.ok();
    app.advance(60);
    app.login(ADA, "wrong").await;
    app.login(ADA, PASSWORD).await.refused(429, "account_locked");

    let whole = backtest(&app, &json!({})).await;
    assert_eq!(
        json!([whole["attempts"], whole["changed"], whole["unknown"]["unexplained"]]),
        json!([6, 0, 0])
    );
    let config = json!({"lockout": {"threshold": 3}, "session": {"lifetime": 60}});
    let report = app
        .admin
        .post("backtests", json!({"config": config, "from": from, "to": app.now()}))
        .await
        .ok();
    assert_eq!(
        json!([report["attempts"], report["changed"], report["not_replayed"]]),
        json!([2, 1, ["session.lifetime"]])
    );
    assert_eq!(report["changes"][0]["examples"][0]["identifier"], ADA);
    app.admin
        .post("backtests", json!({"config": {"lockout": {"treshold": 1}}}))
        .await
        .refused(422, "invalid_settings");
}

#[tokio::test]
async fn a_stricter_risk_threshold_names_the_sign_ins_that_it_would_challenge() {
    let app = TestApp::guarded(json!({})).await;
    let device = app.admin.login_from("198.51.100.1", json!({})).await.ok()["device_token"].take();
    app.admin.login_from("198.51.100.1", json!({"device_token": device})).await.ok();
    let stricter = json!({"risk_assessment": {"thresholds": {"medium": 0.05, "high": 0.1}}, "mfa": {"required": true}});

    assert_eq!(
        backtest(&app, &stricter).await["sign_ins"],
        json!({"challenged": 1, "refused": 0, "would_enrol": 2})
    );

    app.admin.patch(stricter).await.ok();
    app.admin.login_from("198.51.100.1", json!({})).await.refused(403, "captcha_required");
    app.admin
        .login_from("198.51.100.1", json!({"device_token": device}))
        .await
        .refused(401, "step_required");
}

#[tokio::test]
async fn a_refused_sign_in_makes_no_device_known_and_what_is_not_replayed_is_counted() {
    let app = TestApp::behind(json!({"mode": "never"})).await;
    at_once(2, async |_| app.login(ADA, "wrong").await).await;
    let device = app.login(ADA, PASSWORD).await.ok()["device_token"].take();
    app.admin.login_from("198.51.100.1", json!({"device_token": device})).await.ok();
    app.register("grace").await;

    assert_eq!(
        backtest(&app, &json!({"lockout": {"threshold": 2}})).await["sign_ins"]["refused"],
        2
    );
    let unknown =
        backtest(&app, &json!({"risk_assessment": {"enabled": true}})).await["unknown"].take();
    assert_eq!(json!([unknown["risk_not_recorded"], unknown["without_credential"]]), json!([4, 2]));
}
