//! The first part of a rebuild: what the logs held when it began. Batches are read and opened while
//! earlier ones are written, and the search indexes are sorted once at the end instead of being kept up.

use futures_util::{StreamExt, stream};
use gatebook_domain::Position;
use gatebook_store::{Entry, Log, Store, StoreError};
use sqlx::PgConnection;

use crate::{BATCH, BEHIND, models, rebuild::run};

const READ_AHEAD: usize = 2;
const STATS_STEP: Position = 50 * BATCH;

/// The connection must lead to empty copies of the tables. Returns the number of events.
pub(crate) async fn fill(
    store: &Store,
    connection: &mut PgConnection,
    progress: &mut impl FnMut(Position),
) -> Result<Position, StoreError> {
    let indexes = sqlx::query_as(
        "SELECT 'DROP INDEX ' || indexrelid::regclass || ';', pg_get_indexdef(indexrelid) || ';'
        FROM pg_index WHERE indrelid = 'event_index'::regclass AND NOT indisprimary",
    );
    let indexes: Vec<(String, String)> = indexes.fetch_all(&mut *connection).await?;
    let (drop, create): (String, String) = indexes.into_iter().unzip();
    // The switch is a commit that waits for the disk, and so covers all before it.
    run(connection, format!("SET synchronous_commit = off; SET plan_cache_mode = auto; {drop}"))
        .await?;

    let (mut done, mut filled) = (0, Vec::new());
    for (log, _) in store.follower().behind(&mut *connection, BEHIND).await? {
        // Whoever was erased before this has no key left, so their rows get no tags to remove.
        let size = log.size().await?;
        let reads = (0..size)
            .step_by(BATCH as usize)
            .map(|first| tokio::spawn(read(log.clone(), first, BATCH.min(size - first))));
        let mut batches = stream::iter(reads).buffered(READ_AHEAD);
        while let Some(entries) = batches.next().await {
            let entries = entries.map_err(|error| StoreError::Unavailable(error.to_string()))??;
            models::project(connection, &log, &entries).await?;
            log.repair(connection, &entries).await?;
            done += entries.len() as Position;
            progress(done);
        }
        filled.push((log.clone(), size));
    }

    run(connection, format!("SET maintenance_work_mem = '128MB'; {create} ANALYZE event_index"))
        .await?;
    for (log, size) in filled {
        for first in (0..size).step_by(STATS_STEP as usize) {
            models::stats::project(connection, &log, first..size.min(first + STATS_STEP)).await?;
        }
        let cursor = sqlx::query("INSERT INTO projection_cursors VALUES ($1, $2)");
        cursor.bind(log.tenant().as_str()).bind(size).execute(&mut *connection).await?;
    }
    run(connection, "RESET synchronous_commit".to_owned()).await?;
    Ok(done)
}

async fn read(log: Log, first: Position, count: i64) -> Result<Vec<Entry>, StoreError> {
    let entries = log.read_from(&mut *log.store().pool().acquire().await?, first, count).await?;
    let cut_short =
        || StoreError::Damaged(format!("{} ends before event {}", log.tenant(), first + count - 1));
    (entries.len() as i64 == count).then_some(entries).ok_or_else(cut_short)
}
