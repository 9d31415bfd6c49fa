use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
    time::Duration,
};

use actix_web::dev::ServerHandle;
use anyhow::Result;
use gatebook_broker::BrokerAddress;
use gatebook_captcha::Providers;
use gatebook_commands::{Adapters, Commands, chores};
use gatebook_config::Config;
use gatebook_context::Clock;
use gatebook_credentials::password::HashPool;
use gatebook_geography::AddressFiles;
use gatebook_mailer::Mailer;
use gatebook_publisher::{FeedOptions, PublisherState};
use gatebook_signer::Signer;
use gatebook_store::{Database, MasterKey, Store};
use tokio::{sync::watch, task::JoinSet, time::timeout};

use crate::{
    server::{self, AttemptCounts, Wiring},
    startup_settings::adopt_settings,
};

const DRAIN_LIMIT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum NodeRole {
    /// Sign-in and admin commands
    Api,
    /// Auditors' queries, and the signer
    Audit,
    /// The sign-in pages and the console
    Web,
    /// Builds the read models, raises alerts and expires keys
    Projector,
    /// Carries events to RabbitMQ
    Publisher,
    /// Sends mail
    Mailer,
}

pub struct NodeOptions {
    pub database: Database,
    pub master_key: MasterKey,
    /// Without one, events wait in the log.
    pub broker: Option<BrokerAddress>,
    /// Without one, mail waits in the outbox for a node that has one.
    pub mailer: Option<Mailer>,
    pub listener: TcpListener,
    pub roles: Vec<NodeRole>,
    pub config: Config,
    pub clock: Arc<dyn Clock>,
}

/// One running Gatebook. Nodes hold no state that matters, so any number can share a database.
pub struct Node {
    pub address: SocketAddr,
    pub commands: Commands,
    pub publisher: watch::Receiver<PublisherState>,
    server: ServerHandle,
    background: JoinSet<()>,
}

impl Node {
    pub async fn start(options: NodeOptions) -> Result<Self> {
        let NodeOptions { database, master_key, broker, mailer, listener, roles, config, clock } =
            options;
        let store = Store::migrate_and_open(database, master_key).await?;
        let attempts = AttemptCounts::of(&store);
        let hashing =
            HashPool::start(config.server.hash_kernel, config.server.hash_threads.map(Into::into))?;
        let providers = Providers::new(config.server.allow_test_keys);
        let adapters = Adapters {
            hashing: Arc::new(hashing),
            providers,
            address_files: address_files(&config)?,
            public_url: config.server.public_url.clone(),
            staff_tenant: config.server.staff_tenant.clone(),
        };
        let commands = Commands::new(store, adapters, clock);

        let has_mail = mailer.is_some();
        let mut background = JoinSet::new();
        background.spawn(chores::guard_store_forever(commands.clone()));
        if roles.contains(&NodeRole::Api) || roles.contains(&NodeRole::Web) {
            adopt_settings(&commands, &config, has_mail).await?;
        }
        if [NodeRole::Api, NodeRole::Web, NodeRole::Audit].iter().any(|role| roles.contains(role)) {
            background.spawn(chores::sweep_forever(commands.clone()));
        }
        if roles.contains(&NodeRole::Projector) {
            background.spawn(gatebook_projector::run(commands.node().clone()));
            background.spawn(gatebook_projector::raise_alerts(commands.node().clone()));
        }
        let signer = Signer::new(commands.node().clone());
        if roles.contains(&NodeRole::Audit) {
            background.spawn(signer.clone().run());
        }
        match mailer {
            _ if !roles.contains(&NodeRole::Mailer) => {}
            Some(mailer) => drop(background.spawn(mailer.run(commands.node().clone()))),
            None => {
                tracing::warn!("there is no smtp_url, so this node sends no codes and no notices")
            }
        }
        let publishes = roles.contains(&NodeRole::Publisher);
        let (state, publisher) =
            watch::channel(if publishes { PublisherState::Waiting } else { PublisherState::Off });
        match broker.filter(|_| publishes) {
            Some(address) => {
                let queue_limit = config.server.default_queues.then_some(config.server.queue_limit);
                let options = FeedOptions {
                    address,
                    queue_limit,
                    waits_for_queue: !config.server.skip_unroutable,
                };
                background.spawn(gatebook_publisher::run(commands.node().clone(), options, state));
            }
            None if publishes => {
                tracing::warn!("there is no AMQP_URL, so publishing waits; no event is lost")
            }
            None => {}
        }

        let address = listener.local_addr()?;
        let server = server::start(
            listener,
            Wiring {
                commands: commands.clone(),
                signer,
                attempts,
                config,
                roles,
                has_mail,
                publisher: publisher.clone(),
            },
        )?;
        let handle = server.handle();
        background.spawn(async { drop(server.await) });
        tracing::info!(%address, version = env!("CARGO_PKG_VERSION"), "listening");
        Ok(Self { address, commands, publisher, server: handle, background })
    }

    /// Returns only if a role has stopped by itself, which none should.
    pub async fn broken(&mut self) -> anyhow::Error {
        self.background.join_next().await;
        anyhow::anyhow!("one of this node's roles stopped unexpectedly")
    }

    /// Finishes the requests in hand, then stops.
    pub async fn stop(mut self) {
        // Commands whose callers hung up may wait on timers of the server's threads, so those go last.
        self.server.pause().await;
        drop(timeout(DRAIN_LIMIT, chores::drain(&self.commands)).await);
        self.server.stop(true).await;
        drop(timeout(DRAIN_LIMIT, chores::drain(&self.commands)).await);
        self.background.shutdown().await;
    }
}

pub(crate) fn address_files(config: &Config) -> Result<AddressFiles> {
    let lists = config.server.reputation_lists.iter().map(Into::into).collect();
    Ok(AddressFiles::open(config.server.country_file.as_ref().map(Into::into), lists)?)
}
