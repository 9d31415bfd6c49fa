use std::{
    fs::{self, DirBuilder, File},
    os::{
        fd::AsRawFd,
        unix::fs::{DirBuilderExt, chown},
    },
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use nix::{
    fcntl::{FcntlArg, FdFlag, fcntl},
    sys::signal::Signal,
    unistd::{User, geteuid},
};
use sqlx::{Connection, PgConnection};
use tokio::process::Command;

use crate::{Folder, Service, process::Identity, programs};

const NAME: &str = "gatebook";

/// A private Postgres that is ready to start.
pub struct Postgres {
    identity: Identity,
    programs: PathBuf,
    home: Home,
    port: u16,
    password: String,
}

/// The folder that Postgres works in, and who it runs as. It refuses to run as root.
struct Home {
    path: PathBuf,
    /// The same folder as Postgres sees it.
    path_for_server: PathBuf,
    owner: Option<User>,
}

impl Postgres {
    pub async fn prepare(folder: &mut Folder) -> Result<Self> {
        let identity = Identity::new("Postgres", folder.path(), Signal::SIGINT);
        identity.stop_leftover().await?;
        let home = Home::make(folder.path().join("postgres"))?;
        let version = fs::read_to_string(home.path.join("data/PG_VERSION")).ok();
        let programs = programs::postgres(version.as_deref().map(str::trim)).context(
            "Postgres is not installed. Install it (scripts/run does), or set DATABASE_URL.",
        )?;
        let (port, password) =
            (folder.port("postgres_port")?, folder.password("postgres_password")?);
        Ok(Self { identity, programs, home, port, password })
    }

    /// Whether a URL is one that this folder's own Postgres was reached by.
    pub fn is_own_url(folder: &Folder, url: &str) -> bool {
        folder.recall("postgres_password").is_some_and(|password| url.contains(password))
    }

    pub async fn start(self) -> Result<Service> {
        if !self.home.path.join("data").exists() {
            self.initialise().await?;
        }
        // No earlier server is alive, but its id may be another process's by now.
        drop(fs::remove_file(self.home.path.join("data/postmaster.pid")));

        let mut command = self.command("postgres");
        command
            .arg("-D")
            .arg(self.home.path_for_server.join("data"))
            .args(["-p", &self.port.to_string()]);
        for setting in
            ["listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=300"]
        {
            command.args(["-c", setting]);
        }
        let mut process = self.identity.clone().start(command)?;
        let maintenance = self.url("postgres");
        process.until_ready(|| async { PgConnection::connect(&maintenance).await.is_ok() }).await?;

        let mut connection = PgConnection::connect(&maintenance).await?;
        let existing = sqlx::query("SELECT FROM pg_database WHERE datname = $1").bind(NAME);
        if existing.fetch_optional(&mut connection).await?.is_none() {
            sqlx::raw_sql("CREATE DATABASE gatebook").execute(&mut connection).await?;
        }
        connection.close().await?;
        Ok(Service::supervising(self.url(NAME), [process]))
    }

    /// Works in a folder of another name, so that an interrupted first start leaves no half-made data.
    async fn initialise(&self) -> Result<()> {
        let Home { path, path_for_server, .. } = &self.home;
        let draft = format!("draft-{}", std::process::id());
        fs::write(path.join("password"), &self.password)?;
        self.home.hand_over(&path.join("password"))?;

        let mut command = self.command("initdb");
        command.args(["--username", NAME, "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C"]);
        command
            .arg("--pwfile")
            .arg(path_for_server.join("password"))
            .arg(path_for_server.join(&draft));
        let output =
            command.kill_on_drop(true).output().await.context("initdb cannot be started")?;
        fs::remove_file(path.join("password"))?;
        if !output.status.success() {
            bail!("initdb failed:\n{}", String::from_utf8_lossy(&output.stderr));
        }
        Ok(fs::rename(path.join(draft), path.join("data"))?)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.programs.join(program));
        command.env_clear().env("PATH", "/usr/bin:/bin").env("LC_ALL", "C").current_dir("/");
        if let Some(owner) = &self.home.owner {
            command.uid(owner.uid.as_raw()).gid(owner.gid.as_raw());
        }
        command
    }

    fn url(&self, database: &str) -> String {
        format!("postgres://{NAME}:{}@127.0.0.1:{}/{database}", self.password, self.port)
    }
}

impl Home {
    fn make(path: PathBuf) -> Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(&path)?;
        let mut home = Self { path_for_server: path.clone(), path, owner: None };
        if !geteuid().is_root() {
            return Ok(home);
        }
        let owner =
            ["postgres", "nobody"].iter().find_map(|name| User::from_name(name).ok().flatten());
        home.owner = Some(
            owner.context("as root, Postgres needs a user named postgres or nobody to run as")?,
        );
        home.hand_over(&home.path)?;
        if cfg!(target_os = "linux") {
            // That user may not be allowed through the folders above, such as /root. An inherited
            // handle leads straight in, with no permission widened. It stays open for restarts.
            let handle = Box::leak(Box::new(File::open(&home.path)?));
            fcntl(&*handle, FcntlArg::F_SETFD(FdFlag::empty()))?;
            home.path_for_server = format!("/proc/self/fd/{}", handle.as_raw_fd()).into();
        }
        Ok(home)
    }

    fn hand_over(&self, path: &Path) -> Result<()> {
        let Some(owner) = &self.owner else { return Ok(()) };
        chown(path, Some(owner.uid.as_raw()), Some(owner.gid.as_raw())).with_context(|| {
            format!("{} cannot be given to the user {}", path.display(), owner.name)
        })
    }
}
