//! What the database, the logs and the history hold, and what they never do.

use data_encoding::BASE32_NOPAD;

use crate::kit::{process::fails, *};

const ADDRESS: &str = "203.0.113.77";

/// Uses every kind of secret, through a backend. Returns the secrets.
async fn use_everything(app: &TestApp, node: &Api) -> Vec<String> {
    let key = app.admin.new_key("app").await;
    let backend = node.with_key(&key);
    let context = json!({"ip": ADDRESS, "user_agent": "Analytical Engine"});
    let body =
        json!({"identifier": ADA, "username": "countess", "secret": PASSWORD, "context": context});
    let token = text(&backend.post("register", body).await.ok()["session"]["token"]);
    let ada = User { id: String::new(), session: node.with_session(&token), token };
    let authenticator = ada
        .enrol_with_code_of(if node.url == app.url { app.now() } else { chrono::Utc::now().into() })
        .await;
    for _ in 0..10 {
        node.challenge(ADA).await;
    }
    let guess = json!({"identifier": "nobody@example.com", "secret": "a mistyped password", "context": context});
    backend.post("login", guess).await.refused(401, "invalid_credentials");
    node.post("login", json!({"identifier": ADA, "secret": ["a misplaced password"]}))
        .await
        .refused(400, "invalid_request");
    app.admin.at_node(node).events(&format!("identifier={ADA}&ip={ADDRESS}")).await;

    let mut secrets = vec![key, ada.token, node.challenge(ADA).await, authenticator.secret];
    secrets.extend(
        [
            PASSWORD,
            "a mistyped password",
            "a misplaced password",
            "$argon2",
            app.master_key.expose(),
        ]
        .map(str::to_owned),
    );
    secrets.extend(
        authenticator.backup_codes.iter().flat_map(|code| [code.clone(), code.replace('-', "")]),
    );
    secrets
}

const PERSONAL: [&str; 6] =
    [ADA, "countess", "nobody@example.com", ADDRESS, "127.0.0.1", "Analytical Engine"];

#[tokio::test]
async fn a_dump_holds_no_secret_and_nothing_personal() {
    let app = TestApp::with(json!({"captcha": {"ip_allowlist": [ADDRESS]}})).await;
    let secrets = use_everything(&app, &app).await;
    assert!(app.number("SELECT count(*) FROM snapshots").await > 0);

    let dump = app.dump().await;

    assert!(
        holds(&dump, b"TotpEnrolmentStarted\",\"version"),
        "the search does not reach into events"
    );
    for text in secrets.iter().map(String::as_str).chain(PERSONAL) {
        assert!(!holds(&dump, text.as_bytes()), "the dump holds {text}");
    }
    assert!(!holds(&dump, &BASE32_NOPAD.decode(secrets[3].as_bytes()).unwrap()));
    assert!(!holds(&dump, &[203, 0, 113, 77]));
}

#[tokio::test]
async fn logs_name_requests_but_no_secret_and_no_person() {
    let app = TestApp::new().await;
    let (mut process, node) = app.serve_with(|it| _ = it.env("GATEBOOK_LOG", "debug")).await;
    let secrets = use_everything(&app, &node).await;
    let refusal = node.login(ADA, "wrong").await.refused(401, "invalid_credentials");

    let line: Value =
        serde_json::from_str(&process.wait_for(&text(&refusal["request_id"])).await).unwrap();
    assert_eq!(
        (&line["route"], &line["status"]),
        (&json!("/v1/tenants/{tenant}/login"), &json!(401))
    );
    let history = app.admin.events("").await;
    assert_eq!(history.last().unwrap()["request_id"], refusal["request_id"]);

    let (log, history) = (
        process.output().replace(node.url.trim_start_matches("http://"), ""),
        json!(history).to_string(),
    );
    for text in secrets.iter().map(String::as_str).chain(PERSONAL) {
        assert!(!log.contains(text), "the log holds {text}");
    }
    assert!(secrets.iter().all(|secret| !history.contains(secret)));
    assert!(PERSONAL.iter().all(|text| history.contains(text)));
}

#[tokio::test]
async fn the_database_refuses_to_change_events() {
    let app = TestApp::new().await;
    for sql in ["UPDATE events SET leaf = ''", "DELETE FROM events", "TRUNCATE events"] {
        let error = app.sql(sql).await.unwrap_err().to_string();
        assert!(error.contains("events are permanent"), "{error}");
    }
}

#[tokio::test]
async fn positions_have_no_gaps_among_conflicts_on_two_nodes() {
    let app = TestApp::with(no_captcha()).await;
    let (_process, other) = app.serve().await;
    at_once(60, async |n| {
        let body = json!({"identifier": format!("user{}", n % 5), "secret": PASSWORD});
        [&*app, &other][n % 2].post(["register", "login", "login"][n % 3], body).await
    })
    .await;

    let history = app.admin.events("limit=7").await;
    assert!(history.len() > 60);
    assert!(history.iter().enumerate().all(|(position, event)| event["position"] == position));
}

#[tokio::test]
async fn another_master_key_stops_the_start() {
    let app = TestApp::new().await;
    let mut command = app.command(&["serve", "--listen", "127.0.0.1:0"]);
    command.env("GATEBOOK_MASTER_KEY", gatebook_store::MasterKey::generate().expose());
    assert!(fails(command).await.contains("GATEBOOK_MASTER_KEY is not the key"));
}

#[tokio::test]
async fn no_web_service_is_called_until_one_is_configured() {
    let app = TestApp::guarded(json!({})).await;
    let proxy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    proxy.set_nonblocking(true).unwrap();
    let url = format!("http://{}", proxy.local_addr().unwrap());
    let (_process, node) = app.serve_with(|it| _ = it.env("ALL_PROXY", &url)).await;

    node.register("grace@example.com").await;
    for _ in 0..2 {
        node.login(ADA, "wrong").await;
    }
    node.login_with_captcha(ADA, node.solve_captcha().await).await.ok();
    node.post("recover", json!({"identifier": ADA})).await;
    assert!(proxy.accept().is_err());

    let settings = json!({"breach_check": {"mode": "warn", "url": "https://breaches.invalid"}});
    app.operator.at_node(&node).patch(settings).await.ok();
    node.register("mary@example.com").await;
    assert!(proxy.accept().is_ok());
}
