//! Each folder `tests/data/format-N` holds a database as a release left it. They are never edited, and
//! every later release must open them whole. `KEEP_DATA_SET=FOLDER` writes one of today's format.

use std::{fs, path::Path};

use gatebook_domain::event::Event;

use crate::kit::{
    process::{root, succeeds},
    *,
};

const IMPORTED: &str = "email,password_hash\nimported@example.com,pbkdf2_sha256$1000$abcdefghijklmnopqrstuv$3sV/SVfT6ME4dIgYVdSlH0jEvyK0z+y3AJvov9Y+8MA=";
const VIEWS: [&str; 7] = ["users", "lockouts", "alerts", "keys", "ip-blocks", "settings", "stats"];

#[tokio::test]
async fn every_stored_data_set_opens_whole() {
    let folders =
        fs::read_dir(root().join("tests/data")).unwrap().map(|entry| entry.unwrap().path());
    let sets: Vec<_> = folders
        .filter(|it| it.file_name().unwrap().to_str().unwrap().starts_with("format-"))
        .collect();
    assert!(!sets.is_empty());
    for set in sets {
        open_whole(&set).await;
    }
}

#[tokio::test]
async fn a_data_set_of_todays_format_opens_whole() {
    let scratch = tempfile::tempdir().unwrap();
    let folder =
        std::env::var("KEEP_DATA_SET").map_or(scratch.path().to_owned(), |it| root().join(it));
    let (app, mut facts) = live_a_while().await;
    app.admin.alerts().await;
    facts["checkpoint"] = app.admin.checkpoint().await.into();
    facts["verifier_key"] = app.admin.get("audit/key").await.ok();
    for view in VIEWS {
        facts["views"][view] = app.admin.get(view).await.ok();
    }
    let events: String =
        app.admin.events("").await.iter().map(|event| format!("{event}\n")).collect();
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("events.jsonl"), events).unwrap();
    fs::write(folder.join("facts.json"), format!("{facts:#}\n")).unwrap();
    // A line with a backslash and a word is for one version of `psql` alone.
    let dump = String::from_utf8(back_up(&app.database_url).await).unwrap();
    let lines = dump
        .split_inclusive('\n')
        .filter(|line| !line.starts_with("--") && !line.contains("restrict ") && *line != "\n");
    fs::write(folder.join("database.sql"), lines.collect::<String>()).unwrap();
    open_whole(&folder).await;
}

async fn open_whole(set: &Path) {
    let read = |name| fs::read_to_string(set.join(name)).unwrap();
    let facts: Value = serde_json::from_str(&read("facts.json")).unwrap();
    let fact = |name: &str| text(&facts[name]);
    let builder = TestApp::builder().database(&restore(read("database.sql").as_bytes()).await);
    let app = builder
        .open(
            &fact("tenant"),
            fact("master_key").into(),
            serde_json::from_value(facts["time"].clone()).unwrap(),
        )
        .await;
    let admin = app.with_key(&fact("admin_key"));
    // It refuses a database that an edited migration was applied to.
    succeeds(app.command(&["migrate"])).await;

    assert_within(
        &parse_lines(&read("events.jsonl")).into(),
        &admin.events("").await.into(),
        "events",
    );
    for is_rebuilt in [false, true] {
        if is_rebuilt {
            succeeds(app.command(&["projections", "rebuild"])).await;
        }
        for (view, then) in facts["views"].as_object().unwrap() {
            assert_within(then, &admin.get(view).await.ok(), view);
        }
        app.with_session(&fact("session")).get("session").await.ok();
        app.with_session(&fact("ended_session"))
            .get("session")
            .await
            .refused(401, "unauthenticated");
    }
    app.login("locked", PASSWORD).await.refused(429, "account_locked");
    let auditor = Auditor::of(&admin).await;
    assert_eq!(auditor.key, fact("verifier_key"));
    auditor
        .verify(admin.export("").await, &["--since", &auditor.keep("since", fact("checkpoint"))])
        .await
        .unwrap();

    let authenticator = Authenticator { secret: fact("totp_secret"), backup_codes: Vec::new() };
    app.answer(&fact("flow_token"), "totp", &authenticator.code(app.now())).await.ok();
    app.answer(&app.challenge(ADA).await, "backup_code", &fact("used_code"))
        .await
        .refused(401, "invalid_code");
    app.answer(&app.challenge(ADA).await, "backup_code", &fact("backup_code")).await.ok();
    app.login("imported@example.com", "correct horse").await.ok();
    assert_eq!(app.login("grace", PASSWORD).await.waits_for("passkey")["step"], "authenticate");
    app.register("erased").await;
}

/// A later release may add fields, and may not change or drop one.
fn assert_within(then: &Value, now: &Value, path: &str) {
    match (then, now) {
        (Value::Object(then), Value::Object(_)) => {
            then.iter().for_each(|(key, it)| assert_within(it, &now[key], &format!("{path}.{key}")))
        }
        (Value::Array(then), Value::Array(now)) if then.len() == now.len() => {
            then.iter().zip(now).enumerate().for_each(|(index, (then, now))| {
                assert_within(then, now, &format!("{path}[{index}]"))
            });
        }
        _ => assert_eq!(then, now, "{path}"),
    }
}

/// With made-up people, and keys that protect nothing else.
async fn live_a_while() -> (TestApp, Value) {
    let settings = json!({"captcha": {"mode": "never"}, "guests": {"enabled": true}, "passkeys": {"origins": [ORIGIN]}});
    let app = TestApp::with(alerting(settings)).await;
    let (admin, reason) = (&app.admin, json!({"reason": "for the record"}));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, IMPORTED).unwrap();
    succeeds(app.command(&[
        "users",
        "import",
        "--tenant",
        &app.tenant,
        file.path().to_str().unwrap(),
    ]))
    .await;
    succeeds(app.command(&["restore", "acknowledge", "--reason", "a rehearsal"])).await;

    let ada = app.register(ADA).await;
    let authenticator = ada.enrol(&app).await;
    let ended = text(
        &app.answer(&app.challenge(ADA).await, "backup_code", &authenticator.backup_codes[0])
            .await
            .ok()["session"]["token"],
    );
    app.with_session(&ended).delete("session").await.ok();
    ada.session.post("me/api-secret", json!({})).await.ok();
    let grace = app.register("grace").await;
    SoftKey::new(true).enrol(&grace.session, "laptop").await;
    app.post("anonymous", json!({})).await.ok();
    let locked = app.register("locked").await;
    locked
        .session
        .post("me/password", json!({"secret": PASSWORD, "new_secret": PASSWORD}))
        .await
        .ok();
    for action in ["disable", "enable", "unlock", "reset-mfa"] {
        admin.post(&format!("users/{}/{action}", locked.id), reason.clone()).await.ok();
    }
    at_once(6, async |_| app.login("locked", "wrong").await).await;
    app.login("erased", "wrong").await;
    admin
        .post(&format!("users/{}/erase", app.register("erased").await.id), reason.clone())
        .await
        .ok();
    for list in ["ip-blocks", "ip-allowlist"] {
        admin.post(list, json!({"ip_address": "198.51.100.0/24"})).await.ok();
        admin.delete(&format!("{list}/198.51.100.0%2F24")).await.ok();
    }
    admin
        .post("ip-blocks", json!({"ip_address": "203.0.113.0/24", "reason": "a scanner"}))
        .await
        .ok();
    admin.guess_from("203.0.113.7", 0).await.refused(403, "ip_blocked");
    admin
        .post(&format!("alerts/{}/acknowledge", text(&admin.alerts().await[0]["id"])), reason)
        .await
        .ok();
    admin.export("identifier=grace").await;
    admin.events("identifier=grace").await;

    let facts = json!({
        "tenant": app.tenant, "master_key": app.master_key.expose(), "time": app.now(), "admin_key": admin.new_key("admin").await,
        "session": ada.token, "ended_session": ended, "flow_token": app.challenge(ADA).await, "totp_secret": authenticator.secret,
        "used_code": authenticator.backup_codes[0], "backup_code": authenticator.backup_codes[1],
    });
    assert!(tally(column(&admin.events("").await, "/type")).len() * 2 > Event::TYPES.len());
    (app, facts)
}
