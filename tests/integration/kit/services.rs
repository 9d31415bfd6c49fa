//! The Postgres and RabbitMQ that the tests share. Their watchdogs stop them when the run ends.

use std::{path::Path, sync::LazyLock};

use gatebook_local::{Folder, Postgres, RabbitMq, Service};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::{runtime::Runtime, sync::OnceCell};
use tracing_subscriber::{filter::Targets, prelude::*};
use url::Url;
use uuid::Uuid;

/// Runs what must outlive a single test.
pub(super) static BACKGROUND: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub(super) async fn in_background<T: Send + 'static>(
    work: impl AsyncFnOnce() -> T + Send + 'static,
) -> T {
    BACKGROUND.spawn_blocking(|| BACKGROUND.block_on(work())).await.unwrap()
}

struct Services {
    postgres: Service,
    rabbitmq: Service,
    _folder: Folder,
}

async fn services() -> &'static Services {
    static STARTED: OnceCell<Result<Services, String>> = OnceCell::const_new();
    let start = async || in_background(start).await.map_err(|it| format!("{it:#}"));
    STARTED.get_or_init(start).await.as_ref().unwrap()
}

/// A 503 does not say its cause. This goes past the capture of output, which cannot tell whose node a thread is.
fn show_why_requests_fail() {
    let layer = tracing_subscriber::fmt::layer().with_ansi(false).with_writer(std::io::stderr);
    let filter = Targets::new().with_target("gatebook_http::problem", tracing::Level::WARN);
    tracing_subscriber::registry().with(layer).with(filter).init();
}

async fn start() -> anyhow::Result<Services> {
    show_why_requests_fail();
    let mut folder = Folder::open(&Path::new(env!("CARGO_TARGET_TMPDIR")).join("services"))?;
    let postgres = Postgres::prepare(&mut folder).await?;
    let rabbitmq = RabbitMq::prepare(&mut folder).await?;
    let rabbitmq =
        rabbitmq.ok_or(anyhow::anyhow!("RabbitMQ is missing; scripts/test installs it"))?;
    let (postgres, rabbitmq) = tokio::try_join!(postgres.start(), rabbitmq.start())?;

    let mut connection = PgConnection::connect(&postgres.url).await?;
    let leftovers =
        sqlx::query_scalar("SELECT datname::text FROM pg_database WHERE datname ~ '^test_'");
    let leftovers: Vec<String> = leftovers.fetch_all(&mut connection).await?;
    for name in leftovers {
        sqlx::raw_sql(AssertSqlSafe(format!("DROP DATABASE {name}")))
            .execute(&mut connection)
            .await?;
    }
    Ok(Services { postgres, rabbitmq, _folder: folder })
}

/// The URL of an empty database.
pub(crate) async fn new_database() -> String {
    let (server, name) =
        (&services().await.postgres.url, format!("test_{}", Uuid::new_v4().simple()));
    let mut connection = PgConnection::connect(server).await.unwrap();
    let create = sqlx::raw_sql(AssertSqlSafe(format!("CREATE DATABASE {name}")));
    create.execute(&mut connection).await.unwrap();
    let mut url = Url::parse(server).unwrap();
    url.set_path(&name);
    url.into()
}

pub(crate) async fn broker_url() -> String {
    services().await.rabbitmq.url.clone()
}
