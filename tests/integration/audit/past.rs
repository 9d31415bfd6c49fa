//! Accounts and settings as they were.

use crate::kit::*;

#[tokio::test]
async fn a_user_is_shown_as_they_were_at_an_instant() {
    let app =
        TestApp::with(json!({"captcha": {"mode": "never"}, "lockout": {"threshold": 2}})).await;
    let mut times = Vec::new();
    let mut mark = || {
        times.push(app.now());
        app.advance(60);
    };
    mark();
    let ada = app.register(ADA).await;
    mark();
    app.login(ADA, PASSWORD).await.ok();
    ada.enrol(&app).await;
    mark();
    ada.session.delete("session").await.ok();
    at_once(2, async |_| app.login(ADA, "wrong").await).await;
    mark();
    app.advance(900);
    mark();
    app.admin
        .post(&format!("users/{}/reset-mfa", ada.id), json!({"reason": "lost phone"}))
        .await
        .ok();
    mark();

    let at = async |time: String| app.admin.get(&format!("users/{}?at={time}", ada.id)).await;
    at(times[0].to_string()).await.refused(404, "not_found");
    let mut seen = Vec::new();
    for time in &times[1..] {
        let zoned = time.utc().with_timezone(&chrono::FixedOffset::east_opt(19_800).unwrap());
        let user = at(zoned.to_rfc3339()).await.ok();
        let levels: Vec<_> =
            user["sessions"].as_array().unwrap().iter().map(|it| it["aal"].clone()).collect();
        seen.push(json!([user["lockout"]["locked"], user["mfa"]["totp"], levels]));
    }
    assert_eq!(
        json!(seen),
        json!([
            [false, false, [1]],
            [false, true, [1, 2]],
            [true, true, [1]],
            [false, true, [1]],
            [false, false, []]
        ])
    );
    let just_before = times[3].utc() - chrono::TimeDelta::microseconds(1);
    assert_eq!(at(just_before.to_rfc3339()).await.ok()["lockout"]["locked"], false);
    assert_eq!(
        at(app.now().utc().date_naive().to_string()).await.ok()["at"],
        app.now().to_string()
    );
    at("yesterday".to_owned()).await.refused(400, "invalid_request");
}

#[tokio::test]
async fn an_auditor_sees_the_settings_of_the_time_without_their_secrets() {
    let app = TestApp::new().await;
    let (auditor, first) = (app.with_key(&app.admin.new_key("auditor").await), app.now());
    let provider =
        json!({"type": "hcaptcha", "site_key": "site", "secret_key": "a-provider-secret"});
    for config in [
        json!({"lockout": {"threshold": 3}, "captcha": {"providers": [provider]}}),
        json!({"lockout": {"threshold": 9}}),
    ] {
        app.advance(60);
        app.admin.patch(config).await.ok();
    }

    for (seconds, threshold, source) in
        [(59, 5, "default"), (60, 3, "runtime"), (120, 9, "runtime")]
    {
        let then = auditor.get(&format!("settings?at={}", first + seconds)).await.ok();
        assert_eq!(
            (&then["config"]["lockout"]["threshold"], &then["sources"]["lockout.threshold"]),
            (&json!(threshold), &json!(source))
        );
        assert!(!then.to_string().contains("a-provider-secret"));
    }
    auditor.get("settings?at=2020-01-01").await.refused(404, "not_found");
}
