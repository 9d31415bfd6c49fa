//! Risk scoring, by the built-in factors or by a provider.

use crate::kit::{stand_in::TOKEN, *};

async fn from_country(app: &TestApp, country: &str, more: Value) -> Reply {
    let mut more = more;
    more["context"] = json!({"ip": "192.0.2.1", "country": country});
    app.admin.login_from("", more).await
}

fn raised(risk: &Value) -> Vec<String> {
    let factors = risk["factors"].as_array().unwrap().iter();
    factors.filter(|factor| factor["score"] != 0.0).map(|factor| text(&factor["type"])).collect()
}

#[tokio::test]
async fn each_attempt_is_explained_to_the_log_and_to_backends_but_not_to_strangers() {
    let app = TestApp::guarded(json!({})).await;
    let first = from_country(&app, "NZ", json!({})).await.ok();
    assert_eq!(
        (&first["risk"]["risk_score"], &first["risk"]["action"]),
        (&json!(0.15), &json!("allow"))
    );
    let known = json!({"device_token": first["device_token"]});
    for _ in 0..9 {
        assert_eq!(from_country(&app, "NZ", known.clone()).await.ok()["risk"]["risk_score"], 0.0);
    }
    app.advance(12 * 3600);

    let typo = from_country(&app, "BR", json!({"secret": "wrong"})).await.body;
    let abroad = from_country(&app, "BR", json!({})).await.ok();

    assert_eq!(
        column(typo["risk"]["factors"].as_array().unwrap(), "/type"),
        ["failed_attempts", "ip_reputation", "velocity"]
    );
    assert_eq!(
        raised(&abroad["risk"]),
        ["failed_attempts", "new_country", "new_device", "time_of_day"]
    );
    assert_eq!(
        (&abroad["risk"]["level"], &abroad["risk"]["factors"][0]["because"]["account_failures"]),
        (&json!("medium"), &json!(1))
    );
    assert_eq!(
        app.admin.events("type=LoginAttempted&order=desc").await[0]["data"]["risk"],
        abroad["risk"]
    );
    for secret in [PASSWORD, "wrong"] {
        assert_eq!(app.login(ADA, secret).await.body.get("risk"), None);
    }
}

#[tokio::test]
async fn an_unknown_name_has_the_same_risk_as_a_real_one() {
    let app = TestApp::guarded(
        json!({"risk_assessment": {"weights": {"new_country": 1, "new_device": 1}}}),
    )
    .await;
    for _ in 0..3 {
        let real = app.admin.login_from("192.0.2.1", json!({"secret": "wrong"})).await;
        let unknown = app
            .admin
            .login_from("192.0.2.2", json!({"identifier": "nobody", "secret": "wrong"}))
            .await;
        assert_eq!((real.code(), &real.body["risk"]), (unknown.code(), &unknown.body["risk"]));
    }
}

#[tokio::test]
async fn weights_decide_between_letting_in_a_captcha_and_a_block() {
    let app = TestApp::guarded(json!({})).await;
    let known =
        json!({"device_token": from_country(&app, "NZ", json!({})).await.ok()["device_token"]});
    let set = async |risk: Value| app.admin.patch(json!({"risk_assessment": risk})).await.ok();

    set(json!({"weights": {"new_country": 0.7, "new_device": 0}})).await;
    from_country(&app, "BR", json!({})).await.refused(403, "captcha_required");
    from_country(&app, "BR", json!({"captcha_token": app.solve_captcha().await})).await.ok();
    from_country(&app, "BR", json!({})).await.ok();

    set(json!({"weights": {"new_country": 0.9}})).await;
    from_country(&app, "US", json!({"captcha_token": app.solve_captcha().await}))
        .await
        .refused(403, "risk_blocked");
    from_country(&app, "US", known).await.ok();
    assert_eq!(app.admin.get("users").await.ok()["users"][0]["lockout"]["failed_attempts"], 0);

    set(json!({"monitor_only": true})).await;
    let risk = from_country(&app, "DE", json!({})).await.ok()["risk"].take();
    assert_eq!((&risk["action"], &risk["monitor_only"]), (&json!("block"), &json!(true)));
    assert_eq!(
        app.outcomes().await,
        counts([("accepted", 5), ("captcha_required", 1), ("risk_blocked", 1)])
    );
}

#[tokio::test]
async fn a_risk_level_mode_asks_from_its_level_and_always_without_an_assessment() {
    let app = TestApp::guarded(json!({})).await;
    for (mode, weight, enabled, asks) in [
        ("risk_level_low", 0.0, true, true),
        ("risk_level_medium", 0.29, true, false),
        ("risk_level_medium", 0.3, true, true),
        ("risk_level_high", 0.59, true, false),
        ("risk_level_high", 0.6, true, true),
        ("risk_level_high", 0.0, false, true),
        ("never", 0.7, true, false),
    ] {
        let risk = json!({"enabled": enabled, "weights": {"new_device": weight}});
        app.admin.patch(json!({"captcha": {"mode": mode}, "risk_assessment": risk})).await.ok();
        assert_eq!(
            app.login(ADA, PASSWORD).await.code(),
            if asks { "captcha_required" } else { "ok" },
            "{mode} {weight}"
        );
    }
}

#[tokio::test]
async fn guesses_spread_over_addresses_and_names_make_strangers_meet_a_captcha_for_a_while() {
    let app = TestApp::guarded(json!({})).await;
    let known = json!({"device_token": app.login(ADA, PASSWORD).await.ok()["device_token"]});
    let mut codes = Vec::new();
    for number in 0..40 {
        codes.push(
            app.admin.guess_from(&format!("192.0.2.{number}"), number).await.code().to_owned(),
        );
    }
    assert_eq!(
        tally(codes.iter().map(String::as_str)),
        counts([("captcha_required", 15), ("invalid_credentials", 25)])
    );

    app.login(ADA, PASSWORD).await.refused(403, "captcha_required");
    at_once(70, async |_| app.admin.login_from("203.0.113.1", known.clone()).await).await;
    app.admin.login_from("203.0.113.1", known).await.ok();
    app.admin.guess_from("192.0.2.99", 99).await.refused(403, "captcha_required");
    app.advance(600);
    app.login(ADA, PASSWORD).await.ok();
}

#[tokio::test]
async fn an_outside_providers_score_is_read_as_a_risk_whichever_way_it_counts() {
    for (kind, pointer, human, middling, bot) in [
        ("recaptchav3", "/score", 0.9, 0.6, 0.3),
        ("recaptcha_enterprise", "/riskAnalysis/score", 0.9, 0.6, 0.3),
        ("hcaptcha", "/score", 0.1, 0.4, 0.7),
    ] {
        let provider = StandIn::start(kind);
        let entry =
            provider.provider(json!({"risk_level": {"medium_if_gte": 0.4, "high_if_gte": 0.7}}));
        let app = TestApp::guarded(json!({"captcha": {"mode": "risk_level_high"}, "risk_assessment": {"providers": [entry]}})).await;
        let sign_in = async |token: &str| {
            let reply = app.admin.login_from("127.0.0.1", json!({"risk_token": token})).await;
            format!("{} {}", reply.code(), reply.body["risk"]["risk_score"])
        };

        for (score, expected) in
            [(human, "ok 0.1"), (middling, "ok 0.4"), (bot, "captcha_required 0.7")]
        {
            let mut reply = provider.good_reply();
            reply["score"] = Value::Null;
            *reply.pointer_mut(pointer).unwrap() = score.into();
            provider.play(200, reply);
            assert_eq!(sign_in(TOKEN).await, expected);
        }
        assert_eq!(sign_in("").await, "captcha_required 1.0");
        provider.play(200, json!({"success": false, "tokenProperties": {}}));
        assert_eq!(sign_in(TOKEN).await, "captcha_required 1.0");
        provider.play(500, "");
        assert_eq!(sign_in(TOKEN).await, "captcha_required 0.0");
        assert_eq!(provider.calls().len(), 5);

        let shown = app.admin.get("settings").await.ok()["config"]["risk_assessment"]["providers"]
            [0]
        .take();
        assert_eq!(shown["secret_key"], "[secret]");
        let moved = provider.provider(json!({"verify_url": "http://127.0.0.1/"}));
        app.admin
            .patch(json!({"risk_assessment": {"providers": [moved]}}))
            .await
            .refused(403, "forbidden");
    }
}
