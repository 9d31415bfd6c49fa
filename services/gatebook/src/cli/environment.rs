//! Where a command finds its database, its broker and its master key.

use std::{
    num::NonZero,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result};
use gatebook_broker::BrokerAddress;
use gatebook_commands::{Adapters, Commands};
use gatebook_config::{Config, Environment, variables};
use gatebook_context::SystemClock;
use gatebook_credentials::password::{HashPool, Kernel};
use gatebook_domain::Secret;
use gatebook_mailer::{Mailer, Transport};
use gatebook_store::{Database, MasterKey, Store};

pub(super) const DATABASE_URL: &str = "DATABASE_URL";
pub(super) const AMQP_URL: &str = "AMQP_URL";
pub(super) const SMTP_URL: &str = "SMTP_URL";
pub(super) const MASTER_KEY: &str = "GATEBOOK_MASTER_KEY";

/// Enough for a command that does one thing at a time.
pub(super) const FEW_CONNECTIONS: u32 = 3;

pub(super) const HELP: &str = "\
Environment (the first five can also name a file, as NAME_FILE):
  DATABASE_URL         postgres://user:password@host:5432/database
  DATABASE_REPLICA_URL a read replica of it, for auditors' queries
  AMQP_URL             amqp://user:password@host:5672/%2f or amqps://..., with commas between several
  SMTP_URL             smtps://user:password@host, in place of server.smtp_url
  GATEBOOK_MASTER_KEY  32 random bytes in base64, as from `openssl rand -base64 32`
  AMQP_CA_FILE         further root certificates for amqps, in PEM
  GATEBOOK_LOG         off, error, warn, info (the default) or debug

Settings, for every tenant or, with its name as a prefix (SHOP_CAPTCHA_ENABLED), for one:
  CAPTCHA_ENABLED, CAPTCHA_PROVIDER, CAPTCHA_SITE_KEY, CAPTCHA_SECRET_KEY,
  TOTP_MAX_ATTEMPTS, ALLOW_DEMO_ACCOUNTS, ALLOW_DEMO_ACCOUNTS_REASON";

pub(super) fn config(file: Option<&Path>) -> Result<Config> {
    Ok(Config::load(file, Environment::of_process()?)?)
}

pub(super) async fn database(connections: u32) -> Result<Database> {
    let url = variables::required(
        DATABASE_URL,
        "the address of Postgres (`gatebook dev` writes one to its dev.env)",
    )?;
    Ok(Database::connect(url.expose(), connections).await?)
}

/// With its replica, if it has one.
pub(super) async fn node_database(connections: u32) -> Result<Database> {
    let database = database(connections).await?;
    Ok(match variables::optional("DATABASE_REPLICA_URL")? {
        Some(url) => database.with_replica(url.expose())?,
        None => database,
    })
}

pub(super) fn has_master_key() -> Result<bool> {
    Ok(variables::optional(MASTER_KEY)?.is_some())
}

pub(super) fn master_key() -> Result<MasterKey> {
    let advice = "the output of `openssl rand -base64 32`, and keep it safe: the data cannot be read without it";
    Ok(variables::parse(MASTER_KEY, &variables::required(MASTER_KEY, advice)?)?)
}

pub(super) fn broker() -> Result<Option<BrokerAddress>> {
    variables::optional(AMQP_URL)?.as_ref().map(broker_at).transpose()
}

pub(super) fn required_broker() -> Result<BrokerAddress> {
    broker_at(&variables::required(
        AMQP_URL,
        "the address of RabbitMQ (`gatebook dev` writes one to its dev.env)",
    )?)
}

pub(super) fn broker_at(url: &Secret) -> Result<BrokerAddress> {
    let mut address: BrokerAddress = variables::parse(AMQP_URL, url)?;
    if let Some(path) = std::env::var_os("AMQP_CA_FILE").filter(|path| !path.is_empty()) {
        let pem = gatebook_config::text::decode_loosely(
            &std::fs::read(path).context("AMQP_CA_FILE cannot be read")?,
        );
        anyhow::ensure!(
            pem.contains("-----BEGIN CERTIFICATE-----"),
            "AMQP_CA_FILE must hold certificates in PEM"
        );
        address.authorities = Some(pem);
    }
    Ok(address)
}

/// `mailbox` takes the mail if no server is configured.
pub(super) fn mailer(config: &Config, mailbox: Option<PathBuf>) -> Result<Option<Mailer>> {
    let server = &config.server;
    let transport = match (variables::optional(SMTP_URL)?, &server.smtp_url) {
        (Some(url), _) => Some(variables::parse(SMTP_URL, &url)?),
        (None, Some(url)) => Some(variables::parse("`server.smtp_url`", url)?),
        (None, None) => mailbox.map(Transport::Folder),
    };
    let public_url = server.public_url.as_deref().and_then(|it| url::Url::parse(it).ok());
    let usual = format!(
        "no-reply@{}",
        public_url.as_ref().and_then(url::Url::domain).unwrap_or("localhost")
    );
    let from = server.mail_from.as_deref().unwrap_or(&usual);
    transport
        .map(|it| Mailer::new(it, from).context("`server.mail_from` must be a bare email address"))
        .transpose()
}

/// The store of a database that is already set up.
pub(super) async fn store() -> Result<Store> {
    let database = database(FEW_CONNECTIONS).await?;
    Ok(Store::open(database, master_key()?).await?)
}

/// For a subcommand, which serves no sign-ins.
pub(super) fn commands(store: Store) -> Result<Commands> {
    let adapters = Adapters {
        hashing: HashPool::start(Kernel::Reference, Some(NonZero::<usize>::MIN))?.into(),
        providers: Default::default(),
        address_files: Default::default(),
        public_url: None,
        staff_tenant: gatebook_domain::TenantId::staff(),
    };
    Ok(Commands::new(store, adapters, Arc::new(SystemClock)))
}
