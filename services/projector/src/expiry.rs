//! Attempts on unknown names are under a key per day. This deletes it 30 days after that day has ended.

use std::time::Duration;

use chrono::{NaiveDate, NaiveTime};
use gatebook_commands::Commands;
use gatebook_domain::{Position, Seconds, Time};
use gatebook_store::{Log, Retry, StoreError, bounded};
use sqlx::PgConnection;

use crate::rebuild::REBUILD_LOCK;

const DAY: Seconds = 86_400;
const KEPT_FOR: Seconds = 30 * DAY;
const INTERVAL: Duration = Duration::from_secs(60);
const ROWS_AT_ONCE: Position = 10_000;

pub(crate) async fn expire_forever(commands: &Commands) {
    let mut retry = Retry::new("expiry");
    loop {
        match expire(commands).await {
            Ok(()) => retry.succeeded(),
            Err(error) => retry.report(error),
        }
        tokio::time::sleep(INTERVAL).await;
    }
}

/// Deletes the keys that are due, unless another node or a rebuild is at work: a rebuild could keep
/// tags that it had read a moment before.
pub async fn expire(commands: &Commands) -> Result<(), StoreError> {
    let (store, origin) = (commands.store(), Commands::system_origin());
    let due = store.day_keys_through((commands.now() - KEPT_FOR - DAY).utc().date_naive()).await?;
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
        if !log.wait_for_read_models().await? {
            continue;
        }
        // The key goes last, so that whatever is left undone is still due.
        untag(&mut connection, &log, day).await?;
        log.forget_unknown_names(&origin, commands.now()).await?;
        let mut change = log.change(&origin, commands.now()).await?;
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
        log.positions_between(Some(start), Some(start + DAY)).await?.step_by(ROWS_AT_ONCE as usize)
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
