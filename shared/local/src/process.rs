//! Runs a server so that it neither outlives its owner nor stays down.
//!
//! A small watchdog process stops the server when the owner dies, even by `kill -9`. If the
//! watchdog died too, the next start finds the server by a lock that only it holds, and stops it.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
    process::Stdio,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use tokio::{
    process::{Child, Command},
    sync::oneshot,
    task::JoinHandle,
    time::{Instant, sleep, timeout},
};

const START_LIMIT: Duration = Duration::from_secs(120);
const STOP_LIMIT: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(50);

/// A server's name, its files, and the signal that shuts it down cleanly.
#[derive(Clone)]
pub(crate) struct Identity {
    name: &'static str,
    folder: PathBuf,
    stop: Signal,
}

pub(crate) struct Process {
    identity: Identity,
    command: Command,
    server: Child,
    watchdog: Child,
}

/// Running servers. They also stop when this is dropped, but only `stop` waits for that.
pub struct Service {
    pub url: String,
    supervisors: Vec<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Identity {
    pub(crate) fn new(name: &'static str, folder: &Path, stop: Signal) -> Self {
        Self { name, folder: folder.to_owned(), stop }
    }

    /// Afterwards no process of an earlier run is alive.
    pub(crate) async fn stop_leftover(&self) -> Result<()> {
        let Ok(file) = File::open(self.file("pid")) else { return Ok(()) };
        let group = fs::read_to_string(self.file("pid"))?.trim().parse().ok().filter(|id| *id > 1);
        for signal in [self.stop, Signal::SIGKILL] {
            if file.try_lock().is_ok() {
                return Ok(());
            }
            if let Some(group) = group {
                let _ = killpg(Pid::from_raw(group), signal);
            }
            let deadline = Instant::now() + STOP_LIMIT;
            while file.try_lock().is_err() && Instant::now() < deadline {
                sleep(POLL).await;
            }
        }
        file.try_lock()
            .with_context(|| format!("the {} of an earlier run will not stop", self.name))
    }

    pub(crate) fn start(self, mut command: Command) -> Result<Process> {
        File::create(self.file("log"))?;
        let (server, watchdog) = self.spawn(&mut command)?;
        Ok(Process { identity: self, command, server, watchdog })
    }

    fn spawn(&self, command: &mut Command) -> Result<(Child, Child)> {
        // The server inherits this file as its input, and with it the lock.
        let mut pid_file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(self.file("pid"))?;
        pid_file.try_lock().with_context(|| format!("{} is still running", self.name))?;
        pid_file.set_len(0)?;
        let log = File::options().append(true).open(self.file("log"))?;
        // In a group of its own, so that Ctrl-C reaches only the owner, which stops things in order.
        command.process_group(0).stdin(pid_file.try_clone()?).stdout(log.try_clone()?).stderr(log);
        let server = command.spawn();
        command.stdin(Stdio::null());
        let server = server.with_context(|| format!("{} cannot be started", self.name))?;
        let id = server.id().unwrap_or_default().to_string();
        writeln!(pid_file, "{id}")?;

        let watchdog = Command::new("/bin/sh")
            .args([
                "-c",
                r#"read -r _; kill -s "${1#SIG}" -- "-$2""#,
                "watchdog",
                self.stop.as_str(),
                &id,
            ])
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        Ok((server, watchdog))
    }

    fn file(&self, extension: &str) -> PathBuf {
        self.folder.join(self.name.to_lowercase()).with_extension(extension)
    }
}

impl Process {
    pub(crate) async fn until_ready<Ready: Future<Output = bool>>(
        &mut self,
        is_ready: impl Fn() -> Ready,
    ) -> Result<()> {
        let deadline = Instant::now() + START_LIMIT;
        while !timeout(STOP_LIMIT, is_ready()).await.unwrap_or(false) {
            if self.server.try_wait()?.is_some() || Instant::now() > deadline {
                let path = self.identity.file("log");
                let log = String::from_utf8_lossy(&fs::read(&path)?).into_owned();
                let end = log.lines().skip(log.lines().count().saturating_sub(15));
                bail!(
                    "{} did not start. {} ends with:\n{}",
                    self.identity.name,
                    path.display(),
                    end.collect::<Vec<_>>().join("\n")
                );
            }
            sleep(POLL).await;
        }
        Ok(())
    }

    async fn stop(mut self) {
        for signal in [self.identity.stop, Signal::SIGKILL] {
            // There is an id only until the process is reaped, so it cannot be another's by now.
            let Some(id) = self.server.id() else { break };
            let _ = killpg(Pid::from_raw(id.cast_signed()), signal);
            drop(timeout(STOP_LIMIT, self.server.wait()).await);
        }
        drop(self.watchdog.kill().await);
    }

    async fn supervise(mut self, mut stop: oneshot::Receiver<()>) {
        loop {
            tokio::select! {
                _ = &mut stop => return self.stop().await,
                _ = self.server.wait() => drop(self.watchdog.kill().await),
            }
            tracing::warn!(
                server = self.identity.name,
                "a private server stopped; starting it again"
            );
            if timeout(Duration::from_secs(2), &mut stop).await.is_ok() {
                return;
            }
            if let Ok(children) = self.identity.spawn(&mut self.command) {
                (self.server, self.watchdog) = children;
            }
        }
    }
}

impl Service {
    /// The processes stop in the order given.
    pub(crate) fn supervising(url: String, processes: impl IntoIterator<Item = Process>) -> Self {
        let supervise = |process: Process| {
            let (stop, stopped) = oneshot::channel();
            (stop, tokio::spawn(process.supervise(stopped)))
        };
        Self { url, supervisors: processes.into_iter().map(supervise).collect() }
    }

    pub async fn stop(self) {
        for (stop, supervisor) in self.supervisors {
            drop(stop);
            drop(supervisor.await);
        }
    }
}
