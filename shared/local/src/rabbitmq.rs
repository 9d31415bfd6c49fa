use std::{env, fs::DirBuilder, net::Ipv4Addr, os::unix::fs::DirBuilderExt, path::PathBuf};

use anyhow::{Context, Result};
use lapin::{Connection, ConnectionProperties};
use nix::sys::signal::Signal;
use tokio::{net::TcpStream, process::Command};

use crate::{Folder, Service, process::Identity, programs};

/// A private RabbitMQ that is ready to start, with its own Erlang port mapper.
pub struct RabbitMq {
    server: (Identity, Command),
    port_mapper: (Identity, Command),
    port_mapper_port: u16,
    url: String,
}

impl RabbitMq {
    /// None if RabbitMQ is not installed.
    pub async fn prepare(folder: &mut Folder) -> Result<Option<Self>> {
        let Some(program) = programs::rabbitmq() else { return Ok(None) };
        let epmd =
            programs::epmd().context("RabbitMQ is installed, but Erlang's epmd is not on PATH")?;
        let server = Identity::new("RabbitMQ", folder.path(), Signal::SIGTERM);
        let port_mapper = Identity::new("epmd", folder.path(), Signal::SIGTERM);
        server.stop_leftover().await?;
        port_mapper.stop_leftover().await?;

        let home = folder.path().join("rabbitmq");
        DirBuilder::new().recursive(true).mode(0o700).create(&home)?;
        let (port, password) = (folder.port("amqp_port")?, folder.password("amqp_password")?);
        folder.write_private("rabbitmq/rabbitmq.conf", &configuration(port, &password))?;
        folder.write_private("rabbitmq/enabled_plugins", "[].\n")?;

        let port_mapper_port = folder.port("epmd_port")?;
        let path = env::var_os("PATH").unwrap_or_default();
        let path = env::join_paths(
            epmd.parent().map(PathBuf::from).into_iter().chain(env::split_paths(&path)),
        )?;
        let command = |program| {
            let mut command = Command::new(program);
            command
                .env_clear()
                .current_dir(&home)
                .env("HOME", &home)
                .env("PATH", &path)
                .env("LANG", "C.UTF-8");
            command
                .env("ERL_EPMD_ADDRESS", "127.0.0.1")
                .env("ERL_EPMD_PORT", port_mapper_port.to_string());
            command
        };
        let mut server_command = command(program);
        server_command.envs(FILES.map(|(name, file)| (name, home.join(file)))).envs(SETTINGS);
        server_command.env("RABBITMQ_DIST_PORT", folder.port("erlang_port")?.to_string());
        Ok(Some(Self {
            server: (server, server_command),
            port_mapper: (port_mapper, command(epmd)),
            port_mapper_port,
            url: format!("amqp://gatebook:{password}@127.0.0.1:{port}/%2f"),
        }))
    }

    /// Whether a URL is one that this folder's own RabbitMQ was reached by.
    pub fn is_own_url(folder: &Folder, url: &str) -> bool {
        folder.recall("amqp_password").is_some_and(|password| url.contains(password))
    }

    pub async fn start(self) -> Result<Service> {
        // Left to itself, Erlang would start a port mapper that outlives the server.
        let mut port_mapper = self.port_mapper.0.start(self.port_mapper.1)?;
        let address = (Ipv4Addr::LOCALHOST, self.port_mapper_port);
        port_mapper.until_ready(|| async { TcpStream::connect(address).await.is_ok() }).await?;

        let mut server = self.server.0.start(self.server.1)?;
        let accepts_clients = || async {
            let Ok(connection) =
                Connection::connect(&self.url, ConnectionProperties::default()).await
            else {
                return false;
            };
            connection.close(200, "ready".into()).await.is_ok()
        };
        server.until_ready(accepts_clients).await?;
        Ok(Service::supervising(self.url, [server, port_mapper]))
    }
}

/// Every file that it could look for, so that it reads none of the system's.
const FILES: [(&str, &str); 6] = [
    ("RABBITMQ_CONFIG_FILE", "rabbitmq.conf"),
    ("RABBITMQ_CONF_ENV_FILE", "rabbitmq-env.conf"),
    ("RABBITMQ_ADVANCED_CONFIG_FILE", "advanced.config"),
    ("RABBITMQ_ENABLED_PLUGINS_FILE", "enabled_plugins"),
    ("RABBITMQ_MNESIA_BASE", "data"),
    ("RABBITMQ_LOG_BASE", "log"),
];

const SETTINGS: [(&str, &str); 4] = [
    ("RABBITMQ_NODENAME", "gatebook@localhost"),
    ("RABBITMQ_LOGS", "-"),
    // The start script then replaces itself with the server, rather than wrapping it.
    ("RUNNING_UNDER_SYSTEMD", "true"),
    // No spinning while idle, and the clustering port on loopback only.
    (
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS",
        "+sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}",
    ),
];

fn configuration(port: u16, password: &str) -> String {
    format!(
        "listeners.tcp.default = 127.0.0.1:{port}\n\
         default_user = gatebook\n\
         default_pass = {password}\n"
    )
}
