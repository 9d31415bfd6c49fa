use std::time::Duration;

use sqlx::{
    ConnectOptions, Connection, PgConnection, PgPool, Postgres, Transaction,
    migrate::Migrator,
    postgres::{PgConnectOptions, PgPoolOptions},
};
use tokio::time::timeout;

use crate::StoreError;

static MIGRATIONS: Migrator = sqlx::migrate!("../../migrations");

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const QUERY_TIMEOUT: Duration = Duration::from_secs(10);

/// Planning a load costs more than running it, so each statement is planned once. That happens
/// while tables are still small, and the plan must stay right as they grow. Appending
/// relies on read committed: each statement has to see what was committed while it waited.
const SESSION_SETTINGS: &str = "
    SET jit = off;
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET default_transaction_isolation = 'read committed';
    SET statement_timeout = '30s';
    SET idle_in_transaction_session_timeout = '30s'";

/// Connections to Postgres.
#[derive(Clone)]
pub struct Database {
    options: PgConnectOptions,
    pool: PgPool,
}

impl Database {
    pub async fn connect(url: &str, max_connections: u32) -> Result<Self, StoreError> {
        let scheme = url.split_once("://").map(|(scheme, _)| scheme);
        // The parser's own message could quote the password.
        let options = url.parse::<PgConnectOptions>().ok();
        let options = options.filter(|_| matches!(scheme, Some("postgres" | "postgresql")));
        let options = options.ok_or_else(|| {
            let form = "postgres://user:password@host:5432/database";
            StoreError::Unavailable(format!("DATABASE_URL must have the form {form}"))
        })?;
        let options = options.application_name("gatebook").disable_statement_logging();

        let pool = PgPoolOptions::new()
            .max_connections(max_connections)
            .acquire_timeout(CONNECT_TIMEOUT)
            .idle_timeout(Duration::from_secs(60))
            .after_connect(|connection, _| Box::pin(configure(connection)))
            .test_before_acquire(false)
            .before_acquire(|connection, state| {
                Box::pin(async move {
                    let just_used = state.idle_for < Duration::from_millis(500);
                    let alive = async { timeout(CONNECT_TIMEOUT / 3, connection.ping()).await };
                    Ok(just_used || matches!(alive.await, Ok(Ok(()))))
                })
            })
            .connect_lazy_with(options.clone());
        let database = Self { options, pool };
        // A pool reports only that it timed out. One plain connection reports why.
        database.connection().await?.close().await?;
        Ok(database)
    }

    pub fn pool(&self) -> &PgPool {
        &self.pool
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

    /// Safe when several nodes run it at once: they take turns behind an advisory lock.
    pub async fn migrate(&self) -> Result<(), StoreError> {
        let mut connection = self.connection().await?;
        sqlx::raw_sql("SET statement_timeout = 0").execute(&mut connection).await?;
        let failed = |error| StoreError::Schema(format!("the schema cannot be migrated: {error}"));
        MIGRATIONS.run(&mut connection).await.map_err(failed)?;
        Ok(connection.close().await?)
    }

    pub async fn schema_is_current(&self) -> Result<bool, StoreError> {
        let applied = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations WHERE success");
        let applied: Option<i64> = match applied.fetch_one(&self.pool).await {
            Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some("42P01") => None,
            applied => applied?,
        };
        let known = MIGRATIONS.iter().map(|migration| migration.version).max();
        if applied > known {
            let advice = "the database was migrated by a newer Gatebook: upgrade this one";
            return Err(StoreError::Schema(advice.to_owned()));
        }
        Ok(applied == known)
    }

    pub(crate) async fn require_current_schema(&self) -> Result<(), StoreError> {
        let advice = "the database's schema is not up to date: run `gatebook migrate`";
        self.schema_is_current().await?.then_some(()).ok_or(StoreError::Schema(advice.to_owned()))
    }
}

async fn configure(connection: &mut PgConnection) -> Result<(), sqlx::Error> {
    sqlx::raw_sql(SESSION_SETTINGS).execute(connection).await.map(drop)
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
