//! A load generator that costs little, since it shares the cores with what it measures.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

pub(crate) const ROUND: Duration = Duration::from_secs(5);

/// One that is kept alive. It is opened when it is first needed.
pub(crate) struct Connection {
    port: u16,
    stream: Option<TcpStream>,
    buffer: Vec<u8>,
}

pub(crate) struct Answer<'a> {
    pub(crate) status: u16,
    /// With its headers.
    pub(crate) text: &'a str,
}

/// Each client sends its next request when it has an answer, or with a `pace` when its time has come.
#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) port: u16,
    pub(crate) clients: usize,
    pub(crate) time: Duration,
    /// Requests a second, over all clients.
    pub(crate) pace: Option<f64>,
}

/// Of the answers that were counted.
pub(crate) struct Tally {
    pub(crate) milliseconds: Vec<f64>,
    pub(crate) per_second: f64,
}

pub(crate) fn post(path: &str, from: &str, body: &str) -> String {
    let length = body.len();
    format!(
        "POST {path} HTTP/1.1\r\nhost: 127.0.0.1\r\nuser-agent: bench\r\nx-forwarded-for: {from}\r\ncontent-type: application/json\r\ncontent-length: {length}\r\n\r\n{body}"
    )
}

pub(crate) fn get(path: &str, header: &str) -> String {
    format!("GET {path} HTTP/1.1\r\nhost: 127.0.0.1\r\n{header}\r\n\r\n")
}

/// A number that no request of this run has had.
pub(crate) fn fresh() -> usize {
    thread_local!(static NEXT: Cell<usize> = const { Cell::new(0) });
    NEXT.replace(NEXT.get() + 1)
}

/// In the network `first`.0.0.0/8, scattered over it.
pub(crate) fn address(first: u8, number: usize) -> String {
    let [_, b, c, d] = (number as u32).wrapping_mul(2_654_435_761).to_be_bytes();
    format!("{first}.{b}.{c}.{d}")
}

impl Connection {
    pub(crate) fn to(port: u16) -> Self {
        Self { port, stream: None, buffer: Vec::with_capacity(4096) }
    }

    pub(crate) async fn send(&mut self, request: &str) -> Answer<'_> {
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => TcpStream::connect(("127.0.0.1", self.port)).await.unwrap(),
        };
        stream.write_all(request.as_bytes()).await.unwrap();
        self.buffer.clear();
        loop {
            assert!(stream.read_buf(&mut self.buffer).await.unwrap() > 0, "the server hung up");
            if let Some((status, stays_open)) = whole(&self.buffer) {
                self.stream = stays_open.then_some(stream);
                return Answer { status, text: str::from_utf8(&self.buffer).unwrap() };
            }
        }
    }
}

/// The status, and whether the connection stays open, once all of an answer is there.
fn whole(bytes: &[u8]) -> Option<(u16, bool)> {
    let mut headers = [httparse::EMPTY_HEADER; 24];
    let mut response = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(start) = response.parse(bytes).unwrap() else { return None };
    let header = |name: &str| {
        response.headers.iter().find(|it| it.name.eq_ignore_ascii_case(name)).map(|it| it.value)
    };
    let is_whole = match header("content-length") {
        Some(length) => {
            bytes.len() >= start + str::from_utf8(length).unwrap().parse::<usize>().unwrap()
        }
        None => header("transfer-encoding").is_none() || bytes.ends_with(b"\r\n0\r\n\r\n"),
    };
    is_whole.then(|| (response.code.unwrap(), header("connection") != Some(b"close")))
}

impl Answer<'_> {
    /// True, or else the run stops.
    #[track_caller]
    pub(crate) fn must_be(&self, status: u16, part: &str) -> bool {
        assert!(
            self.status == status && self.text.contains(part),
            "expected {status} and {part}, and got {}",
            self.text
        );
        true
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(self.text.split_once("\r\n\r\n").unwrap().1).unwrap()
    }
}

impl Load {
    pub(crate) fn of(port: u16, clients: usize) -> Self {
        Self { port, clients, time: ROUND, pace: None }
    }

    /// Both are given the request's number. `counts` checks its answer.
    pub(crate) async fn run(
        self,
        request: impl Fn(usize) -> String,
        counts: impl Fn(usize, &Answer<'_>) -> bool,
    ) -> Tally {
        let (started, sent) = (Instant::now(), Cell::new(0));
        let client = async |_| {
            let (mut connection, mut milliseconds) = (Connection::to(self.port), Vec::new());
            loop {
                let number = sent.replace(sent.get() + 1);
                // A paced request is timed from when it was due, so that a slow server cannot hide its queue.
                let due = self.pace.map_or_else(Instant::now, |pace| {
                    started + Duration::from_secs_f64(number as f64 / pace)
                });
                if due >= started + self.time {
                    return milliseconds;
                } else if due > Instant::now() {
                    tokio::time::sleep_until(due.into()).await;
                }
                if counts(number, &connection.send(&request(number)).await) {
                    milliseconds.push(due.elapsed().as_secs_f64() * 1000.0);
                }
            }
        };
        let milliseconds = join_all((0..self.clients).map(client)).await.concat();
        Tally {
            per_second: milliseconds.len() as f64 / started.elapsed().as_secs_f64(),
            milliseconds,
        }
    }
}
