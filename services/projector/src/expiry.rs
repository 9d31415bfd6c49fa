//! Attempts on unknown names are under a key per day. This deletes it 30 days after that day has ended.

use std::time::Duration;

use chrono::{NaiveDate, NaiveTime};
use gatebook_context::{NodeContext, read_models::positions_between, system_origin};
use gatebook_domain::{Origin, Position, Seconds, Time};
use gatebook_store::{Log, Retry, StoreError, bounded};
use sqlx::{PgConnection, types::Uuid};

use crate::{BATCH, rebuild::REBUILD_LOCK};

const DAY: Seconds = 86_400;
const KEPT_FOR: Seconds = 30 * DAY;
const INTERVAL: Duration = Duration::from_secs(60);
const ROWS_AT_ONCE: Position = 10_000;

pub(crate) async fn expire_forever(node: &NodeContext) {
    let mut retry = Retry::new("expiry");
    loop {
        match expire(node).await {
            Ok(()) => retry.succeeded(),
            Err(error) => retry.report(error),
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

/// Deletes the keys that are due, unless another node or a rebuild is at work: a rebuild could keep
/// tags that it had read a moment before.
pub async fn expire(node: &NodeContext) -> Result<(), StoreError> {
    let store = node.store();
    let origin = system_origin();
    let due = store.day_keys_through((node.now() - KEPT_FOR - DAY).utc().date_naive()).await?;
    if due.is_empty() {
        return Ok(());
    }
    let mut connection = store.database().connection().await?;
    let lock = sqlx::query_scalar::<_, bool>("SELECT pg_try_advisory_lock($1)").bind(REBUILD_LOCK);
    if !bounded(lock.fetch_one(&mut connection)).await? {
        return Ok(());
    }
    for (tenant, day) in due {
        let log = store.existing_log(&tenant).await?;
        if !node.wait_for_read_models(&log).await? {
            continue;
        }
        // The key goes last, so that whatever is left undone is still due.
        untag(&mut connection, &log, day).await?;
        forget_unknown_names(&log, &origin, node.now()).await?;
        let mut change = log.change(&origin, node.now()).await?;
        change.expire_key(day)?;
        match change.commit().await {
            Err(StoreError::Conflict) => {}
            committed => committed?,
        }
    }
    Ok(())
}

async fn untag(connection: &mut PgConnection, log: &Log, day: NaiveDate) -> Result<(), StoreError> {
    let start = Time::from(day.and_time(NaiveTime::MIN).and_utc());
    for first in
        positions_between(log, Some(start), Some(start + DAY)).await?.step_by(ROWS_AT_ONCE as usize)
    {
        let update = sqlx::query(
            "UPDATE event_index SET identifier = NULL, address = NULL
            WHERE tenant = $1 AND position >= $2 AND position < $3
                AND expires AND time < $4 AND num_nonnulls(identifier, address) > 0",
        );
        let update = update
            .bind(log.tenant().as_str())
            .bind(first)
            .bind(first + ROWS_AT_ONCE)
            .bind((start + DAY).utc());
        bounded(update.execute(&mut *connection)).await?;
    }
    Ok(())
}

/// Forgets the names that nobody registered, once no event shows them and their counters have run out.
async fn forget_unknown_names(log: &Log, origin: &Origin, now: Time) -> Result<(), StoreError> {
    let mut last = Uuid::nil();
    loop {
        let query = sqlx::query_as(
            "SELECT tag, stream, NOT registered AND NOT EXISTS (
                 SELECT FROM event_index WHERE tenant = $1 AND identifier = tag
             )
             FROM claims WHERE tenant = $1 AND tag > $2 ORDER BY tag LIMIT $3",
        );
        let query = query.bind(log.tenant().as_str()).bind(last).bind(BATCH);
        let rows: Vec<(Uuid, Uuid, bool)> = bounded(query.fetch_all(log.store().pool())).await?;
        let Some(end) = rows.last() else { return Ok(()) };
        last = end.0;
        for (tag, stream, _) in rows.into_iter().filter(|(.., is_unseen)| *is_unseen) {
            match log.release_if_idle(tag, stream, origin, now).await {
                Err(StoreError::Conflict) => {}
                released => released?,
            }
        }
    }
}
