//! Where a command finds its database, its broker and its master key.

use std::path::Path;

use anyhow::Result;
use gatebook_config::{Config, Environment, variables};
use gatebook_publisher::BrokerAddress;
use gatebook_store::{Database, MasterKey, Store};

pub(super) const DATABASE_URL: &str = "DATABASE_URL";
pub(super) const AMQP_URL: &str = "AMQP_URL";
pub(super) const MASTER_KEY: &str = "GATEBOOK_MASTER_KEY";

/// Enough for a command that does one thing at a time.
pub(super) const FEW_CONNECTIONS: u32 = 2;

pub(super) const HELP: &str = "\
Environment (the first three can also name a file, as NAME_FILE):
  DATABASE_URL         postgres://user:password@host:5432/database
  AMQP_URL             amqp://user:password@host:5672/%2f
  GATEBOOK_MASTER_KEY  32 random bytes in base64, as from `openssl rand -base64 32`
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

pub(super) fn master_key() -> Result<MasterKey> {
    let advice = "the output of `openssl rand -base64 32`, and keep it safe: the data cannot be read without it";
    Ok(variables::parse(MASTER_KEY, &variables::required(MASTER_KEY, advice)?)?)
}

pub(super) fn broker() -> Result<Option<BrokerAddress>> {
    Ok(variables::optional(AMQP_URL)?.map(|url| variables::parse(AMQP_URL, &url)).transpose()?)
}

/// The store of a database that is already set up.
pub(super) async fn store() -> Result<Store> {
    let database = database(FEW_CONNECTIONS).await?;
    Ok(Store::open(database, master_key()?).await?)
}
