//! A client that stalls cannot keep its connection.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use crate::kit::*;

async fn send(app: &TestApp, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(app.url.trim_start_matches("http://")).await.unwrap();
    stream.write_all(request.as_bytes()).await.unwrap();
    stream
}

#[tokio::test]
async fn a_request_that_is_never_finished_is_refused_and_its_connection_closed() {
    let app = TestApp::new().await;
    let last_words = async |request: &str| {
        let (mut stream, mut answer) = (send(&app, request).await, String::new());
        let closed = timeout(Duration::from_secs(60), stream.read_to_string(&mut answer)).await;
        closed.expect("the connection stayed open").unwrap();
        answer
    };
    let half_a_body = format!(
        "POST /v1/tenants/{}/login HTTP/1.1\r\nhost: x\r\ncontent-type: application/json\r\ncontent-length: 9\r\n\r\n{{",
        app.tenant
    );

    let (first, second, body) = tokio::join!(
        last_words("GET /healthz HTTP/1.1\r\nho"),
        last_words("GET /healthz HTTP/1.1\r\nhost: x\r\n\r\nGET /healthz HTTP/1.1\r\nho"),
        last_words(&half_a_body),
    );

    assert!(first.starts_with("HTTP/1.1 408"), "{first}");
    assert!(second.starts_with("HTTP/1.1 200") && second.contains("HTTP/1.1 408"), "{second}");
    assert!(body.contains("10 seconds"), "{body}");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_client_that_reads_no_answer_is_cut_off() {
    let mut config = gatebook_config::Config::default();
    config.server.send_timeout = 1;
    let app = TestApp::builder().config(config).start().await;
    // The answers are more than the sockets' buffers hold.
    let request = "GET /openapi.json HTTP/1.1\r\nhost: x\r\n\r\n";

    let mut stream = send(&app, &request.repeat(100)).await;

    eventually("it is cut off", async || stream.write_all(request.as_bytes()).await.is_err()).await;
}
