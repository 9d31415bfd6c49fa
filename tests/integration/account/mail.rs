//! Verifying and changing addresses, notices, and how mail gets out.

use gatebook_domain::account::mail::Content;
use tokio::process::Command;

use crate::kit::{process::succeeds, *};

fn verifying() -> Value {
    json!({"registration": {"verify_email": true}})
}

async fn start_registering(app: &TestApp, secret: &str) -> Value {
    app.post("register", json!({"identifier": ADA, "secret": secret})).await.waits_for("email_otp")
}

#[tokio::test]
async fn no_account_exists_before_its_code_and_an_intruders_attempt_leaves_nothing() {
    let (mailbox, app) = Mailbox::with_app(verifying()).await;
    let intruder = start_registering(&app, "the intruder's password").await;
    let intruders_code = mailbox.code(&app, ADA).await;
    let guessed = start_registering(&app, "the intruder's password").await;
    at_once(20, async |_| app.go_on(&guessed, json!({"code": "00000000"})).await).await;
    assert_eq!(app.outcomes().await, counts([("wrong_secret", 5)]));
    mailbox.take(&app).await;
    app.login(ADA, "the intruder's password").await.refused(401, "invalid_credentials");

    let owner = start_registering(&app, PASSWORD).await;
    let code = mailbox.code(&app, ADA).await;
    app.go_on(&intruder, json!({"code": code})).await.refused(401, "invalid_code");
    assert_eq!(app.go_on(&owner, json!({"code": code})).await.ok()["user"]["email_verified"], true);

    app.go_on(&intruder, json!({"code": intruders_code})).await.refused(409, "identifier_taken");
    app.login(ADA, PASSWORD).await.ok();
    app.post("register", json!({"identifier": "grace", "secret": PASSWORD}))
        .await
        .refused(400, "invalid_request");
}

#[tokio::test]
async fn a_code_for_one_address_verifies_no_other() {
    let (mailbox, app) = Mailbox::with_app(verifying()).await;
    let open = start_registering(&app, PASSWORD).await;
    let code = mailbox.code(&app, ADA).await;

    let switched = json!({"identifier": "grace@example.com", "secret": PASSWORD, "code": code});
    app.go_on(&open, switched).await.waits_for("email_otp");

    app.go_on(&open, json!({"code": code})).await.refused(401, "invalid_code");
}

#[tokio::test]
async fn a_taken_address_looks_like_a_new_one_and_its_owner_is_told() {
    let (mailbox, app) = Mailbox::with_app(verifying()).await;
    let observe = async || {
        let before = app.hashes();
        let mut open = start_registering(&app, PASSWORD).await;
        let wrong = app.go_on(&open, json!({"code": "00000000"})).await.body;
        (open["request_id"], open["flow_token"]) = (Value::Null, Value::Null);
        (open, wrong["attempts_left"].clone(), app.hashes() - before)
    };
    let as_new = observe().await;
    mailbox.code(&app, ADA).await;
    app.admin.post("users", json!({"identifier": ADA, "secret": PASSWORD})).await.ok();

    assert_eq!(observe().await, as_new);

    assert!(mailbox.only(&app, ADA).await.contains("You already have one"));
}

#[tokio::test]
async fn an_address_is_verified_and_then_changed() {
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    let (ada, new) = (app.register(ADA).await, "countess@example.com");
    let other = app.with_session(&text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]));
    let confirm = async |session: &Api, code: &str| {
        session.post("me/email/confirm", json!({"code": code})).await
    };
    ada.session.post("me/email", json!({})).await.ok();
    assert_eq!(
        confirm(&ada.session, &mailbox.code(&app, ADA).await).await.ok()["email_verified"],
        true
    );

    ada.session.post("me/email", json!({"identifier": new})).await.ok();
    let code = mailbox.code(&app, new).await;
    confirm(&other, &code).await.refused(410, "flow_expired");
    assert_eq!(confirm(&ada.session, "0").await.refused(401, "invalid_code")["attempts_left"], 4);
    assert_eq!(confirm(&ada.session, &code).await.ok()["email"], new);

    assert!(mailbox.only(&app, ADA).await.contains("Your email address was changed"));
    other.get("session").await.refused(401, "unauthenticated");
    for _ in 0..2 {
        app.login(new, PASSWORD).await.ok();
        app.login(ADA, PASSWORD).await.refused(401, "invalid_credentials");
        assert_eq!(app.admin.get(&format!("users/{}", ada.id)).await.ok()["email"], new);
        app.sql("TRUNCATE claims").await.unwrap();
        succeeds(app.command(&["projections", "rebuild"])).await;
    }
    assert_ne!(app.register(ADA).await.id, ada.id);
}

#[tokio::test]
async fn changing_to_a_taken_address_looks_the_same_and_gets_nowhere() {
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    let (grace, _) = (app.register("grace").await, app.register(ADA).await);

    assert_eq!(grace.session.post("me/email", json!({"identifier": ADA})).await.status, 202);

    assert!(mailbox.only(&app, ADA).await.contains("You already have one"));
    let answers = at_once(9, async |_| {
        grace.session.post("me/email/confirm", json!({"code": "00000000"})).await
    })
    .await;
    assert_eq!(answers, counts([("flow_expired", 4), ("invalid_code", 5)]));
    app.advance(900);
    grace
        .session
        .post("me/email", json!({"identifier": "grace@example.com"}))
        .await
        .refused(403, "reauth_required");
}

#[tokio::test]
async fn mail_waits_sealed_while_the_server_is_away_and_an_expired_code_is_not_sent() {
    let mut mailbox = Mailbox::closed();
    let app = TestApp::builder().smtp(&mailbox.url).start().await;
    let ada = app.register(ADA).await;
    app.post("recover", json!({"identifier": ADA})).await.waits_for("email_otp");
    app.advance(600);
    ada.session.post("me/api-secret", json!({})).await.ok();
    app.post("recover", json!({"identifier": ADA})).await.waits_for("email_otp");
    let dump = app.dump().await;

    mailbox.open(&[]).await;
    let waiting = "SELECT count(*) FROM pending WHERE kind IN ('mail', 'mail_code')";
    eventually("it is tried again", async || {
        app.advance(1);
        app.number(waiting).await == 0
    })
    .await;

    let messages = mailbox.take(&app).await;
    let codes: Vec<_> = messages
        .iter()
        .flat_map(|(_, it)| it.lines())
        .filter(|it| it.len() == 8 && it.parse::<u32>().is_ok())
        .collect();
    assert_eq!((messages.len(), codes.len()), (2, 1));
    assert!(!holds(&dump, ADA.as_bytes()) && !holds(&dump, codes[0].as_bytes()));
}

#[tokio::test]
async fn mail_goes_over_tls_only_to_a_server_that_is_trusted() {
    let folder = tempfile::tempdir().unwrap();
    let [key, certificate] =
        ["key.pem", "certificate.pem"].map(|name| folder.path().join(name).display().to_string());
    let mut openssl = Command::new("openssl");
    openssl.args("req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=localhost -addext subjectAltName=DNS:localhost".split(' '));
    openssl.args(["-addext", "basicConstraints=CA:false", "-keyout", &key, "-out", &certificate]);
    succeeds(openssl).await;
    let (mut mailbox, app) = (Mailbox::closed(), TestApp::new().await);
    mailbox.open(&["--tlscert", &certificate, "--tlskey", &key]).await;
    let url = mailbox.url.replace("127.0.0.1", "localhost") + "?tls=required";
    app.register(ADA).await;
    app.post("recover", json!({"identifier": ADA})).await.waits_for("email_otp");

    let (mut distrustful, _) = app.serve_with(|it| _ = it.env("SMTP_URL", &url)).await;
    assert!(!distrustful.wait_for("mail cannot be sent").await.contains(ADA));
    distrustful.terminate().await;
    app.sql("UPDATE pending SET due = now() WHERE kind IN ('mail', 'mail_code')").await.unwrap();
    let _trustful =
        app.serve_with(|it| _ = it.env("SMTP_URL", &url).env("SSL_CERT_FILE", &certificate)).await;

    mailbox.code(&app, ADA).await;
}

#[tokio::test]
async fn a_change_begun_before_the_owner_enrolled_a_factor_cannot_be_finished_after_it() {
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    let ada = app.register(ADA).await;
    let intruder =
        app.with_session(&text(&app.login(ADA, PASSWORD).await.ok()["session"]["token"]));
    intruder.post("me/email", json!({"identifier": "x@example.com"})).await.ok();
    let code = mailbox.code(&app, "x@example.com").await;

    ada.enrol(&app).await;

    intruder.post("me/email/confirm", json!({"code": code})).await.refused(403, "reauth_required");
}

#[tokio::test]
async fn an_unverified_address_gets_no_run_of_the_same_notice() {
    let (mailbox, app) = Mailbox::with_app(json!({})).await;
    let ada = app.register(ADA).await;

    at_once(8, async |_| ada.session.post("me/api-secret", json!({})).await).await;

    mailbox.only(&app, ADA).await;
}

#[tokio::test]
async fn a_name_that_no_header_can_hold_is_refused_and_any_other_is_mailed() {
    let (mailbox, app) =
        Mailbox::with_app(json!({"web": {"name": "\"Ünï\" \\ <a@b>, \u{2028}:;"}})).await;
    for name in ["Example\nShop", "Shop\r", "a\u{85}b"] {
        app.admin.patch(json!({"web": {"name": name}})).await.refused(422, "invalid_settings");
    }

    app.register("grace").await.session.post("me/email", json!({"identifier": ADA})).await.ok();

    mailbox.only(&app, ADA).await;
}

#[tokio::test]
async fn a_code_for_an_address_that_was_taken_meanwhile_is_recorded_and_spent() {
    let (mailbox, app) = Mailbox::with_app(json!({"web": {"name": "Example Shop"}})).await;
    let grace = app.register("grace").await;
    grace.session.post("me/email", json!({"identifier": ADA})).await.ok();
    let message = mailbox.only(&app, ADA).await;
    assert!(message.contains("Subject: Example Shop:"), "{message}");
    let code = json!({"code": message.lines().find(|line| line.len() == 8)});
    app.register(ADA).await;

    grace.session.post("me/email/confirm", code.clone()).await.refused(409, "identifier_taken");

    grace.session.post("me/email/confirm", code).await.refused(410, "flow_expired");
    assert_eq!(app.outcomes().await, counts([("accepted", 1)]));
}

#[tokio::test]
async fn a_code_goes_ahead_of_older_notices() {
    let app = TestApp::with(no_captcha()).await;
    for name in [ADA, "grace@example.com", "mary@example.com"] {
        app.register(name).await.session.post("me/api-secret", json!({})).await.ok();
    }
    app.advance(1);
    app.post("recover", json!({"identifier": ADA})).await.refused(401, "step_required");

    for codes in [1, 0] {
        let leased = app.commands.store().lease_mail(app.now(), 45, 2).await.unwrap();
        let with_code =
            leased.iter().filter(|(_, it)| matches!(it.value.content, Content::Code { .. }));
        assert_eq!((leased.len(), with_code.count()), (2, codes));
    }
}
