//! A stranger has registered someone else's address, and its owner comes.

use crate::kit::*;

async fn start() -> (Mailbox, TestApp) {
    let names = json!({"type": "identify", "one_of": [{"identification": "email"}]});
    let step = |methods: &[&str]| json!({"type": "authenticate", "one_of": methods.iter().map(|it| json!({"authentication": it})).collect::<Vec<_>>()});
    let flows = json!({
        "login_flows": [
            {"name": "default", "steps": [names, step(&["password", "email_otp", "passkey"])]},
            {"name": "both", "public": true, "steps": [names, step(&["password"]), step(&["email_otp"])]},
        ],
        "reauth_flows": [{"name": "default", "steps": [step(&["email_otp"])]}],
    });
    Mailbox::with_app(json!({"captcha": {"mode": "never"}, "passkeys": {"origins": [ORIGIN]}, "authentication_flow": flows})).await
}

async fn enter_mailed_code(
    mailbox: &Mailbox,
    app: &TestApp,
    route: &str,
    inputs: Value,
) -> (Value, Reply) {
    mailbox.take(app).await;
    let open = app.post(route, inputs).await.refused(401, "step_required");
    let reply = app.go_on(&open, json!({"code": mailbox.code(app, ADA).await})).await;
    (open, reply)
}

fn by_mail() -> Value {
    json!({"identifier": ADA, "method": "email_otp"})
}

#[tokio::test]
async fn a_flow_that_does_not_finish_verifies_nothing() {
    let (mailbox, app) = start().await;
    let stranger = app.register(ADA).await;
    stranger.enrol(&app).await;

    for route in ["recover", "login"] {
        enter_mailed_code(&mailbox, &app, route, by_mail()).await.1.waits_for("totp backup_code");
        assert_eq!(stranger.session.get("session").await.ok()["user"]["email_verified"], false);
    }
}

#[tokio::test]
async fn the_owners_first_sign_in_by_mail_ends_all_that_the_stranger_had() {
    let (mailbox, app) = start().await;
    let registered =
        app.post("register", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    let stranger = app.with_session(&text(&registered["session"]["token"]));
    stranger.post("me/api-secret", json!({})).await.ok();
    mailbox.take(&app).await;
    stranger.post("me/email", json!({"identifier": "mallory@example.com"})).await.ok();
    let strangers_code = mailbox.code(&app, "mallory@example.com").await;

    let signed_in = enter_mailed_code(&mailbox, &app, "login", by_mail()).await.1.ok();

    assert_eq!(
        (&signed_in["user"]["email_verified"], &signed_in["warnings"]),
        (&json!(true), &json!([{"code": "account_claimed"}]))
    );
    assert!(mailbox.only(&app, ADA).await.contains("every earlier session has ended"));
    stranger
        .post("me/email/confirm", json!({"code": strangers_code}))
        .await
        .refused(401, "unauthenticated");
    app.login(ADA, PASSWORD).await.refused(401, "invalid_credentials");
    let owner = app.with_session(&text(&signed_in["session"]["token"]));
    assert_eq!(owner.get("me/devices").await.ok()["devices"].as_array().unwrap().len(), 1);
    assert_eq!(app.admin.events("type=AccountClaimed").await[0]["data"]["password_removed"], true);

    // Only the first proof does so.
    assert_eq!(
        enter_mailed_code(&mailbox, &app, "login", by_mail()).await.1.ok().get("warnings"),
        None
    );
    owner.get("session").await.ok();
}

#[tokio::test]
async fn what_the_flow_proved_stays_and_every_other_passkey_goes() {
    for route in ["login", "recover"] {
        let (mailbox, app) = start().await;
        let ada = app.register(ADA).await;
        let (mut shown, mut other) = (SoftKey::new(true), SoftKey::new(true));
        let kept = shown.enrol(&ada.session, "shown").await;
        other.enrol(&ada.session, "other").await;

        let inputs = if route == "login" {
            json!({"identifier": ADA, "secret": PASSWORD, "flow": "both"})
        } else {
            by_mail()
        };
        let (open, _) = enter_mailed_code(&mailbox, &app, route, inputs).await;
        let prompt = app.go_on(&open, json!({"method": "passkey"})).await.body;
        let finished = app
            .go_on(&open, json!({"credential": shown.get(&prompt), "new_secret": PASSWORD}))
            .await
            .ok();

        let passkeys =
            app.with_session(&text(&finished["session"]["token"])).get("me/passkeys").await.ok();
        assert_eq!(column(passkeys["passkeys"].as_array().unwrap(), "/id"), [kept]);
        assert_eq!(app.admin.get(&format!("users/{}/mfa", ada.id)).await.ok()["passkeys"], 1);
        app.login(ADA, PASSWORD).await.waits_for("passkey");
        ada.session.get("session").await.refused(401, "unauthenticated");
    }
}

#[tokio::test]
async fn nothing_ends_for_an_account_that_an_admin_made_or_for_a_user_who_is_signed_in() {
    let (mailbox, app) = start().await;
    app.admin.post("users", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();
    let earlier = app.with_session(&text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]));
    enter_mailed_code(&mailbox, &app, "login", by_mail()).await.1.ok();
    assert_eq!(earlier.get("session").await.ok()["user"]["email_verified"], true);
    app.login(ADA, PASSWORD).await.ok();

    let grace = app.register("grace@example.com").await;
    let open = grace.session.post("reauth", json!({})).await.waits_for("email_otp");
    let again =
        app.go_on(&open, json!({"code": mailbox.code(&app, "grace@example.com").await})).await.ok();
    assert_eq!(again["user"]["email_verified"], true);
    app.login("grace@example.com", PASSWORD).await.ok();
}

#[tokio::test]
async fn the_owners_first_recovery_ends_the_strangers_session_and_says_why() {
    let (mailbox, app) = start().await;
    let stranger = app.register(ADA).await;
    for warnings in [json!([{"code": "account_claimed"}]), Value::Null] {
        let open = app.post("recover", json!({"identifier": ADA})).await.waits_for("email_otp");
        let answer = json!({"code": mailbox.code(&app, ADA).await, "new_secret": PASSWORD});
        assert_eq!(app.go_on(&open, answer).await.ok()["warnings"], warnings);
        mailbox.take(&app).await;
    }
    stranger.session.get("session").await.refused(401, "unauthenticated");
}
