use std::{sync::Arc, time::Duration};

use sqlx::{
    ConnectOptions, Connection, PgConnection, PgPool, Postgres, Transaction,
    postgres::{PgConnectOptions, PgPoolOptions},
};
use tokio::time::timeout;

use crate::{StoreError, integrity::FORMAT_2_CONNECTION, load::replica::Replica};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const QUERY_TIMEOUT: Duration = Duration::from_secs(10);

/// Planning a load costs more than running it, so each statement is planned once. That happens
/// while tables are still small, and the plan must stay right as they grow. Appending
/// relies on read committed: each statement has to see what was committed while it waited.
/// The keepalives free the locks of a node that has vanished.
const SESSION_SETTINGS: &str = "
    SET jit = off;
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET default_transaction_isolation = 'read committed';
    SET statement_timeout = '30s';
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 2;
    SET idle_in_transaction_session_timeout = '30s'";

/// Connections to Postgres.
#[derive(Clone)]
pub struct Database {
    options: PgConnectOptions,
    pool: PgPool,
    pub(crate) replica: Option<Arc<Replica>>,
}

impl Database {
    pub async fn connect(url: &str, max_connections: u32) -> Result<Self, StoreError> {
        let database = Self::at("DATABASE_URL", url, max_connections)?;
        // A pool reports only that it timed out. One plain connection reports why.
        database.connection().await?.close().await?;
        Ok(database)
    }

    /// The replica need not be up: queries go to the primary while it is not.
    pub fn with_replica(self, url: &str) -> Result<Self, StoreError> {
        let replica =
            Self::at("DATABASE_REPLICA_URL", url, self.pool.options().get_max_connections())?;
        Ok(Self { replica: Some(Arc::new(Replica::new(replica))), ..self })
    }

    fn at(variable: &str, url: &str, max_connections: u32) -> Result<Self, StoreError> {
        let scheme = url.split_once("://").map(|(scheme, _)| scheme);
        // The parser's own message could quote the password.
        let options = url.parse::<PgConnectOptions>().ok();
        let options = options.filter(|_| matches!(scheme, Some("postgres" | "postgresql")));
        let options = options.ok_or_else(|| {
            let form = "postgres://user:password@host:5432/database";
            StoreError::Unavailable(format!("{variable} must have the form {form}"))
        })?;
        let options = options.application_name("gatebook").disable_statement_logging();
        Ok(Self { pool: pool(&options, max_connections), options, replica: None })
    }

    pub fn pool(&self) -> &PgPool {
        &self.pool
    }

    pub(crate) fn another_pool(&self, max_connections: u32) -> PgPool {
        pool(&self.options, max_connections)
    }

    /// For a search, where the best index depends on the values. Drop it when done.
    pub async fn for_search(&self) -> Result<Transaction<'static, Postgres>, StoreError> {
        bounded(
            self.pool.begin_with("BEGIN READ ONLY; SET LOCAL plan_cache_mode = force_custom_plan"),
        )
        .await
    }

    /// A connection outside the pool, for a task that holds it for long.
    pub async fn connection(&self) -> Result<PgConnection, StoreError> {
        within(CONNECT_TIMEOUT, async {
            let mut connection = self.options.connect().await?;
            configure(&mut connection).await?;
            Ok::<_, sqlx::Error>(connection)
        })
        .await
    }
}

fn pool(options: &PgConnectOptions, max_connections: u32) -> PgPool {
    PgPoolOptions::new()
        .max_connections(max_connections)
        .acquire_timeout(CONNECT_TIMEOUT)
        .idle_timeout(Duration::from_secs(60))
        .after_connect(|connection, _| Box::pin(configure(connection)))
        .test_before_acquire(false)
        .before_acquire(|connection, state| {
            Box::pin(async move {
                let just_used = state.idle_for < Duration::from_millis(500);
                if just_used { Ok(true) } else { answers(connection).await }
            })
        })
        // The pool itself would wait for ever for a link that stalled in mid-query.
        .after_release(|connection, _| Box::pin(answers(connection)))
        .connect_lazy_with(options.clone())
}

async fn answers(connection: &mut PgConnection) -> Result<bool, sqlx::Error> {
    let stalled = |_| std::io::Error::from(std::io::ErrorKind::TimedOut);
    timeout(CONNECT_TIMEOUT / 3, connection.ping()).await.map_err(stalled)?.map(|()| true)
}

async fn configure(connection: &mut PgConnection) -> Result<(), sqlx::Error> {
    let statements = format!("{SESSION_SETTINGS}; {FORMAT_2_CONNECTION}");
    sqlx::raw_sql(sqlx::AssertSqlSafe(statements)).execute(connection).await.map(drop)
}

/// Gives up on a query that gets no answer, as happens when a link stalls without closing.
pub async fn bounded<T, E: Into<StoreError>>(
    query: impl Future<Output = Result<T, E>>,
) -> Result<T, StoreError> {
    within(QUERY_TIMEOUT, query).await
}

pub(crate) async fn within<T, E: Into<StoreError>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, StoreError> {
    match timeout(limit, work).await {
        Ok(result) => result.map_err(Into::into),
        Err(_) => Err(StoreError::Unavailable(format!("no answer in {} s", limit.as_secs()))),
    }
}
