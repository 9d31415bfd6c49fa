//! Metrics, stopping, and clients that are slow or send too much.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::kit::{
    process::{fails, gatebook, root, succeeds},
    *,
};

#[tokio::test]
async fn metrics_count_outcomes_and_routes_and_name_nobody() {
    let app = TestApp::with(no_captcha()).await;
    let ada = app.register(ADA).await;
    at_once(7, async |_| app.login(ADA, "wrong").await).await;
    app.admin.get(&format!("users/{}", ada.id)).await.ok();
    app.get(&format!("/{ADA}")).await.refused(404, "not_found");
    app.get("/t/nobody/login").await;

    let metrics = text(&app.operator.get("/metrics").await.ok());
    for line in [
        r#"gatebook_attempts_total{outcome="wrong_secret"} 5"#,
        r#"gatebook_attempts_total{outcome="locked"} 2"#,
        r#"gatebook_http_requests_total{method="POST",route="/v1/tenants/{tenant}/login",status="429",code="account_locked"} 2"#,
        r#"gatebook_http_request_duration_seconds_count{method="GET",route="/v1/tenants/{tenant}/users/{id}"} 1"#,
        r#"gatebook_http_requests_total{method="GET",route="/t/{tenant}/login",status="404",code="not_found"} 1"#,
        "gatebook_password_hashes_total 6",
        "gatebook_database_up 1",
    ] {
        assert!(metrics.lines().any(|it| it == line), "{line} is not in {metrics}");
    }
    assert!(!metrics.contains("ada@") && !metrics.contains(&ada.id));
    let rules = std::fs::read_to_string(root().join("examples/prometheus-rules.yaml")).unwrap();
    let named: Vec<_> = rules
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|it| it.starts_with("gatebook_"))
        .collect();
    assert!(named.len() > 8 && named.iter().all(|name| metrics.contains(name)), "{named:?}");
}

#[tokio::test]
async fn a_node_that_is_told_to_stop_finishes_the_request_in_hand() {
    let app = TestApp::new().await;
    app.register(ADA).await;
    let (process, node) = app.serve().await;
    let ready = || gatebook(&["ready", node.url.trim_start_matches("http://")]);
    succeeds(ready()).await;
    let mut holder = app.connection().await;
    sqlx::raw_sql("BEGIN; SELECT FROM logs FOR UPDATE").execute(&mut holder).await.unwrap();

    let stop = async {
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
        eventually("the login waits", async || app.number(waiting).await > 0).await;
        let release = async {
            eventually("it takes no new requests", async || {
                !ready().output().await.unwrap().status.success()
            })
            .await;
            drop(holder);
        };
        tokio::join!(process.terminate(), release).0
    };
    let (login, status) = tokio::join!(node.login(ADA, PASSWORD), stop);

    assert!(status.success() && fails(ready()).await.contains("not ready"));
    app.with_session(&text(&login.ok()["session"]["token"])).get("session").await.ok();
}

/// Sends the bytes and then a space every half second. Gives all that comes back before the server hangs up.
async fn dawdle(app: &TestApp, start: &str) -> String {
    let (mut input, mut output) =
        TcpStream::connect(app.url.trim_start_matches("http://")).await.unwrap().into_split();
    let mut answer = Vec::new();
    let send = async {
        let mut sent = output.write_all(start.as_bytes()).await;
        while sent.is_ok() {
            tokio::time::sleep(Duration::from_millis(500)).await;
            sent = output.write_all(b" ").await;
        }
        std::future::pending().await
    };
    tokio::select! {
        () = send => {}
        _ = input.read_to_end(&mut answer) => {}
        () = tokio::time::sleep(Duration::from_secs(40)) => panic!("the server still waits after {start:.200}"),
    }
    String::from_utf8_lossy(&answer).into_owned()
}

#[tokio::test]
async fn a_client_that_is_slow_or_sends_too_many_headers_is_cut_off() {
    let app = TestApp::new().await;
    let head = format!("POST /v1/tenants/{}/login HTTP/1.1\r\nhost: x\r\n", app.tenant);
    let cases = [
        (format!("{head}slow: a"), "408"),
        (format!("{head}content-length: 1000\r\n\r\n{{"), "within 10 seconds"),
        (format!("{head}transfer-encoding: chunked\r\n\r\n400\r\n{{"), "within 10 seconds"),
        (
            "GET /healthz HTTP/1.1\r\ntransfer-encoding: chunked\r\nhost: x\r\n\r\n400\r\n"
                .to_owned(),
            "200",
        ),
        (format!("GET /healthz HTTP/1.1\r\nhost: x\r\n\r\n{head}slow: a"), "200"),
        (format!("{head}{}\r\n", "a: b\r\n".repeat(100)), "431"),
    ];
    futures_util::future::join_all(cases.iter().map(async |(start, expected)| {
        let answer = dawdle(&app, start).await;
        assert!(answer.contains(expected), "{answer}");
    }))
    .await;
    // The server may hang up before its answer has been read.
    let answer = dawdle(&app, &format!("{head}long: {}\r\n\r\n", "a".repeat(600_000))).await;
    assert!(answer.is_empty() || answer.starts_with("HTTP/1.1 431"), "{answer}");
    app.register(ADA).await;
}
