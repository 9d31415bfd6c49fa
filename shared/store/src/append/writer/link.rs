use std::time::Duration;

use sqlx::PgConnection;
use tokio::time::{Instant, sleep};

use super::rows::Rows;
use crate::{Database, StoreError, database::within};

const APPEND_TIMEOUT: Duration = Duration::from_secs(15);
/// How long to keep asking about a commit whose reply was lost.
const RESEND_FOR: Duration = Duration::from_secs(2);
const RESEND_PAUSE: Duration = Duration::from_millis(100);

/// An answer means that its events are on disk, whatever the server's default says.
const WRITER_SETTINGS: &str = "
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

/// The writer's own connection.
pub(super) struct Link {
    database: Database,
    connection: Option<PgConnection>,
}

impl Link {
    pub(super) fn new(database: Database) -> Self {
        Self { database, connection: None }
    }

    /// Returns the numbers of the changes that conflicted.
    ///
    /// After a lost reply the batch is sent again, and the server leaves out what it already has.
    pub(super) async fn append(
        &mut self,
        tenants: &[&str],
        rows: &Rows,
    ) -> Result<Vec<i32>, StoreError> {
        let connection = self.take_connection().await?;
        let mut result = self.send(connection, tenants, rows, false).await;
        let deadline = Instant::now() + RESEND_FOR;
        while result.is_err() && Instant::now() < deadline {
            result = match self.take_connection().await {
                Ok(connection) => self.send(connection, tenants, rows, true).await,
                Err(error) => Err(error),
            };
            if result.is_err() {
                sleep(RESEND_PAUSE).await;
            }
        }
        result
    }

    async fn take_connection(&mut self) -> Result<PgConnection, StoreError> {
        if let Some(connection) = self.connection.take() {
            return Ok(connection);
        }
        let mut connection = self.database.connection().await?;
        within(APPEND_TIMEOUT, sqlx::raw_sql(WRITER_SETTINGS).execute(&mut connection)).await?;
        Ok(connection)
    }

    /// Keeps the connection only if it answered.
    async fn send(
        &mut self,
        mut connection: PgConnection,
        tenants: &[&str],
        rows: &Rows,
        resent: bool,
    ) -> Result<Vec<i32>, StoreError> {
        let query =
            sqlx::query_scalar("SELECT append_authenticated($1, $2, $3, $4, $5, $6, $7, $8)")
                .bind(tenants)
                .bind(&rows.guards)
                .bind(&rows.swaps)
                .bind(&rows.claims)
                .bind(&rows.keys)
                .bind(&rows.snapshots)
                .bind(&rows.events)
                .bind(resent);
        // `fetch_all` reads on to the end of the transaction. The row alone comes before the commit.
        let mut rejected: Vec<Vec<i32>> =
            within(APPEND_TIMEOUT, query.fetch_all(&mut connection)).await?;
        self.connection = Some(connection);
        rejected
            .pop()
            .ok_or_else(|| StoreError::Unavailable("the append gave no result".to_owned()))
    }
}
