//! A client that stalls cannot keep its connection.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::kit::*;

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

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_client_that_reads_no_answer_is_cut_off() {
    let mut config = gatebook_config::Config::default();
    config.server.send_timeout = 1;
    let app = TestApp::builder().config(config).start().await;
    // The answers are more than the sockets' buffers hold.
    let request = "GET /openapi.json HTTP/1.1\r\nhost: x\r\n\r\n";

    let mut stream = TcpStream::connect(app.url.trim_start_matches("http://")).await.unwrap();
    stream.write_all(request.repeat(100).as_bytes()).await.unwrap();

    eventually("it is cut off", async || stream.write_all(request.as_bytes()).await.is_err()).await;
}
