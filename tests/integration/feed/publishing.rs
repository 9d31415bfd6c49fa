//! What reaches RabbitMQ, and that nothing is lost on the way.

use std::{collections::BTreeSet, process::Stdio};

use gatebook::NodeRole;
use gatebook_config::Config;
use tokio::io::AsyncWriteExt;

use crate::kit::{
    process::{Process, fails, python, succeeds},
    *,
};

const NO_PUBLISHER: [NodeRole; 3] = [NodeRole::Api, NodeRole::Audit, NodeRole::Projector];

async fn becomes(node: &Api, state: &str) {
    eventually(state, async || node.get("/readyz").await.ok()["publisher"] == state).await;
}

async fn drained(node: &Api) {
    eventually("there is no lag", async || node.get("/readyz").await.ok()["lag"]["feed"] == 0)
        .await;
}

async fn receives_all(app: &TestApp, mut consumer: Consumer) {
    let history = app.admin.history().await;
    assert_eq!(consumer.through(history.last().unwrap()).await, history);
}

async fn replay(app: &TestApp, url: &str, flags: &[&str]) -> String {
    let mut command = app.command(&["feed", "replay", "--tenant", &app.tenant]);
    command.args(flags).env("AMQP_URL", url);
    succeeds(command).await
}

#[tokio::test]
async fn no_event_is_lost_to_a_memory_alarm_a_kill_or_a_deleted_queue() {
    let (broker, app) =
        tokio::join!(OwnBroker::start(), TestApp::builder().roles(&NO_PUBLISHER).start());
    let (mut untrusting, _) = app.serve_with(|it| _ = it.env("AMQP_URL", &broker.tls_url)).await;
    untrusting.wait_for("certificate").await;
    untrusting.terminate().await;
    let addresses = format!("amqp://127.0.0.1:{},{}", free_port(), broker.tls_url);
    let (_process, node) = app
        .serve_with(|it| {
            _ = it.env("AMQP_URL", &addresses).env("AMQP_CA_FILE", &broker.certificate)
        })
        .await;
    drained(&node).await;

    broker.limit_memory("0").await;
    app.pad_log(700).await;
    becomes(&node, "blocked").await;
    let metrics = text(
        &app.with_session(&app.operator.at_tenant("_system").new_key("operator").await)
            .get("/metrics")
            .await
            .ok(),
    );
    let lag = metrics.lines().find_map(|line| {
        line.strip_prefix(&format!("gatebook_feed_lag_events{{tenant=\"{}\"}} ", app.tenant))
    });
    assert!(lag.unwrap().parse::<u32>().unwrap() >= 700, "{metrics}");
    app.admin.get("/metrics").await.refused(403, "forbidden");
    broker.limit_memory("0.4").await;
    drained(&node).await;

    // Enough for a batch to be read ahead.
    app.pad_log(2500).await;
    broker.kill();
    becomes(&node, "waiting").await;
    app.register(ADA).await;
    drained(&node).await;
    app.admin.alerts().await;
    receives_all(&app, Consumer::of_queue(&broker.url, "gatebook.audit").await).await;

    // With another queue bound, no return tells the publisher that its own is gone.
    let _other = Consumer::bound(&broker.url, "gatebook.events", "#").await;
    let (link, channel) = connect(&broker.url).await;
    channel.queue_delete("gatebook.audit".into(), Default::default()).await.unwrap();
    let passive = lapin::options::QueueDeclareOptions { passive: true, ..Default::default() };
    eventually("the queue is back", async || {
        link.create_channel()
            .await
            .unwrap()
            .queue_declare("gatebook.audit".into(), passive, Default::default())
            .await
            .is_ok()
    })
    .await;
    replay(&app, &broker.url, &[]).await;
    receives_all(&app, Consumer::of_queue(&broker.url, "gatebook.audit").await).await;
    broker.stop().await;
}

#[tokio::test]
async fn events_wait_while_nothing_is_bound_and_a_full_queue_holds_up_no_other() {
    let (broker, mut config) = (OwnBroker::start().await, Config::default());
    config.server.default_queues = false;
    let app = TestApp::builder()
        .config(config)
        .broker(&broker.url)
        .settings(alerting(json!({"lockout": {"threshold": 1}})))
        .start()
        .await;
    let mut alerts = Consumer::bound(&broker.url, "gatebook.alerts", "*.medium.*").await;
    app.register(ADA).await;
    app.login(ADA, "wrong").await;
    becomes(&app, "blocked").await;

    assert_eq!(
        alerts.next().await.0.routing_key.as_str(),
        format!("{}.medium.account_locked", app.tenant)
    );
    receives_all(
        &app,
        Consumer::bound(&broker.url, "gatebook.events", &format!("{}.*", app.tenant)).await,
    )
    .await;

    let mut config = Config::default();
    config.server.queue_limit = 10;
    drop(app);
    let app = TestApp::builder().config(config).broker(&broker.url).start().await;
    drained(&app).await;
    let mut other =
        Consumer::bound(&broker.url, "gatebook.events", &format!("{}.*", app.tenant)).await;
    app.pad_log(50).await;
    let history = app.admin.history().await;
    assert_eq!(other.through(history.last().unwrap()).await.len(), 51);
    drained(&app).await;
    let kept = Consumer::of_queue(&broker.url, "gatebook.audit")
        .await
        .through(history.last().unwrap())
        .await;
    assert_eq!(kept, history[history.len() - 10..]);
    broker.stop().await;
}

#[tokio::test]
async fn a_replay_of_alerts_goes_to_their_queue_and_brings_nothing_else() {
    let (broker, app) = tokio::join!(
        OwnBroker::start(),
        TestApp::with(alerting(json!({"lockout": {"threshold": 1}})))
    );
    app.register(ADA).await;
    app.login(ADA, "wrong").await;
    let raised = app.admin.alerts().await;

    for flags in [&["--alerts"][..], &["--queue", "gatebook.alerts"]] {
        let sent = replay(&app, &broker.url, flags).await;
        assert_eq!(sent.trim(), "Sent 1 alerts to gatebook.alerts.");
    }

    let mut consumer = Consumer::of_queue(&broker.url, "gatebook.alerts").await;
    for _ in 0..2 {
        assert_eq!(consumer.next().await.1["id"], raised[0]["id"]);
    }
    broker.stop().await;
}

#[tokio::test]
async fn messages_parse_with_the_cloudevents_sdk_and_match_the_asyncapi_document() {
    let url = broker_url().await;
    let app = TestApp::builder()
        .guarded()
        .broker(&url)
        .settings(alerting(json!({"lockout": {"threshold": 2}})))
        .start()
        .await;
    let mut events = Consumer::of_tenant(&app.tenant).await;
    let mut alerts = Consumer::bound(&url, "gatebook.alerts", &format!("{}.#", app.tenant)).await;
    let mut checkpoints = Consumer::bound(&url, "gatebook.checkpoints", &app.tenant).await;
    let ada = app.register(ADA).await;
    ada.enrol(&app).await;
    at_once(3, async |_| app.login(ADA, "wrong").await).await;
    app.admin.patch(json!({"lockout": {"threshold": 9}})).await.ok();
    app.admin
        .post("ip-blocks", json!({"ip_address": "2001:db8::/32", "reason": "a test"}))
        .await
        .ok();
    app.admin.post(&format!("users/{}/erase", ada.id), json!({})).await.ok();
    let (auditor, export) = (Auditor::of(&app.admin).await, app.admin.export("").await);

    let mut messages = vec![alerts.next().await.1, checkpoints.next().await.1];
    auditor
        .verify(
            app.admin.export("").await,
            &["--since", &auditor.keep("message", messages[1].to_string())],
        )
        .await
        .unwrap();
    while !export.lines().nth_back(1).unwrap().contains(&text(&messages[messages.len() - 1]["id"]))
        || messages.len() == 2
    {
        messages.push(events.next().await.1);
    }
    assert!(BTreeSet::from_iter(column(&messages, "/type")).len() >= 12);

    let document = app.get("/asyncapi.json").await.ok();
    let check = async |messages: &[Value]| {
        let mut child = python(&["tests/check_messages.py"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let lines: String =
            [&document].into_iter().chain(messages).map(|it| format!("{it}\n")).collect();
        child.stdin.take().unwrap().write_all(lines.as_bytes()).await.unwrap();
        let output = child.wait_with_output().await.unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    assert_eq!(check(&messages).await.trim(), messages.len().to_string());
    messages[0]["data"]["data"]["severity"] = "dire".into();
    assert!(check(&messages).await.contains("ValidationError"));
}

#[tokio::test]
async fn a_tenant_can_keep_personal_fields_off_the_broker() {
    let url = broker_url().await;
    let app = TestApp::builder()
        .broker(&url)
        .settings(alerting(json!({"feed": {"personal": false}, "lockout": {"threshold": 1}})))
        .start()
        .await;
    let (mut events, mut alerts) = (
        Consumer::of_tenant(&app.tenant).await,
        Consumer::bound(&url, "gatebook.alerts", &format!("{}.#", app.tenant)).await,
    );
    app.register(ADA).await;
    app.login(ADA, "wrong").await;

    let alert = alerts.next().await.1["data"].take();
    assert!(
        events
            .through(&alert)
            .await
            .iter()
            .chain([&alert])
            .all(|event| event["personal"].is_null())
    );
    assert_eq!(app.admin.alerts().await[0]["personal"]["identifier"], ADA);
}

#[tokio::test]
async fn the_python_consumer_handles_duplicates_and_gaps() {
    let (url, folder) = (broker_url().await, tempfile::TempDir::new().unwrap());
    let app = TestApp::new().await;
    let key = app.admin.new_key("auditor").await;
    drop(Consumer::of_tenant(&app.tenant).await);
    let mut command =
        python(&["docs/consumer.py", &app.tenant, folder.path().join("cursor").to_str().unwrap()]);
    command.env("AMQP_URL", &url).env("GATEBOOK_URL", &app.url).env("GATEBOOK_AUDITOR_KEY", key);
    let mut consumer = Process::start(command);
    consumer.wait_for(&text(&app.admin.events("").await.pop().unwrap()["id"])).await;
    app.pad_log(30).await;
    let history = app.admin.history().await;

    let queue = format!("example.{}", app.tenant);
    assert!(
        replay(&app, &url, &["--queue", &queue, "--from", "3", "--to", "9"])
            .await
            .starts_with("Sent 7 events")
    );
    replay(&app, &url, &["--queue", &queue, "--from", "5", "--to", "12"]).await;
    replay(&app, &url, &["--queue", &queue, "--from", "25"]).await;

    consumer.wait_for(&text(&history.last().unwrap()["id"])).await;
    assert_eq!(parse_lines(consumer.output().split_once("listening\n").unwrap().1), history);
    connect(&url).await.1.queue_delete(queue.as_str().into(), Default::default()).await.unwrap();
    let mut missing = app.command(&["feed", "replay", "--queue", &queue]);
    missing.env("AMQP_URL", &url);
    assert!(fails(missing).await.contains("no queue named"));
}
