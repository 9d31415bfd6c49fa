//! A link to one of the tests' own servers that can be cut or stalled.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering},
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream, tcp},
    sync::watch,
};
use url::Url;

pub(crate) struct Proxy {
    /// The server's URL, by way of this proxy.
    pub(crate) url: String,
    state: watch::Sender<State>,
    lose_reply: Arc<Mutex<Option<&'static str>>>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Open,
    Cut,
    Paused,
    Void,
}

impl Proxy {
    pub(crate) async fn to(url: &str) -> Self {
        let mut url = Url::parse(url).unwrap();
        let (port, listener) =
            (url.port().unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let proxy = Self {
            url: url.into(),
            state: watch::Sender::new(State::Open),
            lose_reply: Arc::default(),
        };
        let (state, lose_reply) = (proxy.state.subscribe(), Arc::clone(&proxy.lose_reply));
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, port, state.clone(), Arc::clone(&lose_reply)));
            }
        });
        proxy
    }

    /// Closes every connection, and each new one.
    pub(crate) fn cut(&self) {
        self.state.send_replace(State::Cut);
    }

    /// Bytes wait until it is restored.
    pub(crate) fn pause(&self) {
        self.state.send_replace(State::Paused);
    }

    /// Every connection goes silent for good, and neither end is told, as when a firewall forgets it.
    pub(crate) fn swallow(&self) {
        self.state.send_replace(State::Void);
    }

    pub(crate) fn restore(&self) {
        self.state.send_replace(State::Open);
    }

    /// Lets the next commit of this type of event through, and closes its connection instead of answering.
    pub(crate) fn lose_reply_to_next(&self, event: &'static str) {
        *self.lose_reply.lock().unwrap() = Some(event);
    }

    pub(crate) fn has_lost_reply(&self) -> bool {
        self.lose_reply.lock().unwrap().is_none()
    }
}

async fn relay(
    client: TcpStream,
    port: u16,
    mut state: watch::Receiver<State>,
    lose_reply: Arc<Mutex<Option<&'static str>>>,
) -> std::io::Result<()> {
    let server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.into_split(), server.into_split());
    let is_doomed = AtomicBool::new(false);
    let doom = |request: &[u8]| {
        let is_in_request =
            |event: &mut &str| request.windows(event.len()).any(|it| it == event.as_bytes());
        is_doomed.fetch_or(
            lose_reply.lock().unwrap().take_if(is_in_request).is_some(),
            Ordering::SeqCst,
        );
        true
    };
    let is_void = tokio::select! {
        biased;
        _ = pass(&mut from_client, &mut to_server, state.clone(), doom) => false,
        _ = pass(&mut from_server, &mut to_client, state.clone(), |_| !is_doomed.load(Ordering::SeqCst)) => false,
        broken = async { state.wait_for(|it| matches!(it, State::Cut | State::Void)).await.map(|it| *it) } => broken.is_ok_and(|it| it == State::Void),
    };
    if is_void {
        let discard = async |mut from: tcp::OwnedReadHalf, _keeps_it_open| {
            tokio::io::copy(&mut from, &mut tokio::io::sink()).await
        };
        let _ = tokio::join!(discard(from_client, to_client), discard(from_server, to_server));
    }
    Ok(())
}

/// Until the sender closes, or `goes_on` says no.
async fn pass(
    from: &mut tcp::OwnedReadHalf,
    to: &mut tcp::OwnedWriteHalf,
    mut state: watch::Receiver<State>,
    goes_on: impl Fn(&[u8]) -> bool,
) -> std::io::Result<()> {
    let mut buffer = vec![0; 65_536];
    loop {
        let length = from.read(&mut buffer).await?;
        let is_open = state.wait_for(|it| *it == State::Open).await.is_ok();
        if length == 0 || !is_open || !goes_on(&buffer[..length]) {
            return Ok(());
        }
        to.write_all(&buffer[..length]).await?;
    }
}
