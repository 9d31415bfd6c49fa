//! A RabbitMQ for one test alone, to harm. It also listens with TLS.

use std::{env, fs, path::PathBuf};

use gatebook_local::{Folder, RabbitMq, Service};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::TempDir;
use tokio::process::Command;

use super::{
    free_port,
    process::{make_certificate, succeeds},
};

pub(crate) struct OwnBroker {
    pub(crate) url: String,
    pub(crate) tls_url: String,
    pub(crate) certificate: PathBuf,
    service: Service,
    folder: Folder,
    _place: TempDir,
}

impl OwnBroker {
    pub(crate) async fn start() -> Self {
        let place = TempDir::new().unwrap();
        let mut folder = Folder::open(&place.path().join("broker")).unwrap();
        let prepared = RabbitMq::prepare(&mut folder).await.unwrap().unwrap();
        let (home, port) = (folder.path().join("rabbitmq"), free_port());
        make_certificate(&home).await;
        let tls = format!(
            r#"[{{rabbit, [{{ssl_listeners, [{{"127.0.0.1", {port}}}]}}, {{ssl_options, [{{certfile, "{0}/cert.pem"}}, {{keyfile, "{0}/key.pem"}}]}}]}}]."#,
            home.display()
        );
        fs::write(home.join("advanced.config"), tls).unwrap();
        let service = prepared.start().await.unwrap();
        let login = service.url.trim_start_matches("amqp://").split('@').next().unwrap();
        let tls_url = format!("amqps://{login}@localhost:{port}/%2f");
        Self {
            url: service.url.clone(),
            tls_url,
            certificate: home.join("cert.pem"),
            service,
            folder,
            _place: place,
        }
    }

    /// At 0 the memory alarm goes off.
    pub(crate) async fn limit_memory(&self, fraction: &str) {
        let folder = env::var_os("GATEBOOK_RABBITMQ_BIN").unwrap_or("/usr/lib/rabbitmq/bin".into());
        let beside_server = PathBuf::from(folder).join("rabbitmqctl");
        let mut control =
            Command::new(if beside_server.exists() { beside_server } else { "rabbitmqctl".into() });
        control
            .env("HOME", self.folder.path().join("rabbitmq"))
            .env("ERL_EPMD_PORT", self.folder.recall("epmd_port").unwrap());
        control.args(["-n", "gatebook@localhost", "set_vm_memory_high_watermark", fraction]);
        succeeds(control).await;
    }

    /// Its supervisor starts it again.
    pub(crate) fn kill(&self) {
        let id = fs::read_to_string(self.folder.path().join("rabbitmq.pid")).unwrap();
        kill(Pid::from_raw(id.trim().parse().unwrap()), Signal::SIGKILL).unwrap();
    }

    pub(crate) async fn stop(self) {
        self.service.stop().await;
    }
}
