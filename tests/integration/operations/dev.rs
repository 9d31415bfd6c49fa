//! `gatebook dev`, with servers of its own.

use std::{
    collections::HashMap,
    fs,
    net::TcpStream,
    os::unix::fs::{PermissionsExt, chown},
};

use nix::{sys::signal::Signal, unistd};
use tokio::process::Command;

use crate::kit::{
    process::{Process, dev, fails, gatebook, succeeds},
    *,
};

type Env = HashMap<String, String>;

fn is_listening(url: &str) -> bool {
    TcpStream::connect(("127.0.0.1", url::Url::parse(url).unwrap().port().unwrap())).is_ok()
}

fn api(env: &Env) -> Api {
    Api::new(&env["GATEBOOK_URL"], "default")
}

#[tokio::test]
async fn it_starts_everything_stops_everything_and_keeps_its_data() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("a folder with spaces");
    let (process, env) = dev(&folder, |_| {}).await;
    assert_eq!(fs::metadata(folder.join("dev.env")).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(
        fails(gatebook(&["dev", "--dir", folder.to_str().unwrap()]))
            .await
            .contains("another Gatebook")
    );

    // The first login, pasted into a shell as it was printed.
    let output = process.output();
    let first_login = output.split("\n\n").find(|part| part.contains("/register")).unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-c", &first_login[first_login.find("curl").unwrap()..]]).env("no_proxy", "*");
    assert_eq!(succeeds(shell).await.matches("gb_session_").count(), 2);
    assert!(!output.contains(&env["GATEBOOK_ADMIN_KEY"]));

    assert!(output.contains("Mail lands in"));
    api(&env)
        .post("recover", json!({"identifier": "first-login@example.com"}))
        .await
        .waits_for("email_otp");
    eventually("mail lands", async || {
        fs::read_dir(folder.join("mail")).is_ok_and(|it| it.count() == 1)
    })
    .await;

    let history = api(&env).with_key(&env["GATEBOOK_AUDITOR_KEY"]).events("").await;
    eventually("it publishes", async || {
        api(&env).get("/readyz").await.ok()["publisher"] == "publishing"
    })
    .await;
    let mut consumer = Consumer::of_queue(&env["AMQP_URL"], "gatebook.audit").await;
    assert_eq!(consumer.through(history.last().unwrap()).await, history);

    let mut second = gatebook(&["serve", "--listen", "127.0.0.1:0"]);
    second.envs(&env);
    let mut second = Process::start(second);
    Api::new(&second.url().await, "default").register(ADA).await;
    second.terminate().await;

    assert!(process.signal(Signal::SIGINT).await.success());
    assert!(
        ["GATEBOOK_URL", "DATABASE_URL", "AMQP_URL"].iter().all(|name| !is_listening(&env[*name]))
    );

    let (process, _) = dev(&folder, |_| {}).await;
    process.signal(Signal::SIGKILL).await;
    let (process, again) = dev(&folder, |_| {}).await;
    api(&again).with_key(&env["GATEBOOK_APP_KEY"]).login(ADA, PASSWORD).await.ok();
    eventually("it publishes again", async || {
        api(&again).get("/readyz").await.ok()["publisher"] == "publishing"
    })
    .await;
    assert!(process.terminate().await.success());
    assert!(!is_listening(&again["DATABASE_URL"]) && !is_listening(&again["AMQP_URL"]));
}

#[tokio::test]
async fn it_uses_the_servers_that_it_is_given_and_can_fill_them_with_a_sample() {
    let (folder, database, broker) =
        (tempfile::tempdir().unwrap(), new_database().await, broker_url().await);
    let database = database + "?sslmode=disable&application_name=dev";
    let (process, env) = dev(folder.path(), |it| {
        _ = it.arg("--sample").env("DATABASE_URL", &database).env("AMQP_URL", &broker)
    })
    .await;

    api(&env).register(ADA).await;

    let stats = api(&env).with_key(&env["GATEBOOK_AUDITOR_KEY"]).get("stats").await.ok();
    assert!(stats["registrations"] == 94 && stats["addresses_blocked"] == 1, "{stats}");
    let mut shell = Command::new("sh");
    shell.args(["-c", r#". ./dev.env; printf %s "$DATABASE_URL $AMQP_URL""#]).current_dir(&folder);
    assert_eq!(succeeds(shell).await, format!("{database} {broker}"));
    assert!(!process.output().contains("private"));
    assert!(process.terminate().await.success() && is_listening(&database));
}

#[tokio::test]
async fn it_runs_as_an_ordinary_user_and_without_rabbitmq() {
    let folder = tempfile::tempdir().unwrap();
    // That user may not be able to reach the checkout.
    let program = folder.path().join("gatebook");
    let mut copy = Command::new("cp");
    copy.arg(env!("CARGO_BIN_EXE_gatebook")).arg(&program);
    succeeds(copy).await;
    let mut command = Command::new(program);
    command.args(["dev", "--listen", "127.0.0.1:0"]).current_dir(&folder).kill_on_drop(true);
    command.env_clear().env("PATH", "/usr/bin:/bin").env("GATEBOOK_RABBITMQ_BIN", folder.path());
    if unistd::geteuid().is_root() {
        let nobody = unistd::User::from_name("nobody").unwrap().unwrap();
        chown(&folder, Some(nobody.uid.as_raw()), None).unwrap();
        command.uid(nobody.uid.as_raw()).gid(nobody.gid.as_raw());
    }

    let mut process = Process::start(command);

    process.wait_for("RabbitMQ is not installed, so publishing waits").await;
    let url = process.wait_for("is ready at").await;
    Api::new(url.split([' ', ',']).nth(4).unwrap(), "default").register(ADA).await;
    assert!(process.terminate().await.success());
}
