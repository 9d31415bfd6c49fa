use anyhow::Result;
use gatebook_config::variables;
use gatebook_domain::Secret;
use gatebook_local::{Folder, Postgres, RabbitMq, Service};

use crate::cli::environment::{AMQP_URL, DATABASE_URL};

/// The servers that this run started.
#[derive(Default)]
pub(super) struct Backing {
    postgres: Option<Service>,
    rabbitmq: Option<Service>,
}

impl Backing {
    /// Starts what the environment does not provide. Returns the database's URL and the broker's.
    ///
    /// A shell that has read this folder's `dev.env` provides nothing: those are the private servers.
    pub(super) async fn start(&mut self, folder: &mut Folder) -> Result<(Secret, Option<Secret>)> {
        let database_url = variables::optional(DATABASE_URL)?
            .filter(|url| !Postgres::is_own_url(folder, url.expose()));
        let amqp_url = variables::optional(AMQP_URL)?
            .filter(|url| !RabbitMq::is_own_url(folder, url.expose()));
        let postgres =
            if database_url.is_none() { Some(Postgres::prepare(folder).await?) } else { None };
        let rabbitmq = if amqp_url.is_none() { RabbitMq::prepare(folder).await? } else { None };

        tokio::try_join!(
            keep("Postgres", postgres.map(Postgres::start), &mut self.postgres),
            keep("RabbitMQ", rabbitmq.map(RabbitMq::start), &mut self.rabbitmq),
        )?;
        let own = |service: &Option<Service>| service.as_ref().map(|it| Secret::from(&it.url));
        Ok((
            database_url.or(own(&self.postgres)).unwrap_or("".into()),
            amqp_url.or(own(&self.rabbitmq)),
        ))
    }

    pub(super) async fn stop(self) {
        let stop = async |service: Option<Service>| {
            if let Some(service) = service {
                service.stop().await;
            }
        };
        tokio::join!(stop(self.postgres), stop(self.rabbitmq));
    }
}

async fn keep(
    name: &str,
    start: Option<impl Future<Output = Result<Service>>>,
    place: &mut Option<Service>,
) -> Result<()> {
    if let Some(start) = start {
        println!("Starting a private {name}...");
        *place = Some(start.await?);
    }
    Ok(())
}
