//! `gatebook alerts forward`.

use crate::kit::{
    process::{Process, gatebook, python, succeeds},
    *,
};

const SECRET: &str = "whsec_c2hhcmVkIHdpdGggdGhlIHJlY2VpdmVyIGFsb25l";

/// Its alerts go to a queue of its tenant's name. A stranger's choice of name gets locked.
async fn app_with_alert() -> TestApp {
    let url = broker_url().await;
    let app = TestApp::builder()
        .broker(&url)
        .settings(alerting(json!({"lockout": {"threshold": 1}})))
        .start()
        .await;
    drop(Consumer::bound(&url, "gatebook.alerts", "nothing").await);
    let ((_link, channel), queue) = (connect(&url).await, app.tenant.as_str());
    channel.queue_declare(queue.into(), Default::default(), Default::default()).await.unwrap();
    channel
        .queue_bind(
            queue.into(),
            "gatebook.alerts".into(),
            format!("{queue}.#").into(),
            Default::default(),
            Default::default(),
        )
        .await
        .unwrap();
    app.login("<!channel> & *co*", "wrong").await;
    app
}

async fn forward(app: &TestApp, receiver: &Receiver, flags: &[&str]) -> Process {
    let mut command =
        gatebook(&["alerts", "forward", "--webhook", &receiver.url, "--queue", &app.tenant]);
    command.args(flags).env("AMQP_URL", broker_url().await).env("GATEBOOK_WEBHOOK_SECRET", SECRET);
    Process::start(command)
}

#[tokio::test]
async fn an_alert_is_signed_retried_and_kept_until_it_is_delivered() {
    let (app, receiver) =
        (app_with_alert().await, Receiver::start(|_, before| if before < 2 { 503 } else { 204 }));
    let mut first = forward(&app, &receiver, &[]).await;
    first.wait_for("it answered 503").await;
    first.signal(nix::sys::signal::Signal::SIGKILL).await;

    let mut second = forward(&app, &receiver, &[]).await;
    second.wait_for(r#""forwarded""#).await;

    let (posts, alert) = (receiver.posts(), app.admin.alerts().await.remove(0));
    assert_eq!(posts.len(), 3);
    assert!(posts.iter().all(|post| alert["id"] == post.headers["webhook-id"]));
    let verify = "import sys, json, standardwebhooks as s; print(s.Webhook(sys.argv[1]).verify(sys.argv[2], json.loads(sys.argv[3]))['id'])";
    let verified = succeeds(python(&[
        "-c",
        verify,
        SECRET,
        &posts[2].body,
        &json!(posts[2].headers).to_string(),
    ]))
    .await;
    assert_eq!(verified.trim(), alert["id"]);
    assert!(!second.output().contains("secret-path") && !second.output().contains(&SECRET[6..]));
}

#[tokio::test]
async fn what_keeps_failing_is_set_aside_and_a_name_stays_text_in_slack() {
    let (app, receiver) = (
        app_with_alert().await,
        Receiver::start(|body, _| if body.contains("account_locked") { 500 } else { 200 }),
    );
    app.admin.patch(json!({"lockout": {"threshold": 9}})).await.ok();
    let mut forwarder = forward(&app, &receiver, &["--format", "slack", "--tries", "2"]).await;

    forwarder.wait_for("set aside").await;
    forwarder.wait_for(r#""forwarded""#).await;

    let failed =
        Consumer::of_queue(&broker_url().await, "gatebook.alerts.failed").await.next().await.1;
    assert_eq!(failed["id"], app.admin.alerts().await[0]["id"]);
    let posts = receiver.posts();
    let slack: Value = serde_json::from_str(
        &posts.iter().find(|it| it.body.contains("account_locked")).unwrap().body,
    )
    .unwrap();
    assert_eq!(posts.len(), 3);
    assert!(text(&slack["text"]).starts_with("[medium] account_locked in"));
    assert!(
        text(&slack["blocks"][1]["text"]["text"]).starts_with("Name: &lt;!channel&gt; &amp; *co*")
    );
}
