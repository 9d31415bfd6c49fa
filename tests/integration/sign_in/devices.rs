//! Known devices.

use crate::kit::*;

async fn from(api: &Api, device: &Value, secret: &str) -> Reply {
    api.post("login", json!({"identifier": ADA, "secret": secret, "device_token": device})).await
}

/// Ada's session and her device's token.
async fn sign_in(app: &TestApp) -> (Api, Value) {
    let mut body = app.login(ADA, PASSWORD).await.ok();
    (app.with_session(&text(&body["session"]["token"])), body["device_token"].take())
}

#[tokio::test]
async fn the_owner_signs_in_while_a_stranger_keeps_the_account_locked() {
    let app = TestApp::behind(json!({"mode": "never"})).await;
    let (session, device) = sign_in(&app).await;
    let foreign = app
        .post("register", json!({"identifier": "grace", "secret": PASSWORD}))
        .await
        .ok()["device_token"]
        .take();
    at_once(5, async |_| from(&app, &foreign, "wrong").await).await;

    assert_eq!(from(&app, &device, PASSWORD).await.ok()["device_token"], device);

    for stranger in [foreign, Value::Null] {
        from(&app, &stranger, PASSWORD).await.refused(429, "account_locked");
    }
    let changed = session
        .post(
            "me/password",
            json!({"secret": PASSWORD, "new_secret": PASSWORD, "device_token": device}),
        )
        .await
        .ok();
    from(&app, &device, PASSWORD).await.refused(429, "account_locked");
    from(&app, &changed["device_token"], PASSWORD).await.ok();
}

#[tokio::test]
async fn a_device_has_an_exact_counter_of_its_own_and_meets_no_adaptive_captcha() {
    let app = TestApp::behind(json!({})).await;
    let ((session, device), (_, other)) = (sign_in(&app).await, sign_in(&app).await);
    let bot = app.with_header("x-cf-is-bot", "1");

    let answers = at_once(20, async |_| from(&bot, &device, "wrong").await).await;

    assert_eq!(answers, counts([("account_locked", 15), ("invalid_credentials", 5)]));
    let user = app.admin.get("users").await.ok()["users"][0].take();
    assert_eq!(user["lockout"]["failed_attempts"], 0);
    assert_eq!(
        session.get("me/devices").await.ok()["devices"][1]["locked_until"],
        json!(app.now() + 900)
    );
    from(&bot, &other, PASSWORD).await.ok();
    app.admin.post(&format!("users/{}/unlock", text(&user["id"])), json!({})).await.ok();
    from(&app, &device, PASSWORD).await.ok();
    app.admin.patch(json!({"captcha": {"mode": "always"}})).await.ok();
    from(&app, &device, PASSWORD).await.refused(403, "captcha_required");
}

#[tokio::test]
async fn a_device_is_forgotten_when_revoked_crowded_out_or_long_unused() {
    let app = TestApp::behind(json!({})).await;
    let bot = app.with_header("x-cf-is-bot", "1");
    let is_known = async |device: &Value| from(&bot, device, PASSWORD).await.status == 200;
    let ((session, busy), (_, idle)) = (sign_in(&app).await, sign_in(&app).await);
    assert!(is_known(&busy).await);

    at_once(18, async |_| app.login(ADA, PASSWORD).await).await;
    let (_, newest) = sign_in(&app).await;
    assert!(!is_known(&idle).await && is_known(&busy).await);
    let devices = session.get("me/devices").await.ok()["devices"].take();
    assert_eq!(devices.as_array().unwrap().len(), 20);

    let path = format!("me/devices/{}", text(&devices[0]["id"]));
    app.register("grace").await.session.delete(&path).await.refused(404, "not_found");
    session.delete(&path).await.ok();
    assert!(!is_known(&busy).await && is_known(&newest).await);
    app.advance(180 * 86_400);
    assert!(!is_known(&newest).await);
}

#[tokio::test]
async fn half_a_sign_in_earns_no_device_token() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    ada.enrol(&app).await;

    assert_eq!(
        app.login(ADA, PASSWORD).await.refused(401, "step_required").get("device_token"),
        None
    );

    assert_eq!(app.admin.events("type=DeviceRemembered").await.len(), 1);
}
