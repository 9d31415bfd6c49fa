use std::{net::TcpListener, path::PathBuf, sync::Arc};

use anyhow::{Context, Result};
use clap::ValueEnum;
use gatebook_context::SystemClock;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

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
    /// Accept captcha vendors' public test keys, which protect nothing
    #[arg(long)]
    allow_test_keys: bool,
}

pub(super) async fn run(
    Arguments { listen, config, roles, allow_test_keys }: Arguments,
) -> Result<()> {
    let mut config = environment::config(config.as_deref())?;
    config.server.allow_test_keys |= allow_test_keys;
    let options = NodeOptions {
        master_key: environment::master_key()?,
        broker: environment::broker()?,
        mailer: environment::mailer(&config, None)?,
        database: environment::node_database(config.server.database_connections).await?,
        listener: bind(&listen)?,
        roles: if roles.is_empty() { NodeRole::value_variants().to_vec() } else { roles },
        config,
        clock: Arc::new(SystemClock),
    };
    let node = Node::start(options).await?;
    until_stopped(node, &mut StopSignals::catch()?).await
}

pub(super) fn bind(address: &str) -> Result<TcpListener> {
    // The usual limit of 1024 open files would be less than the connections that a node accepts.
    if let Ok((least, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most.min(65_536).max(least), most);
    }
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
