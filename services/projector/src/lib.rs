//! Builds the read models from the log.
//!
//! A batch's rows and its cursor commit together, so each event takes effect exactly once, however
//! many nodes project. An event that cannot be projected stops its tenant; it is never skipped.

mod bulk;
mod expiry;
mod live;
mod models;
mod rebuild;
mod rules;

use gatebook_domain::Position;
use gatebook_store::{Entry, Log, StoreError};
use sqlx::{Connection, PgConnection};

pub use crate::{expiry::expire, live::run, models::tables, rebuild::rebuild, rules::raise_alerts};

const BATCH: i64 = 2000;

/// The tenants with events past their cursor. Like every query here, it names tables without a
/// schema, so that a rebuild can point it at its own copies.
const BEHIND: &str = "
    SELECT tenant, coalesce(next, 0) FROM logs LEFT JOIN projection_cursors USING (tenant)
    WHERE size > coalesce(next, 0)";

/// Projects a tenant's next batch. Returns it, and whether there is more to do.
async fn project_batch(
    connection: &mut PgConnection,
    log: &Log,
) -> Result<(Vec<Entry>, bool), StoreError> {
    let mut transaction = connection.begin().await?;
    // This locks the cursor. A crash may lose the commit, but then the cursor goes back with the rows.
    let next: Position = sqlx::query_scalar(
        "INSERT INTO projection_cursors VALUES ($1, 0)
        ON CONFLICT (tenant) DO UPDATE SET next = projection_cursors.next
        RETURNING next, set_config('synchronous_commit', 'off', true),
            set_config('plan_cache_mode', 'auto', true)",
    )
    .bind(log.tenant().as_str())
    .fetch_one(&mut *transaction)
    .await?;

    let entries = log.read_from(&mut transaction, next, BATCH).await?;
    if !models::erasures::untag(&mut transaction, log, &entries).await? {
        transaction.commit().await?;
        return Ok((Vec::new(), true));
    }
    if let Some(last) = entries.last() {
        models::project(&mut transaction, log, &entries).await?;
        models::stats::project(&mut transaction, log, next..last.position + 1).await?;
        sqlx::query("UPDATE projection_cursors SET next = $2 WHERE tenant = $1")
            .bind(log.tenant().as_str())
            .bind(last.position + 1)
            .execute(&mut *transaction)
            .await?;
    }
    transaction.commit().await?;
    let is_full = entries.len() >= BATCH as usize;
    Ok((entries, is_full))
}
