//! Authenticator apps and backup codes.

use crate::kit::*;

#[tokio::test]
async fn an_enrolment_counts_only_once_confirmed_and_lapses() {
    let app = TestApp::with(json!({"mfa": {"issuer": "Acme & Co"}})).await;
    let ada = app.register(ADA).await;
    let started = ada.session.post("me/totp", json!({})).await.ok();
    let phone = Authenticator { secret: text(&started["secret"]), backup_codes: Vec::new() };
    let uri = format!(
        "otpauth://totp/Acme%20%26%20Co:ada%40example.com?secret={}&issuer=Acme%20%26%20Co",
        phone.secret
    );
    assert_eq!((&started["uri"], &started["expires_at"]), (&json!(uri), &json!(app.now() + 600)));
    assert!(text(&started["qr_svg"]).starts_with("<svg"));

    let confirm =
        async |session: &Api, code| session.post("me/totp/confirm", json!({"code": code})).await;
    confirm(&ada.session, phone.wrong_code(app.now())).await.refused(401, "invalid_code");
    let other = app.with_session(&text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]));
    confirm(&other, phone.code(app.now())).await.refused(410, "flow_expired");
    app.advance(600);
    confirm(&ada.session, phone.code(app.now())).await.refused(410, "flow_expired");
    assert_eq!(ada.session.get("me").await.ok()["mfa"]["totp"], false);
}

#[tokio::test]
async fn a_code_may_be_one_step_off_but_never_earlier_than_the_last() {
    let app = TestApp::new().await;
    let start = app.now();
    let phone = app.register(ADA).await.enrol_with_code_of(start).await;
    let sign_in = async |seconds| {
        let reply =
            app.answer(&app.challenge(ADA).await, "totp", &phone.code(start + seconds)).await;
        reply.status == 200
    };
    assert!(!sign_in(0).await, "the confirming code");
    app.advance(300);
    for (seconds, accepted) in [(240, false), (360, false), (270, true), (330, true), (300, false)]
    {
        assert_eq!(sign_in(seconds).await, accepted, "{seconds}");
    }
}

#[tokio::test]
async fn codes_are_accepted_as_people_type_them() {
    let app = TestApp::new().await;
    let phone = app.register(ADA).await.enrol(&app).await;
    let code = phone.code(app.now());
    let typed = [
        format!(" {} {}\n", &code[..3], &code[3..]),
        phone.backup_codes[0].to_lowercase(),
        phone.backup_codes[1].replace('-', " "),
    ];
    for code in typed {
        app.post("login", json!({"identifier": ADA, "secret": PASSWORD, "code": code})).await.ok();
    }
}

#[tokio::test]
async fn few_backup_codes_give_a_warning_and_new_ones_replace_them() {
    let app = TestApp::with(json!({"mfa": {"backup_codes": 5}})).await;
    let ada = app.register(ADA).await;
    let old = ada.enrol(&app).await.backup_codes;
    let sign_in =
        async |code: &str| app.answer(&app.challenge(ADA).await, "backup_code", code).await;
    assert_eq!(sign_in(&old[0]).await.ok().get("warnings"), None);
    assert_eq!(
        sign_in(&old[1]).await.ok()["warnings"],
        json!([{"code": "backup_codes_low", "backup_codes_left": 3}])
    );

    let new = ada.session.post("me/backup-codes", json!({"code": old[2]})).await.ok();

    sign_in(&old[3]).await.refused(401, "invalid_code");
    sign_in(&text(&new["backup_codes"][4])).await.ok();
}

#[tokio::test]
async fn a_user_removes_their_authenticator_with_a_code() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let phone = ada.enrol(&app).await;
    let remove = async |code| ada.session.post("me/totp/remove", json!({"code": code})).await;

    remove(phone.wrong_code(app.now())).await.refused(401, "invalid_code");
    remove(phone.code(app.now())).await.ok();

    assert_eq!(app.login(ADA, PASSWORD).await.ok()["session"]["aal"], 1);
    assert_eq!(app.admin.get(&format!("users/{}/mfa", ada.id)).await.ok()["backup_codes_left"], 0);
}

#[tokio::test]
async fn an_admins_reset_needs_a_reason_and_ends_sessions_and_flows() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    let phone = ada.enrol(&app).await;
    let (flow, path) = (app.challenge(ADA).await, format!("users/{}/reset-mfa", ada.id));

    app.admin.post(&path, json!({})).await.refused(400, "invalid_request");
    app.admin.post(&path, json!({"reason": "lost her phone"})).await.ok();

    ada.session.get("session").await.refused(401, "unauthenticated");
    app.answer(&flow, "totp", &phone.code(app.now())).await.refused(410, "flow_expired");
    app.login(ADA, PASSWORD).await.ok();
}

#[tokio::test]
async fn a_blank_code_is_no_guess() {
    let app = TestApp::new().await;
    let ada = app.register(ADA).await;
    ada.enrol(&app).await;

    app.post("login", json!({"identifier": ADA, "secret": PASSWORD, "code": ""}))
        .await
        .refused(401, "step_required");
    ada.session.post("me/totp/remove", json!({"code": " "})).await.refused(400, "invalid_request");

    assert_eq!(app.outcomes().await, counts([("accepted", 2)]));
}
