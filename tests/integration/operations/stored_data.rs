//! Each folder `tests/data/format-N` holds a database as a release left it. They are never edited, and
//! every later release must open them whole. `KEEP_DATA_SET=FOLDER` writes one of today's format.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::kit::{
    Builder, every_event,
    process::{root, succeeds},
    *,
};

const VIEWS: [&str; 7] = ["users", "lockouts", "alerts", "keys", "ip-blocks", "settings", "stats"];

pub(crate) struct DataSet {
    folder: PathBuf,
    facts: Value,
}

impl DataSet {
    pub(crate) fn kept(format: u32) -> Self {
        Self::at(&root().join(format!("tests/data/format-{format}")))
    }

    fn at(folder: &Path) -> Self {
        let facts = serde_json::from_slice(&fs::read(folder.join("facts.json")).unwrap()).unwrap();
        Self { folder: folder.to_owned(), facts }
    }

    pub(crate) fn fact(&self, name: &str) -> String {
        text(&self.facts[name])
    }

    /// The URL of a new database that holds it.
    pub(crate) async fn restore(&self) -> String {
        restore(&fs::read(self.folder.join("database.sql")).unwrap()).await
    }

    /// A node whose clock stands where the data set's did.
    pub(crate) async fn open(&self, database_url: &str) -> TestApp {
        self.open_with(TestApp::builder().database(database_url)).await
    }

    pub(crate) async fn open_with(&self, builder: Builder) -> TestApp {
        let time = self.fact("time").parse().unwrap();
        let mut app =
            builder.open(&self.fact("tenant"), self.fact("master_key").into(), time).await;
        app.admin = app.with_key(&self.fact("admin_key"));
        app
    }
}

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
    let set = DataSet::at(set);
    let (facts, fact) = (&set.facts, |name| set.fact(name));
    let app = set.open(&set.restore().await).await;
    let admin = &app.admin;
    // It refuses a database that an edited migration was applied to.
    succeeds(app.command(&["migrate"])).await;
    succeeds(app.command(&["integrity", "check"])).await;

    let then = parse_lines(&fs::read_to_string(set.folder.join("events.jsonl")).unwrap());
    let mut now = admin.events("").await;
    // Reading the events is recorded too.
    assert!(now.split_off(then.len()).iter().all(|event| event["type"] == "HistorySearched"));
    assert_within(&then.into(), &now.into(), "events");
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
    let auditor = Auditor::of(admin).await;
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

/// Adds the people whom `open_whole` signs in.
async fn live_a_while() -> (TestApp, Value) {
    let app = every_event::happen().await;
    let admin = &app.admin;
    let ada = app.register(ADA).await;
    let authenticator = ada.enrol(&app).await;
    let ended = text(
        &app.answer(&app.challenge(ADA).await, "backup_code", &authenticator.backup_codes[0])
            .await
            .ok()["session"]["token"],
    );
    app.with_session(&ended).delete("session").await.ok();
    SoftKey::new(true).enrol(&app.register("grace").await.session, "laptop").await;
    app.register("locked").await;
    at_once(6, async |_| app.login("locked", "wrong").await).await;
    admin.post(&format!("users/{}/erase", app.register("erased").await.id), json!({})).await.ok();

    let facts = json!({
        "tenant": app.tenant, "master_key": app.master_key.expose(), "time": app.now(), "admin_key": admin.new_key("admin").await,
        "session": ada.token, "ended_session": ended, "flow_token": app.challenge(ADA).await, "totp_secret": authenticator.secret,
        "used_code": authenticator.backup_codes[0], "backup_code": authenticator.backup_codes[1],
    });
    (app, facts)
}
