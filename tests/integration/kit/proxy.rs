//! A link to one of the tests' own servers that can be cut.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, copy},
    net::{TcpListener, TcpStream},
    sync::watch,
};
use url::Url;

pub(crate) struct Proxy {
    /// The server's URL, by way of this proxy.
    pub(crate) url: String,
    connected: watch::Sender<bool>,
    lose_reply: Arc<AtomicBool>,
}

impl Proxy {
    pub(crate) async fn to(url: &str) -> Self {
        let mut url = Url::parse(url).unwrap();
        let (port, listener) =
            (url.port().unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let proxy = Self {
            url: url.into(),
            connected: watch::Sender::new(true),
            lose_reply: Arc::default(),
        };

        let (connected, lose_reply) = (proxy.connected.subscribe(), Arc::clone(&proxy.lose_reply));
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let (mut connected, lose_reply) = (connected.clone(), Arc::clone(&lose_reply));
                tokio::spawn(async move {
                    tokio::select! {
                        biased;
                        _ = connected.wait_for(|connected| !connected) => {}
                        _ = relay(client, port, &lose_reply) => {}
                    }
                });
            }
        });
        proxy
    }

    /// Closes every connection, and each new one.
    pub(crate) fn cut(&self) {
        self.connected.send_replace(false);
    }

    pub(crate) fn restore(&self) {
        self.connected.send_replace(true);
    }

    /// Lets the next commit of a new session through, and closes its connection instead of answering.
    pub(crate) fn lose_reply_to_next_session(&self) {
        self.lose_reply.store(true, Ordering::SeqCst);
    }

    pub(crate) fn has_lost_reply(&self) -> bool {
        !self.lose_reply.load(Ordering::SeqCst)
    }
}

async fn relay(client: TcpStream, port: u16, lose_reply: &AtomicBool) -> std::io::Result<()> {
    let server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.into_split(), server.into_split());
    let doomed = async {
        let mut buffer = vec![0; 65_536];
        loop {
            let length = from_client.read(&mut buffer).await?;
            let request = &buffer[..length];
            let starts_session = request.windows(14).any(|it| it == b"SessionStarted");
            if length == 0 || starts_session && lose_reply.swap(false, Ordering::SeqCst) {
                return std::io::Result::Ok(request.to_vec());
            }
            to_server.write_all(request).await?;
        }
    };
    let request = tokio::select! {
        request = doomed => request?,
        _ = copy(&mut from_server, &mut to_client) => return Ok(()),
    };
    if !request.is_empty() {
        to_server.write_all(&request).await?;
        from_server.read_u8().await?;
    }
    Ok(())
}
