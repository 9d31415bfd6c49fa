//! `gatebook dev`: everything on one machine, kept in one folder.

mod backing;
mod sample;
mod welcome;

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::PathBuf,
    time::Duration,
};

use anyhow::Result;
use clap::ValueEnum;
use gatebook_commands::{
    Commands, Failure, Permitted,
    admin::{console_sign_in, keys},
};
use gatebook_config::{Config, variables};
use gatebook_domain::{Role, Secret, TenantId, tenant::permissions::ManageKeys};
use gatebook_local::Folder;
use gatebook_publisher::PublisherState;
use gatebook_store::{Database, MasterKey};
use tokio::time::timeout;

use self::{backing::Backing, sample::Sample};
use super::{
    environment::{self, AMQP_URL, DATABASE_URL, MASTER_KEY, SMTP_URL},
    init::call_as_system,
    serve::{DEFAULT_ADDRESS, bind, until_stopped},
    signals::StopSignals,
};
use crate::{Node, NodeOptions, NodeRole, startup_settings::adopt_layers};

const ENV_FILE: &str = "dev.env";
/// The default queue should exist by the time that anyone is told to connect.
const BROKER_WAIT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The folder that keeps the data between runs
    #[arg(long, default_value = ".gatebook")]
    dir: PathBuf,
    /// The address and port to listen on [default: 127.0.0.1:8080, or a free port if that is taken]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// A YAML file of settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Fill a fresh instance with simulated users and guessers
    #[arg(long)]
    sample: bool,
}

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    let mut config = environment::config(arguments.config.as_deref())?.or_empty_file();
    config.server.allow_test_keys = true;
    let mut folder = Folder::open(&arguments.dir)?;
    // The file's presence is the sign that this run is ready.
    drop(fs::remove_file(folder.path().join(ENV_FILE)));
    let listener = match &arguments.listen {
        Some(address) => bind(address)?,
        None => bind(DEFAULT_ADDRESS).or_else(|_| bind("127.0.0.1:0"))?,
    };

    // Browsers allow passkeys on `localhost`, and not on an address.
    let own_url = format!("http://localhost:{}", listener.local_addr()?.port());
    config.server.public_url.get_or_insert(own_url);
    let mut signals = StopSignals::catch()?;
    let mut backing = Backing::default();
    let started = tokio::select! {
        () = signals.received() => None,
        node = start(&mut folder, &mut backing, listener, config, arguments.sample) => Some(node),
    };
    let result = match started {
        Some(Ok(node)) => until_stopped(node, &mut signals).await,
        Some(Err(error)) => Err(error),
        None => Ok(()),
    };
    backing.stop().await;
    result
}

async fn start(
    folder: &mut Folder,
    backing: &mut Backing,
    listener: TcpListener,
    config: Config,
    with_sample: bool,
) -> Result<Node> {
    let is_fresh = folder.recall("GATEBOOK_APP_KEY").is_none();
    let master_key = match variables::optional(MASTER_KEY)? {
        Some(given) => given,
        None => folder.recall_or(MASTER_KEY, || MasterKey::generate().expose().to_owned())?.into(),
    };
    let parsed_key = variables::parse(MASTER_KEY, &master_key)?;
    let has_smtp = config.server.smtp_url.is_some() || variables::optional(SMTP_URL)?.is_some();
    let mailbox = (!has_smtp).then(|| folder.path().join("mail"));
    let mailer = environment::mailer(&config, mailbox.clone())?;
    let (database_url, amqp_url) = backing.start(folder).await?;
    let sample = Sample::new(with_sample, is_fresh && variables::optional(DATABASE_URL)?.is_none());
    let node = Node::start(NodeOptions {
        database: Database::connect(database_url.expose(), config.server.database_connections)
            .await?,
        master_key: parsed_key,
        broker: amqp_url.as_ref().map(environment::broker_at).transpose()?,
        mailer,
        listener,
        roles: NodeRole::value_variants().to_vec(),
        config: config.clone(),
        clock: sample.clock(),
    })
    .await?;

    let url = base_url(node.address);
    let mut values = vec![("GATEBOOK_URL", Secret::from(&url))];
    values.extend(keys(&node.commands, folder, &config).await?);
    sample.fill(folder, &url, &node.commands).await?;
    let mut publisher = node.publisher.clone();
    let connected = publisher.wait_for(|state| *state != PublisherState::Waiting);
    let publishing = amqp_url.is_some() && timeout(BROKER_WAIT, connected).await.is_ok();
    let feed = welcome::feed(amqp_url.is_some(), publishing);
    values.extend([
        (DATABASE_URL, database_url),
        (AMQP_URL, amqp_url.unwrap_or("".into())),
        (MASTER_KEY, master_key),
    ]);

    let lines: String = values
        .iter()
        .map(|(name, value)| format!("{name}={}\n", welcome::for_shell(value.expose())))
        .collect();
    folder.write_private(ENV_FILE, &lines)?;
    // Under the name that passkeys are bound to, where that is this node's.
    let pages = config
        .server
        .public_url
        .clone()
        .filter(|it| *it == url.replace("127.0.0.1", "localhost"))
        .unwrap_or(url.clone());
    let console = format!(
        "{pages}/console/_enter?code={}",
        console_sign_in::link_code(&node.commands).await?.expose()
    );
    welcome::print((&url, &console), &folder.path().join(ENV_FILE), feed, mailbox.as_deref());
    Ok(node)
}

/// One key of each role. They stay the same across runs, unless they have been revoked.
async fn keys(
    commands: &Commands,
    folder: &mut Folder,
    config: &Config,
) -> Result<Vec<(&'static str, Secret)>> {
    let tenant: TenantId = "default".parse().map_err(anyhow::Error::msg)?;
    let system = call_as_system(commands, &TenantId::system()).await?;
    adopt_layers(commands, config, &tenant).await?;
    let default = call_as_system(commands, &tenant).await?;
    let wanted: [(_, _, &Permitted<ManageKeys>); 4] = [
        ("GATEBOOK_OPERATOR_KEY", Role::Operator, &system),
        ("GATEBOOK_ADMIN_KEY", Role::Admin, &default),
        ("GATEBOOK_AUDITOR_KEY", Role::Auditor, &default),
        ("GATEBOOK_APP_KEY", Role::App, &default),
    ];
    let mut keys = Vec::new();
    for (name, role, call) in wanted {
        let mut key = Secret::from(folder.recall(name).unwrap_or_default());
        match keys::check(commands, &key, gatebook_context::Freshness::Current).await {
            Err(Failure::Refused(_)) => {
                key = keys::create(call, role, "gatebook dev").await?.key;
                folder.remember(name, key.expose())?;
            }
            checked => drop(checked?),
        }
        keys.push((name, key));
    }
    Ok(keys)
}

fn base_url(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}")
}
