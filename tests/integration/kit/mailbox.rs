//! A real SMTP server on loopback, aiosmtpd, and the mail that it has received.

use std::{fs, net::TcpStream};

use tempfile::TempDir;
use tokio::process::Command;

use super::{TestApp, Value, eventually, free_port, process::Process};

pub(crate) struct Mailbox {
    pub(crate) url: String,
    port: u16,
    folder: TempDir,
    server: Option<Process>,
}

impl Mailbox {
    /// Nothing listens yet.
    pub(crate) fn closed() -> Self {
        let port = free_port();
        Self {
            url: format!("smtp://127.0.0.1:{port}"),
            port,
            folder: tempfile::tempdir().unwrap(),
            server: None,
        }
    }

    pub(crate) async fn open(&mut self, arguments: &[&str]) {
        let mut command = Command::new("aiosmtpd");
        command
            .args(["--nosetuid", "--listen", &format!("127.0.0.1:{}", self.port)])
            .args(arguments);
        command
            .args(["--class", "aiosmtpd.handlers.Mailbox"])
            .arg(self.folder.path().join("mail"))
            .kill_on_drop(true);
        self.server = Some(Process::start(command));
        eventually("the mail server listens", async || {
            TcpStream::connect(("127.0.0.1", self.port)).is_ok()
        })
        .await;
    }

    /// An app that sends its mail here.
    pub(crate) async fn with_app(settings: Value) -> (Self, TestApp) {
        let mut mailbox = Self::closed();
        mailbox.open(&[]).await;
        let app = TestApp::builder().settings(settings).smtp(&mailbox.url).start().await;
        (mailbox, app)
    }

    /// Waits until the outbox is empty, and takes all that has come: each recipient and message.
    pub(crate) async fn take(&self, app: &TestApp) -> Vec<(String, String)> {
        let waiting = "SELECT count(*) FROM pending WHERE kind IN ('mail', 'mail_code')";
        eventually("the outbox is empty", async || app.number(waiting).await == 0).await;
        let mut messages = Vec::new();
        for file in
            fs::read_dir(self.folder.path().join("mail/new")).unwrap().map(|it| it.unwrap().path())
        {
            let message = fs::read_to_string(&file).unwrap();
            fs::remove_file(file).unwrap();
            messages.push((
                message
                    .lines()
                    .find_map(|line| line.strip_prefix("X-RcptTo: "))
                    .unwrap()
                    .to_owned(),
                message,
            ));
        }
        messages
    }

    /// The one message that has come, which must be for this address.
    pub(crate) async fn only(&self, app: &TestApp, to: &str) -> String {
        let mut messages = self.take(app).await;
        assert_eq!(messages.iter().map(|(to, _)| to).collect::<Vec<_>>(), [to], "{messages:?}");
        messages.remove(0).1
    }

    pub(crate) async fn code(&self, app: &TestApp, to: &str) -> String {
        let message = self.only(app, to).await;
        code_in(&message).unwrap_or_else(|| panic!("no code in {message}"))
    }

    pub(crate) async fn code_among_other_mail(&self, app: &TestApp, to: &str) -> String {
        let messages = self.take(app).await;
        let mut theirs = messages.iter().filter(|(recipient, _)| recipient == to);
        theirs.find_map(|(_, message)| code_in(message)).unwrap_or_else(|| panic!("{messages:?}"))
    }
}

fn code_in(message: &str) -> Option<String> {
    let is_code = |line: &&str| line.len() == 8 && line.bytes().all(|byte| byte.is_ascii_digit());
    message.lines().find(is_code).map(str::to_owned)
}
