//! Bringing users in from other products.

use std::fs;

use crate::kit::{process::root, *};

const THEIRS: &str = "correct horse";
const HASH: &str =
    "pbkdf2_sha256$1000$abcdefghijklmnopqrstuv$3sV/SVfT6ME4dIgYVdSlH0jEvyK0z+y3AJvov9Y+8MA=";

/// Whether it succeeded, and all that it said.
async fn import(app: &TestApp, file: impl AsRef<[u8]>, flags: &[&str]) -> (bool, String) {
    let path = tempfile::NamedTempFile::new().unwrap();
    fs::write(&path, file).unwrap();
    let output = app
        .command(&["users", "import", "--tenant", &app.tenant])
        .arg(path.path())
        .args(flags)
        .output()
        .await
        .unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

async fn app_with(export: &str, summary: &str) -> TestApp {
    let app = TestApp::with(no_captcha()).await;
    let said = import(&app, fs::read(root().join("tests/data/imports").join(export)).unwrap(), &[])
        .await
        .1;
    assert!(said.contains(summary), "{said}");
    app
}

/// The wrong password first, while the imported hash is still the one that is checked.
async fn signs_in(app: &TestApp, name: &str, password: &str) -> Value {
    app.login(name, "another horse").await.refused(401, "invalid_credentials");
    app.login(name, password).await.ok();
    app.login(name, password).await.ok()["user"].take()
}

async fn needs_code(app: &TestApp, name: &str, secret: &str) {
    let flow = app.login(name, THEIRS).await.waits_for("totp");
    let code =
        Authenticator { secret: secret.to_owned(), backup_codes: Vec::new() }.code(app.now());
    app.go_on(&flow, json!({"method": "totp", "code": code})).await.ok();
}

#[tokio::test]
async fn djangos_users_sign_in_with_every_strong_hasher() {
    let app = app_with("django.json", "Imported: 8. Already there, and left as they are: 0. Bad rows: 2. Records that are not users: 1.").await;
    for name in ["default", "pbkdf2_sha1", "argon2", "bcrypt_sha256", "bcrypt", "scrypt"] {
        signs_in(&app, name, THEIRS).await;
    }
    signs_in(&app, "decomposed@example.com", "cafe\u{301} au lait").await;
    app.login("decomposed", "caf\u{e9} au lait").await.ok();
    app.login("inactive", THEIRS).await.refused(401, "invalid_credentials");
    assert_eq!(app.admin.events("outcome=disabled").await.len(), 1);
    assert_eq!(app.admin.events("type=PasswordRehashed").await.len(), 7);
}

#[tokio::test]
async fn better_auths_users_sign_in_under_its_normalisation() {
    let app = app_with("better-auth.csv", "Imported: 2.").await;
    signs_in(&app, "plain", THEIRS).await;
    signs_in(&app, "ligature@example.com", "the \u{fb01}nal word").await;
}

#[tokio::test]
async fn keycloaks_users_keep_their_authenticator_or_are_left_out() {
    let app = app_with("keycloak.json", "--without-second-factor").await;
    for name in ["argon2", "sha1", "sha256"] {
        assert_eq!(signs_in(&app, name, THEIRS).await["email_verified"], true);
    }
    needs_code(&app, "totp", "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ").await;
    for name in ["sha512", "other-totp"] {
        app.login(name, THEIRS).await.refused(401, "invalid_credentials");
    }
    assert_eq!(app.admin.events("outcome=disabled").await.len(), 1);
}

#[tokio::test]
async fn the_users_of_auth0_and_kratos_sign_in() {
    let app = app_with("auth0.jsonl", "Imported: 2.").await;
    assert_eq!(signs_in(&app, "verified@example.com", THEIRS).await["email_verified"], true);
    signs_in(&app, "long@example.com", &"x".repeat(100)).await;

    let app = app_with(
        "kratos.json",
        "Imported: 5. Already there, and left as they are: 0. Bad rows: 1.",
    )
    .await;
    for name in ["bcrypt", "argon2i", "scrypt"] {
        assert_eq!(
            signs_in(&app, &format!("{name}@example.com"), THEIRS).await["email_verified"],
            name == "bcrypt"
        );
    }
    needs_code(&app, "totp@example.com", "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ").await;
    app.login("pbkdf2@example.com", THEIRS).await.refused(401, "invalid_credentials");
    assert_eq!(app.admin.events("outcome=disabled").await.len(), 1);
}

#[tokio::test]
async fn parallel_first_logins_all_succeed_and_replace_the_hash_once() {
    let app = TestApp::with(no_captcha()).await;
    assert!(import(&app, format!("email,password_hash\n{ADA},{HASH}"), &[]).await.0);
    assert_eq!(at_once(8, async |_| app.login(ADA, THEIRS).await).await, counts([("ok", 8)]));
    assert_eq!(app.admin.events("type=PasswordRehashed").await.len(), 1);
    assert!(!holds(&app.dump().await, b"abcdefghijklmnopqrstuv"));
}

#[tokio::test]
async fn a_dry_run_foretells_the_import_and_a_second_run_changes_nothing() {
    let app = TestApp::with(no_captcha()).await;
    app.register(ADA).await;
    app.register("taken").await;
    let filler: String =
        (0..600).map(|number| format!("user{number}@example.com;;{HASH}\n")).collect();
    let file = format!(
        "email;username;password_hash;totp_secret;notes\n{ADA};;{HASH}\nb@example.com;taken;{HASH}\n\
         c@example.com;;{HASH};jbsw y3dp ehpk 3pxp\nC@example.com;;{HASH}\n{filler}USER0@example.com;;{HASH}\n"
    );
    let before = app.admin.history().await;

    let dry = import(&app, &file, &["--dry-run"]).await;
    assert_eq!(app.admin.history().await, before);
    let (succeeded, said) = import(&app, &file, &[]).await;
    assert_eq!(
        dry,
        (succeeded, said.replace("Imported", "Dry run: nothing was changed. Would import"))
    );
    for part in [
        "Imported: 601. Already there, and left as they are: 1. Bad rows: 3.",
        "line 2: this name was registered here",
        "line 3: another user",
        "line 5: the user on line 4",
        "line 606: the user on line 6",
        r#"ignored: ["notes"]"#,
    ] {
        assert!(said.contains(part) && !succeeded, "{said}");
    }
    assert_eq!(
        app.number("SELECT count(*) FROM pending WHERE kind IN ('mail', 'mail_code')").await,
        0
    );

    let after = app.number("SELECT sum(size)::bigint FROM logs").await;
    assert!(
        import(&app, &file, &[])
            .await
            .1
            .contains("Imported: 0. Already there, and left as they are: 602. Bad rows: 3.")
    );
    assert_eq!(app.number("SELECT sum(size)::bigint FROM logs").await, after);
    app.login(ADA, PASSWORD).await.ok();
    needs_code(&app, "c@example.com", "JBSWY3DPEHPK3PXP").await;
}

#[tokio::test]
async fn a_user_without_a_password_comes_in_on_request_and_recovers_by_mail() {
    let (mailbox, app) = Mailbox::with_app(no_captcha()).await;
    assert!(
        import(&app, format!("email,password_hash\n{ADA},\n"), &["--without-password"]).await.0
    );
    app.login(ADA, "").await.refused(401, "invalid_credentials");

    let flow = app.post("recover", json!({"identifier": ADA})).await.waits_for("email_otp");
    app.go_on(&flow, json!({"code": mailbox.code(&app, ADA).await, "new_secret": PASSWORD}))
        .await
        .ok();
    app.login(ADA, PASSWORD).await.ok();
}
