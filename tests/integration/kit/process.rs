//! The real binary, as a child process.

use std::{
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    process::{ExitStatus, Stdio},
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::NamedTempFile;
use tokio::process::{Child, Command};

const START_LIMIT: Duration = Duration::from_secs(150);

/// Killed when dropped.
pub(crate) struct Process {
    child: Child,
    output: NamedTempFile,
}

/// The binary, with none of this shell's variables but PATH.
pub(crate) fn gatebook(arguments: &[&str]) -> Command {
    run_binary(env!("CARGO_BIN_EXE_gatebook").as_ref(), arguments)
}

pub(crate) fn run_binary(binary: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(binary);
    command.args(arguments).env_clear().env("PATH", std::env::var_os("PATH").unwrap());
    command.stdin(Stdio::null()).kill_on_drop(true);
    command
}

/// Of the repository.
pub(crate) fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// In the repository's root, with the packages of `tests/requirements.txt`.
pub(crate) fn python(arguments: &[&str]) -> Command {
    let program = root().join("target/python/bin/python");
    assert!(program.exists(), "target/python is missing; scripts/test installs it");
    let mut command = Command::new(program);
    command.args(arguments).current_dir(root()).env("no_proxy", "127.0.0.1").kill_on_drop(true);
    command
}

/// Writes `cert.pem` and `key.pem`, for `localhost`.
pub(crate) async fn make_certificate(folder: &Path) {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem \
        -subj /CN=localhost -addext subjectAltName=DNS:localhost -addext basicConstraints=critical,CA:FALSE";
    let mut openssl = Command::new("openssl");
    openssl.current_dir(folder).args(request.split_whitespace());
    succeeds(openssl).await;
}

/// For plain HTTP on loopback.
pub(crate) fn http_client() -> reqwest::Client {
    gatebook_outbound::choose_tls_back_end();
    reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap()
}

/// Runs a command to its end, and gives its standard output.
pub(crate) async fn succeeds(mut command: Command) -> String {
    let output = command.output().await.unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a command that must refuse, and gives its standard error.
pub(crate) async fn fails(mut command: Command) -> String {
    let output = tokio::time::timeout(START_LIMIT, command.output()).await.unwrap().unwrap();
    assert_eq!(output.status.code(), Some(1), "{}", String::from_utf8_lossy(&output.stdout));
    String::from_utf8(output.stderr).unwrap()
}

/// Runs `gatebook dev` until it is ready. Gives its `dev.env` too.
pub(crate) async fn dev(
    folder: &Path,
    adjust: impl FnOnce(&mut Command),
) -> (Process, HashMap<String, String>) {
    let mut command =
        gatebook(&["dev", "--listen", "127.0.0.1:0", "--dir", folder.to_str().unwrap()]);
    adjust(&mut command);
    let mut process = Process::start(command);
    process.wait_for("Ctrl-C stops").await;
    let text = fs::read_to_string(folder.join("dev.env")).unwrap();
    let pairs = text.lines().map(|line| line.split_once('=').unwrap());
    (process, pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect())
}

impl Process {
    pub(crate) fn start(mut command: Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        let file = || fs::File::options().append(true).open(output.path()).unwrap();
        Self { child: command.stdout(file()).stderr(file()).spawn().unwrap(), output }
    }

    /// Standard output and standard error, so far.
    pub(crate) fn output(&self) -> String {
        fs::read_to_string(self.output.path()).unwrap()
    }

    /// The first line of output that holds the text.
    pub(crate) async fn wait_for(&mut self, text: &str) -> String {
        let started = Instant::now();
        loop {
            let (ended, output) = (self.child.try_wait().unwrap(), self.output());
            if let Some(line) =
                output.split_inclusive('\n').find(|it| it.contains(text) && it.ends_with('\n'))
            {
                return line.to_owned();
            }
            if ended.is_some() || started.elapsed() > START_LIMIT {
                panic!("no `{text}` in the output ({ended:?}):\n{output}");
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id().unwrap()
    }

    /// Where a `gatebook serve` listens, once it does.
    pub(crate) async fn url(&mut self) -> String {
        let line: serde_json::Value =
            serde_json::from_str(&self.wait_for("listening").await).unwrap();
        format!("http://{}", line["address"].as_str().unwrap())
    }

    pub(crate) async fn terminate(self) -> ExitStatus {
        self.signal(Signal::SIGTERM).await
    }

    pub(crate) async fn signal(mut self, signal: Signal) -> ExitStatus {
        kill(Pid::from_raw(self.id().cast_signed()), signal).unwrap();
        self.child.wait().await.unwrap()
    }
}
