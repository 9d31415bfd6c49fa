//! No bearer token leads into the console.

use crate::kit::*;

const CONSOLE_LOGIN: &str = "login?next=/console";

/// The staff tenant, in which Ada has an authenticator app and no role yet.
async fn start() -> (Mailbox, TestApp, Api, User, Authenticator) {
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    let config = json!({"captcha": {"mode": "never"}, "passkeys": {"origins": [ORIGIN]}});
    app.operator.post("/v1/tenants", json!({"name": "staff", "config": config})).await.ok();
    let staff = app.at_tenant("staff");
    let ada = staff.register(ADA).await;
    let phone = ada.enrol(&app).await;
    (mailbox, app, staff, ada, phone)
}

async fn grant(app: &TestApp, name: &str) {
    app.operator.post("staff", json!({"identifier": name, "role": "admin"})).await.ok();
}

async fn is_at_console(app: &TestApp, browser: &Visitor) -> bool {
    browser.open(&format!("/console/{}", app.tenant)).await.html.contains("Overview")
}

async fn sign_in_with_passkey(staff: &Api, key: &mut SoftKey) -> Visitor {
    let browser = Visitor::new(staff);
    let prompt = browser.submit(&browser.open(CONSOLE_LOGIN).await, &[("begin", "passkey")]).await;
    let answer = key.get(&json!({"next": [{"options": prompt.passkey_options()}]})).to_string();
    browser.submit(&prompt, &[("method", "passkey"), ("credential", &answer)]).await;
    staff.with_session(&browser.session_token()).get("session").await.ok();
    browser
}

async fn sign_in_with_password(staff: &Api, name: &str, backup_code: &str) -> Visitor {
    let browser = Visitor::new(staff);
    let step = browser.sign_in(CONSOLE_LOGIN, name).await;
    browser.submit(&step, &[("method", "backup_code"), ("code", backup_code)]).await;
    browser
}

#[tokio::test]
async fn once_someone_has_a_role_only_their_browser_changes_their_factors_and_address() {
    let (_mailbox, app, staff, ada, phone) = start().await;
    let begun = SoftKey::new(true)
        .create(&ada.session.post("me/passkeys", json!({})).await.ok()["options"]);
    grant(&app, ADA).await;
    let browser = sign_in_with_password(&staff, ADA, &phone.backup_codes[0]).await;

    for token in [&ada.token, &browser.session_token()] {
        for (route, body) in [
            ("me/passkeys", json!({})),
            ("me/passkeys/confirm", json!({"credential": begun})),
            ("me/totp", json!({})),
            ("me/totp/remove", json!({"code": phone.backup_codes[1]})),
            ("me/backup-codes", json!({"code": phone.backup_codes[1]})),
            ("me/email", json!({"identifier": "mallory@example.com"})),
        ] {
            staff.with_session(token).post(route, body).await.refused(403, "forbidden");
        }
    }
    for token in [&ada.token, &browser.session_token()] {
        let thief = Visitor::new(&staff);
        thief.use_session_token(token);
        let refused = thief.submit(&thief.open("account").await, &[("do", "start_passkey")]).await;
        assert!(
            refused.html.contains("only on the account page") && !is_at_console(&app, &thief).await
        );
    }

    let mut key = SoftKey::new(true);
    let prompt = browser.submit(&browser.open("account").await, &[("do", "start_passkey")]).await;
    browser
        .submit(
            &prompt,
            &[
                ("do", "confirm_passkey"),
                ("credential", &key.create(&prompt.passkey_options()).to_string()),
            ],
        )
        .await;
    assert!(is_at_console(&app, &sign_in_with_passkey(&staff, &mut key).await).await);

    // The console outlives the replacement of its token.
    let step = browser.submit(&browser.open("reauth").await, &[("secret", PASSWORD)]).await;
    browser.submit(&step, &[("method", "backup_code"), ("code", &phone.backup_codes[1])]).await;
    assert_eq!(app.operator.at_tenant("staff").events("type=SessionTokenReplaced").await.len(), 1);
    assert!(is_at_console(&app, &browser).await);
}

#[tokio::test]
async fn a_passkey_that_a_token_added_before_the_grant_does_not_open_the_console_by_itself() {
    let (_mailbox, app, staff, ada, phone) = start().await;
    let mut thiefs = SoftKey::new(true);
    thiefs.enrol(&ada.session, "mine").await;
    grant(&app, ADA).await;

    assert!(!is_at_console(&app, &sign_in_with_passkey(&staff, &mut thiefs).await).await);
    assert!(
        is_at_console(&app, &sign_in_with_password(&staff, ADA, &phone.backup_codes[0]).await)
            .await
    );
}

#[tokio::test]
async fn nor_does_a_password_that_was_reset_at_an_address_which_a_token_set() {
    const THIEF: &str = "mallory@example.com";
    let (mailbox, app, staff, ada, _) = start().await;
    let thiefs = ada.enrol(&app).await;
    mailbox.take(&app).await;
    ada.session.post("me/email", json!({"identifier": THIEF})).await.ok();
    ada.session
        .post("me/email/confirm", json!({"code": mailbox.code(&app, THIEF).await}))
        .await
        .ok();
    mailbox.take(&app).await;
    grant(&app, THIEF).await;

    let open = staff.post("recover", json!({"identifier": THIEF})).await.body;
    staff.go_on(&open, json!({"code": mailbox.code(&app, THIEF).await})).await;
    staff.go_on(&open, json!({"code": thiefs.backup_codes[0], "new_secret": PASSWORD})).await.ok();

    let browser = sign_in_with_password(&staff, THIEF, &thiefs.backup_codes[1]).await;
    staff.with_session(&browser.session_token()).get("session").await.ok();
    assert!(!is_at_console(&app, &browser).await);
}

#[tokio::test]
async fn nor_does_a_password_that_was_reset_with_a_passkey_which_a_token_added() {
    let (_mailbox, app, staff, ada, phone) = start().await;
    let steps = json!([
        {"type": "identify", "one_of": [{"identification": "email"}]},
        {"type": "authenticate", "one_of": [{"authentication": "passkey"}]},
        {"type": "create_authenticator", "one_of": [{"authentication": "password"}]},
    ]);
    let flows = json!({"account_recovery_flows": [{"name": "default", "steps": steps}]});
    app.operator.at_tenant("staff").patch(json!({"authentication_flow": flows})).await.ok();
    let mut thiefs = SoftKey::new(true);
    thiefs.enrol(&ada.session, "mine").await;
    grant(&app, ADA).await;

    let open = staff.post("recover", json!({"identifier": ADA, "method": "passkey"})).await.body;
    staff.go_on(&open, json!({"credential": thiefs.get(&open), "new_secret": PASSWORD})).await.ok();

    let browser = sign_in_with_password(&staff, ADA, &phone.backup_codes[0]).await;
    staff.with_session(&browser.session_token()).get("session").await.ok();
    assert!(!is_at_console(&app, &browser).await);
}
