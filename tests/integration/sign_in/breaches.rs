//! Common and breached passwords.

use std::sync::{Arc, Mutex};

use data_encoding::HEXUPPER;
use sha1::{Digest, Sha1};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use crate::kit::*;

pub(crate) const BREACHED: &str = "a password that has leaked";

fn hash(password: &str) -> String {
    HEXUPPER.encode(&Sha1::digest(password))
}

/// One real row, and the usual password as a padding row.
pub(crate) fn rows() -> String {
    format!("{}:17\r\n{}:3\r\n{}:0", "0".repeat(35), &hash(BREACHED)[5..], &hash(PASSWORD)[5..])
}

/// A range API that gives one reply. Returns its URL and the requests that it gets.
pub(crate) async fn stand_in(status: u16, body: String) -> (String, Arc<Mutex<Vec<String>>>) {
    let (listener, requests) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::<Mutex<Vec<_>>>::default());
    let (url, seen) = (format!("http://{}", listener.local_addr().unwrap()), Arc::clone(&requests));
    tokio::spawn(async move {
        while let Ok((mut socket, _)) = listener.accept().await {
            let mut request = [0; 4096];
            let length = socket.read(&mut request).await.unwrap();
            seen.lock().unwrap().push(String::from_utf8_lossy(&request[..length]).into_owned());
            let head = format!(
                "HTTP/1.1 {status} \r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
                body.len()
            );
            socket.write_all((head + &body).as_bytes()).await.unwrap();
        }
    });
    (url, requests)
}

async fn register(api: &Api, route: &str, name: &str, secret: &str) -> Reply {
    api.post(route, json!({"identifier": name, "secret": secret})).await
}

#[tokio::test]
async fn common_and_breached_passwords_are_refused_wherever_one_is_set() {
    let (url, requests) = stand_in(200, rows()).await;
    let (mailbox, app) =
        Mailbox::with_app(json!({"breach_check": {"mode": "block", "url": url}})).await;
    let ada = app.register(ADA).await;
    let request = requests.lock().unwrap().remove(0);
    assert!(request.starts_with(&format!("GET /range/{} ", &hash(PASSWORD)[..5])), "{request}");
    assert!(request.contains("add-padding: true") && request.contains("user-agent: gatebook"));
    let recovery = app.post("recover", json!({"identifier": ADA})).await.body;
    app.go_on(&recovery, json!({"code": mailbox.code(&app, ADA).await}))
        .await
        .waits_for("password");

    for (secret, reason) in [("PasswordPassword", "common"), (BREACHED, "breached")] {
        for reply in [
            register(&app, "register", "grace", secret).await,
            register(&app.admin, "users", "grace", secret).await,
            ada.session
                .post("me/password", json!({"secret": PASSWORD, "new_secret": secret}))
                .await,
            app.go_on(&recovery, json!({"new_secret": secret})).await,
        ] {
            assert_eq!(reply.refused(422, "password_rejected")["reason"], reason);
        }
    }
}

#[tokio::test]
async fn a_downloaded_copy_serves_as_well_and_warn_only_warns() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(format!("{}.txt", &hash(BREACHED)[..5])), rows()).unwrap();
    std::fs::write(folder.path().join("all.txt"), format!("\u{feff}{}:3\r\n", hash(BREACHED)))
        .unwrap();
    let app = TestApp::new().await;
    for (name, path) in
        [("ada", folder.path().to_owned()), ("grace", folder.path().join("all.txt"))]
    {
        let patch = json!({"breach_check": {"mode": "warn", "file": path}});
        app.admin.patch(patch.clone()).await.refused(403, "forbidden");
        app.operator.patch(patch).await.ok();
        assert_eq!(
            register(&app, "register", name, BREACHED).await.ok()["warnings"],
            json!([{"code": "password_breached"}])
        );
    }
    assert_eq!(app.admin.events("type=BreachedPasswordAccepted").await.len(), 2);
}

#[tokio::test]
async fn with_the_service_down_registration_works_and_the_skip_is_recorded() {
    let app = TestApp::new().await;
    let urls = [
        format!("http://127.0.0.1:{}", free_port()),
        stand_in(503, rows()).await.0,
        stand_in(200, "<html>".into()).await.0,
    ];
    for (number, url) in urls.iter().enumerate() {
        app.operator.patch(json!({"breach_check": {"mode": "block", "url": url}})).await.ok();
        register(&app, "register", &format!("user{number}"), BREACHED).await.ok();
    }
    assert_eq!(
        column(&app.admin.events("type=BreachCheckSkipped").await, "/data/detail"),
        ["no_answer", "http_error", "malformed"]
    );
}
