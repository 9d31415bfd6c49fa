//! better-auth and django-allauth with django-axes, as `peers/` sets them up, on the stage's Postgres.

use std::{net::TcpListener, time::Duration};

use futures_util::{StreamExt, stream};
use tokio::{net::TcpStream, process::Command};
use url::Url;

use crate::{
    client::{Connection, post},
    process::{Process, root, succeeds},
    stage::{PASSWORD, Stage, email},
};

pub(crate) struct Peer {
    pub(crate) port: u16,
    pub(crate) process: Process,
}

impl Peer {
    /// `limiter` is `database`, `memory`, or empty for none.
    pub(crate) async fn better_auth(stage: &Stage, limiter: &str) -> Self {
        let (port, url) = place(stage).await;
        let mut node = Command::new("node");
        node.arg("server.mjs").env("NODE_ENV", "production").env("PORT", port.to_string());
        node.env("DATABASE_URL", url.as_str()).env("LIMITER", limiter);
        Self::start(node, port).await
    }

    pub(crate) async fn django(stage: &Stage, users: usize) -> Self {
        let (port, url) = place(stage).await;
        let python = |arguments: &[&str]| {
            let mut command = Command::new(root().join("target/peers/bin/python"));
            command
                .args(arguments)
                .current_dir(root().join("tests/bench/peers"))
                .env("PYTHONDONTWRITEBYTECODE", "1");
            command
                .env("PGHOST", "127.0.0.1")
                .env("PGPORT", url.port().unwrap().to_string())
                .env("PGDATABASE", &url.path()[1..]);
            command.env("PGUSER", url.username()).env("PGPASSWORD", url.password().unwrap());
            command
        };
        succeeds(python(&["site_under_test.py", &users.to_string(), PASSWORD])).await;
        let workers = std::thread::available_parallelism().unwrap().to_string();
        let flags = [
            "-w",
            &workers,
            "--threads",
            "4",
            "--keep-alive",
            "75",
            "-b",
            &format!("127.0.0.1:{port}"),
        ];
        Self::start(
            python(&[&["-m", "gunicorn"], &flags[..], &["site_under_test:app"]].concat()),
            port,
        )
        .await
    }

    async fn start(mut command: Command, port: u16) -> Self {
        command.current_dir(root().join("tests/bench/peers")).kill_on_drop(true);
        let process = Process::start(command);
        for _ in 0..600 {
            if TcpStream::connect(("127.0.0.1", port)).await.is_ok() {
                // Its other workers are still starting.
                tokio::time::sleep(Duration::from_secs(3)).await;
                return Self { port, process };
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        panic!("a peer did not start: {}", process.output());
    }

    /// At better-auth. Gives each one's cookie.
    pub(crate) async fn sign_up(&self, users: usize) -> Vec<String> {
        let sign_up = async |user| {
            let mut connection = Connection::to(self.port);
            let answer = connection.send(&better_auth("sign-up", "192.0.2.1", user)).await;
            answer.must_be(200, &email(user));
            let cookie =
                answer.text.lines().find_map(|line| line.strip_prefix("set-cookie: ")).unwrap();
            cookie.split(';').next().unwrap().to_owned()
        };
        stream::iter(0..users).map(sign_up).buffered(8).collect().await
    }

    pub(crate) async fn stop(self) {
        self.process.terminate().await;
    }
}

pub(crate) fn better_auth(route: &str, from: &str, user: usize) -> String {
    let body = format!(r#"{{"name":"A user","email":"{}","password":"{PASSWORD}"}}"#, email(user));
    post(&format!("/api/auth/{route}/email"), from, &body)
}

pub(crate) fn django(user: usize, password: &str) -> String {
    let body = format!(r#"{{"username":"{}","password":"{password}"}}"#, email(user));
    post("/_allauth/app/v1/auth/login", "192.0.2.1", &body)
}

/// A free port and a new database.
async fn place(stage: &Stage) -> (u16, Url) {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    stage.sql(&format!("CREATE DATABASE peer{port}")).await;
    let mut url = Url::parse(&stage.postgres.url).unwrap();
    url.set_path(&format!("peer{port}"));
    (port, url)
}
