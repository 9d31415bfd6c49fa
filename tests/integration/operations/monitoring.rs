//! Metrics and stopping.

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
