//! The whole product, as one user meets it.

use crate::kit::*;

#[tokio::test]
async fn a_users_story_reaches_the_history_the_queue_and_the_read_models() {
    let app = TestApp::builder().guarded().broker(&broker_url().await).start().await;
    let mut consumer = Consumer::of_tenant(&app.tenant).await;
    let ada = app.register(ADA).await;
    let authenticator = ada.enrol(&app).await;

    let code = authenticator.code(app.now());
    let signed_in = app.answer(&app.challenge(ADA).await, "totp", &code).await.ok();
    assert_eq!(
        (&signed_in["user"]["email"], &signed_in["session"]["aal"]),
        (&json!(ADA), &json!(2))
    );
    let backup_code = &authenticator.backup_codes[3];
    app.answer(&app.challenge(ADA).await, "backup_code", backup_code).await.ok();

    for _ in 0..2 {
        app.login(ADA, "wrong").await.refused(401, "invalid_credentials");
    }
    app.login(ADA, "wrong").await.refused(403, "captcha_required");
    app.login_with_captcha(ADA, "not a solution").await.refused(403, "captcha_failed");
    for _ in 0..3 {
        let body = json!({"identifier": ADA, "secret": "wrong", "captcha_token": app.solve_captcha().await});
        app.post("login", body).await.refused(401, "invalid_credentials");
    }
    let locked = app.login_with_captcha(ADA, app.solve_captcha().await).await;
    assert_eq!(locked.headers["retry-after"], "900");
    locked.refused(429, "account_locked");

    let history = app.admin.events(&format!("user_id={}", ada.id)).await;
    let told = |event: &Value| {
        event["data"]["outcome"].as_str().map_or(text(&event["type"]), str::to_owned)
    };
    let story = "UserRegistered DeviceRemembered SessionStarted TotpEnrolmentStarted accepted TotpEnrolled SessionElevated \
        accepted accepted DeviceRemembered SessionStarted \
        accepted accepted BackupCodeConsumed DeviceRemembered SessionStarted \
        wrong_secret wrong_secret captcha_required captcha_failed CaptchaFailed \
        wrong_secret wrong_secret wrong_secret LockoutTriggered locked";
    assert_eq!(history.iter().map(told).collect::<Vec<_>>().join(" "), story);

    let delivered = consumer.through(history.last().unwrap()).await;
    assert!(delivered.ends_with(&history));

    let lockout = app.admin.get(&format!("users/{}/lockout", ada.id)).await.ok();
    assert_eq!((&lockout["locked"], &lockout["failed_attempts"]), (&json!(true), &json!(5)));
    assert_eq!(lockout["locked_until"], json!(app.now() + 900));
    let mfa = app.admin.get(&format!("users/{}/mfa", ada.id)).await.ok();
    assert_eq!(mfa, json!({"totp": true, "backup_codes_left": 9, "passkeys": 0, "stale": false}));
    assert_eq!(app.admin.get("lockouts").await.ok()["lockouts"][0]["user_id"], ada.id);
}

#[tokio::test]
async fn a_message_is_a_persistent_cloud_event() {
    let app = TestApp::builder().broker(&broker_url().await).start().await;
    let mut consumer = Consumer::of_tenant(&app.tenant).await;
    app.register(ADA).await;
    let event = app.admin.events("type=UserRegistered").await.remove(0);

    let (delivery, message) = loop {
        let (delivery, message) = consumer.next().await;
        if message["data"] == event {
            break (delivery, message);
        }
    };
    assert_eq!(delivery.routing_key.as_str(), format!("{}.UserRegistered", app.tenant));
    assert_eq!(*delivery.properties.delivery_mode(), Some(2));
    assert_eq!(event["id"], delivery.properties.message_id().as_ref().unwrap().as_str());
    assert_eq!((&message["specversion"], &message["id"]), (&json!("1.0"), &event["id"]));
    assert_eq!(message["source"], format!("/gatebook/{}", app.tenant));
    assert_eq!(message["type"], "gatebook.UserRegistered");
}
