//! A Postgres for one test alone, to harm or to copy.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use gatebook_local::{Folder, Postgres, Service};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::TempDir;
use tokio::process::Command;

use super::process::{make_certificate, succeeds};

pub(crate) struct OwnPostgres {
    pub(crate) url: String,
    /// It is for `localhost`.
    pub(crate) certificate: PathBuf,
    service: Service,
    folder: Folder,
    _place: TempDir,
}

impl OwnPostgres {
    pub(crate) async fn start() -> Self {
        Self::start_from(None).await
    }

    /// A streaming replica, which logs every statement.
    pub(crate) async fn replica(&self) -> Self {
        Self::start_from(Some(self)).await
    }

    async fn start_from(primary: Option<&Self>) -> Self {
        let place = TempDir::new().unwrap();
        let mut folder = Folder::open(&place.path().join("own")).unwrap();
        if let Some(primary) = primary {
            folder
                .remember("postgres_password", primary.folder.recall("postgres_password").unwrap())
                .unwrap();
        }
        let (prepared, data) =
            (Postgres::prepare(&mut folder).await.unwrap(), folder.path().join("postgres/data"));
        if let Some(primary) = primary {
            let mut copy = Command::new("pg_basebackup");
            copy.args(["--checkpoint=fast", "--no-sync", "-R", "-d", &primary.url, "-D"])
                .arg(&data);
            succeeds(copy).await;
            fs::write(data.join("postgresql.conf"), "log_statement = all").unwrap();
            hand_over(&data).await;
        }
        let service = prepared.start().await.unwrap();
        Self {
            url: service.url.clone(),
            certificate: data.join("cert.pem"),
            service,
            folder,
            _place: place,
        }
    }

    /// From now on it takes no connection without it.
    pub(crate) async fn require_tls(&self) {
        let data = self.folder.path().join("postgres/data");
        make_certificate(&data).await;
        fs::write(
            data.join("postgresql.auto.conf"),
            "ssl = on\nssl_cert_file = 'cert.pem'\nssl_key_file = 'key.pem'\n",
        )
        .unwrap();
        fs::write(data.join("pg_hba.conf"), "hostssl all all 127.0.0.1/32 scram-sha-256\n")
            .unwrap();
        hand_over(&data).await;
        self.signal(Signal::SIGHUP);
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("postgres.log")).unwrap()
    }

    /// Every process quits at once, with no checkpoint. Its supervisor starts it again.
    pub(crate) fn crash(&self) {
        self.signal(Signal::SIGQUIT);
    }

    pub(crate) async fn stop(self) {
        self.service.stop().await;
    }

    fn signal(&self, signal: Signal) {
        let id = fs::read_to_string(self.folder.path().join("postgres.pid")).unwrap();
        kill(Pid::from_raw(id.trim().parse().unwrap()), signal).unwrap();
    }
}

/// To the user that Postgres runs as, who owns the folder above.
async fn hand_over(data: &Path) {
    let mut command = Command::new("chown");
    command.args(["-R", &data.parent().unwrap().metadata().unwrap().uid().to_string()]).arg(data);
    succeeds(command).await;
}

/// A copy of a database as the manual has it made, and a new database from that.
pub(crate) async fn back_up(url: &str) -> Vec<u8> {
    let output = Command::new("pg_dump")
        .args(["--no-owner", "--no-privileges", url])
        .output()
        .await
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

pub(crate) async fn restore(backup: &[u8]) -> String {
    let (url, file) = (super::new_database().await, tempfile::NamedTempFile::new().unwrap());
    fs::write(&file, backup).unwrap();
    let mut psql = Command::new("psql");
    psql.args(["--no-psqlrc", "--single-transaction", "--set=ON_ERROR_STOP=1", &url, "--file"])
        .arg(file.path());
    succeeds(psql).await;
    url
}
