use std::{net::TcpListener, path::PathBuf};

use anyhow::{Context, Result};
use clap::ValueEnum;
use gatebook_commands::Clock;
use gatebook_config::Config;

use super::{environment, signals::StopSignals};
use crate::{Node, NodeOptions, NodeRole};

pub(super) const DEFAULT_ADDRESS: &str = "127.0.0.1:8080";

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The address and port to listen on
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_ADDRESS)]
    listen: String,
    /// A YAML file of settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// What this node does [default: everything]
    #[arg(long, value_delimiter = ',', num_args = 1..)]
    roles: Vec<NodeRole>,
}

pub(super) async fn run(Arguments { listen, config, roles }: Arguments) -> Result<()> {
    let config = Config::load(config.as_deref())?;
    let options = NodeOptions {
        master_key: environment::master_key()?,
        broker: environment::broker()?,
        database: environment::database(config.server.database_connections).await?,
        listener: bind(&listen)?,
        roles: if roles.is_empty() { NodeRole::value_variants().to_vec() } else { roles },
        config,
        clock: Clock::system(),
    };
    let node = Node::start(options).await?;
    until_stopped(node, &mut StopSignals::catch()?).await
}

pub(super) fn bind(address: &str) -> Result<TcpListener> {
    let failed =
        || format!("cannot listen on {address}; pass another address and port with --listen");
    let listener = TcpListener::bind(address).with_context(failed)?;
    // The standard library's queue of 128 would drop connections that arrive in a burst.
    nix::sys::socket::listen(&listener, nix::sys::socket::Backlog::MAXCONN).with_context(failed)?;
    Ok(listener)
}

pub(super) async fn until_stopped(mut node: Node, signals: &mut StopSignals) -> Result<()> {
    let result = tokio::select! {
        () = signals.received() => Ok(()),
        error = node.broken() => Err(error),
    };
    tracing::info!("stopping");
    node.stop().await;
    result
}
