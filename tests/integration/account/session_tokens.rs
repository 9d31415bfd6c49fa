//! A copy of a session's token must gain nothing from what its owner proves later.

use crate::kit::*;

const RETURN_URL: &str = "https://app.example.com/back";
const NEW_PASSWORD: &str = "another long walk home";

async fn start(rotates: bool) -> TestApp {
    TestApp::with(json!({
        "captcha": {"mode": "never"}, "passkeys": {"origins": [ORIGIN]},
        "session": {"rotate_tokens": rotates}, "web": {"return_urls": [RETURN_URL]},
    }))
    .await
}

async fn change_address(api: &Api) -> Reply {
    api.post("me/email", json!({"identifier": "mallory@example.com"})).await
}

/// Checks that the answer's token has taken the old one's place, and gives a caller with it.
async fn replaced(old: &Api, answer: &Value) -> Api {
    old.get("session").await.refused(401, "unauthenticated");
    let new = old.with_session(&text(&answer["session"]["token"]));
    assert_eq!(new.get("session").await.ok()["session"]["aal"], answer["session"]["aal"]);
    new
}

#[tokio::test]
async fn reauth_a_rise_in_level_and_a_password_change_each_replace_the_token() {
    let app = start(true).await;
    let first = app.register(ADA).await.session;
    let node = app.twin().await;
    first.at_node(&node).get("session").await.ok();
    app.advance(900);

    let second = replaced(
        &first.at_node(&node),
        &first.post("reauth", json!({"secret": PASSWORD})).await.ok(),
    )
    .await
    .at_node(&app);
    let changed = second
        .post("me/password", json!({"secret": PASSWORD, "new_secret": NEW_PASSWORD}))
        .await
        .ok();
    let third = replaced(&second, &changed).await;
    let secret = text(&third.post("me/totp", json!({})).await.ok()["secret"]);
    let code = Authenticator { secret, backup_codes: Vec::new() }.code(app.now());
    let confirmed = third.post("me/totp/confirm", json!({"code": code})).await.ok();
    assert_eq!(confirmed["session"]["aal"], 2);
    assert_eq!(
        replaced(&third, &confirmed).await.get("me/sessions").await.ok()["sessions"]
            .as_array()
            .unwrap()
            .len(),
        1
    );

    let grace = app.register("grace").await.session;
    let credential =
        SoftKey::new(true).create(&grace.post("me/passkeys", json!({})).await.ok()["options"]);
    replaced(
        &grace,
        &grace.post("me/passkeys/confirm", json!({"credential": credential})).await.ok(),
    )
    .await;
}

#[tokio::test]
async fn a_stale_token_ends_no_other_session_unless_rotation_is_off() {
    for (rotates, expected) in [(true, "reauth_required"), (false, "ok")] {
        let app = start(rotates).await;
        let stale = app.register(ADA).await.session;
        app.advance(900);
        let new = text(&app.login(ADA, PASSWORD).await.ok()["session"]["id"]);

        assert_eq!(stale.delete(&format!("me/sessions/{new}")).await.code(), expected);
        let own = text(&stale.get("session").await.ok()["session"]["id"]);
        stale.delete(&format!("me/sessions/{own}")).await.ok();
    }
}

#[tokio::test]
async fn with_rotation_off_an_api_client_keeps_its_token() {
    let app = start(false).await;
    let ada = app.register(ADA).await;
    app.advance(900);
    assert_eq!(
        ada.session.post("reauth", json!({"secret": PASSWORD})).await.ok()["session"]["token"],
        ada.token
    );
    let changed = ada
        .session
        .post("me/password", json!({"secret": PASSWORD, "new_secret": NEW_PASSWORD}))
        .await
        .ok();
    assert_eq!(changed.get("session"), None);
    ada.enrol(&app).await;
    ada.session.get("session").await.ok();
}

#[tokio::test]
async fn the_pages_always_replace_their_token_and_an_applications_gains_nothing() {
    for rotates in [false, true] {
        let app = start(rotates).await;
        app.register(ADA).await;
        let browser = Visitor::new(&app);
        let back = browser.sign_in(&format!("login?return_to={RETURN_URL}"), ADA).await;
        let handed = app.admin.post("exchange", json!({"code": back.code()})).await.ok();
        let application = app.with_session(&text(&handed["session"]["token"]));
        let thief = app.with_session(&browser.session_token());
        app.advance(900);
        let other = text(&app.login(ADA, PASSWORD).await.ok()["session"]["id"]);
        thief.delete(&format!("me/sessions/{other}")).await.refused(403, "reauth_required");

        browser.submit(&browser.open("reauth").await, &[("secret", PASSWORD)]).await;

        thief.get("session").await.refused(401, "unauthenticated");
        assert_eq!(
            application.get("session").await.ok()["session"]["authenticated_at"],
            handed["session"]["authenticated_at"]
        );
        change_address(&application).await.refused(403, "reauth_required");

        let account = browser.open("account").await;
        for action in [
            &[("do", "end_others")][..],
            &[("do", "password"), ("secret", PASSWORD), ("new_secret", NEW_PASSWORD)],
        ] {
            let thief = app.with_session(&browser.session_token());
            assert!(browser.submit(&account, action).await.location.unwrap().contains("done="));
            thief.get("session").await.refused(401, "unauthenticated");
            assert_eq!(application.get("session").await.status, if rotates { 401 } else { 200 });
        }
        browser.submit(&account, &[("do", "sign_out")]).await;
        application.get("session").await.refused(401, "unauthenticated");
    }
}

#[tokio::test]
async fn a_form_acts_only_for_the_user_that_it_was_drawn_for() {
    let app = start(false).await;
    app.register(ADA).await;
    app.register("grace@example.com").await;
    let browser = Visitor::new(&app);
    browser.sign_in("login", ADA).await;
    let (account, reauth) = (browser.open("account").await, browser.open("reauth").await);
    let welcome = browser.open(&format!("login?return_to={RETURN_URL}")).await;
    browser.submit(&account, &[("do", "sign_out")]).await;
    browser.sign_in("login", "grace@example.com").await;
    let size = app.admin.events("type=LoginAttempted,CodeRequested,SessionEnded").await.len();

    for (page, fields) in [
        (&account, &[("do", "email"), ("identifier", "ada@example.org")][..]),
        (&account, &[("do", "sign_out")]),
        (&reauth, &[("secret", "Ada's password")]),
        (&welcome, &[("do", "continue")]),
    ] {
        let answer = browser.submit(page, fields).await;
        assert!(
            answer.status == 403 && answer.html.contains("Someone else has signed in"),
            "{fields:?}"
        );
    }
    assert_eq!(
        app.admin.events("type=LoginAttempted,CodeRequested,SessionEnded").await.len(),
        size
    );
}
