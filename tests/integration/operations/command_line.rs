//! The subcommands for production.

use std::fs;

use crate::kit::{
    process::{Process, fails, gatebook, root, succeeds},
    *,
};

#[tokio::test]
async fn init_and_serve_set_up_a_new_database_with_secrets_from_files() {
    let folder = tempfile::tempdir().unwrap();
    let (url, key) = (folder.path().join("url"), folder.path().join("key"));
    fs::write(&url, new_database().await + "\r\n").unwrap();
    fs::write(&key, format!("\u{feff}{}\n", gatebook_store::MasterKey::generate().expose()))
        .unwrap();
    let command = |arguments: &[&str]| {
        let mut command = gatebook(arguments);
        command.env("DATABASE_URL_FILE", &url).env("GATEBOOK_MASTER_KEY_FILE", &key);
        command
    };

    assert!(fails(command(&["events", "tail"])).await.contains("run `gatebook migrate`"));
    tokio::join!(succeeds(command(&["migrate"])), succeeds(command(&["migrate"])));
    let operator_key = succeeds(command(&["init"])).await;
    assert!(fails(command(&["init"])).await.contains("--another"));

    let mut process = Process::start(command(&["serve", "--listen", "127.0.0.1:0"]));
    let operator = Api::new(&process.url().await, "shop").with_key(operator_key.trim());
    operator.post("/v1/tenants", json!({"name": "shop"})).await.ok();
    operator.register(ADA).await;
    assert!(process.terminate().await.success());
}

#[tokio::test]
async fn a_missing_or_bad_variable_is_named_and_its_value_is_not() {
    assert!(fails(gatebook(&["migrate"])).await.contains("DATABASE_URL is not set"));
    let app = TestApp::new().await;
    for name in ["DATABASE_URL", "AMQP_URL", "GATEBOOK_MASTER_KEY"] {
        let mut command = app.command(&["serve", "--listen", "127.0.0.1:0"]);
        command.env(name, "mysql://ada:hunter2@127.0.0.1/x");
        let error = fails(command).await;
        assert!(error.contains(name) && !error.contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn tail_prints_past_events_and_then_new_ones() {
    let app = TestApp::new().await;
    app.register(ADA).await;
    let lines = |output: &str| {
        output.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>()
    };

    let past = succeeds(app.command(&[
        "events",
        "tail",
        "--tenant",
        &app.tenant,
        "--from",
        "0",
        "--no-follow",
    ]))
    .await;
    assert_eq!(lines(&past), app.admin.events("").await);

    let mut tail = Process::start(app.command(&["events", "tail", "--type", "UserRegistered"]));
    tail.wait_for(ADA).await;
    app.register("grace").await;
    tail.wait_for("grace").await;
    assert_eq!(lines(&tail.output()), app.admin.events("type=UserRegistered").await);
}

#[tokio::test]
async fn a_node_that_starts_with_other_settings_records_them_for_every_node() {
    let app = TestApp::new().await;
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, format!("tenants:\n  {}:\n    lockout: {{threshold: 1}}\n", app.tenant))
        .unwrap();

    for _ in 0..2 {
        app.serve_with(|it| _ = it.arg("--config").arg(file.path())).await;
    }

    let changes = app.admin.events("type=SettingsChanged").await;
    let change =
        json!({"layer": "file", "changes": [{"path": "lockout.threshold", "old": null, "new": 1}]});
    assert_eq!(changes[1..].iter().map(|event| &event["data"]).collect::<Vec<_>>(), [&change]);
    app.login(ADA, "wrong").await.refused(401, "invalid_credentials");
    app.login(ADA, "wrong").await.refused(429, "account_locked");
}

#[tokio::test]
async fn the_debian_package_holds_a_binary_that_takes_its_settings_file() {
    let folder = tempfile::tempdir().unwrap();
    let run = async |program: &str, arguments: &[&str]| {
        let mut command = tokio::process::Command::new(program);
        command.args(arguments).env("PACKAGE_DIR", folder.path()).current_dir(&folder);
        succeeds(command).await
    };
    let package = run(
        root().join("scripts/package-deb").to_str().unwrap(),
        &[env!("CARGO_BIN_EXE_gatebook")],
    )
    .await;
    let depends = run("dpkg-deb", &["--field", package.trim(), "Depends"]).await;
    run("dpkg-deb", &["--extract", package.trim(), "."]).await;
    let is_packed = run("readelf", &["--dynamic", "usr/bin/gatebook"]).await.contains("(RELR)");
    let least = if is_packed { "libc6 (>= 2.36)" } else { "libc6" };
    assert!(depends.contains(least), "{depends}");
    run(
        folder.path().join("usr/bin/gatebook").to_str().unwrap(),
        &["config", "check", "etc/gatebook/gatebook.yaml"],
    )
    .await;
    assert!(folder.path().join("lib/systemd/system/gatebook.service").exists());
}
