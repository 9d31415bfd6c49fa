//! The manual's nginx configuration, in a real nginx.

use std::{fs, net::TcpStream};

use tokio::process::Command;

use crate::kit::{process::Process, *};

#[tokio::test]
async fn nginx_lets_only_a_session_through_and_names_its_user() {
    let app = TestApp::new().await;
    let (ada, folder, [front, back]) =
        (app.register(ADA).await, tempfile::tempdir().unwrap(), [free_port(), free_port()]);
    let manual = include_str!("../../../docs/sessions.md")
        .split("```nginx")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let locations = manual
        .replace(
            "http://127.0.0.1:8080/v1/tenants/default",
            &format!("{}/v1/tenants/{}", app.url, app.tenant),
        )
        .replace("127.0.0.1:3000", &format!("127.0.0.1:{back}"));
    let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|it| format!("{it}_temp_path {it};"))
        .concat();
    let config = format!(
        "daemon off; master_process off; pid pid; events {{}}
         http {{ access_log off; {scratch}
             server {{ listen 127.0.0.1:{front}; {locations} }}
             server {{ listen 127.0.0.1:{back}; return 200 '$http_x_user_id at $http_x_user_aal'; }} }}"
    );
    fs::write(folder.path().join("nginx.conf"), config).unwrap();
    let mut nginx = Command::new("nginx");
    nginx.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin");
    nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path()).kill_on_drop(true);
    let _nginx = Process::start(nginx);
    eventually("nginx listens", async || TcpStream::connect(("127.0.0.1", front)).is_ok()).await;
    let visitor =
        Api::new(&format!("http://127.0.0.1:{front}"), "").with_header("x-user-id", "forged");
    let order = async |api: &Api| api.post("/orders?page=2", json!({"anything": true})).await;

    assert_eq!(order(&visitor).await.status, 401);
    assert_eq!(order(&visitor.with_session(&ada.token)).await.ok(), format!("{} at 1", ada.id));
    ada.session.delete("session").await.ok();
    assert_eq!(order(&visitor.with_session(&ada.token)).await.status, 401);
}
