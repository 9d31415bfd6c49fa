//! Takes an erased person out of every read model.

use gatebook_domain::event::Event;
use gatebook_store::{Entry, Log};
use sqlx::PgConnection;

/// Rows of the index for one transaction.
const AT_ONCE: i64 = 20_000;

/// Removes lookup tags from the rows of earlier batches. False if more are left, so that the batch
/// has to wait. Its own rows get no tags, since their keys were gone before it was read.
pub(crate) async fn untag(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<bool> {
    let users = erased(entries);
    if users.is_empty() {
        return Ok(true);
    }
    let update = sqlx::query(
        "UPDATE event_index SET identifier = NULL, address = NULL WHERE tenant = $1 AND position = ANY (ARRAY(
            SELECT position FROM event_index
            WHERE tenant = $1 AND user_id = ANY ($2) AND num_nonnulls(identifier, address) > 0 LIMIT $3
        ))",
    );
    let done =
        update.bind(log.tenant().as_str()).bind(users).bind(AT_ONCE).execute(connection).await?;
    Ok(done.rows_affected() < AT_ONCE as u64)
}

/// It comes after the other models, whose rows it undoes.
pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    let withheld = entries.iter().flat_map(|entry| match &entry.data {
        Event::EventsWithheld(data) => data.positions.as_slice(),
        _ => &[],
    });
    let (withheld, users) = (withheld.copied().collect::<Vec<_>>(), erased(entries));
    if withheld.is_empty() && users.is_empty() {
        return Ok(());
    }
    sqlx::query(
        "WITH of_users AS (DELETE FROM users WHERE tenant = $1 AND id = ANY ($2)),
            of_lockouts AS (DELETE FROM lockouts WHERE tenant = $1 AND user_id = ANY ($2)),
            of_factors AS (DELETE FROM second_factors WHERE tenant = $1 AND user_id = ANY ($2))
        UPDATE event_index SET identifier = NULL, address = NULL WHERE tenant = $1 AND position = ANY ($3)",
    )
    .bind(log.tenant().as_str())
    .bind(users)
    .bind(withheld)
    .execute(connection)
    .await
    .map(drop)
}

fn erased(entries: &[Entry]) -> Vec<sqlx::types::Uuid> {
    let erasures = entries.iter().filter(|entry| matches!(entry.data, Event::UserErased(_)));
    erasures.filter_map(|entry| Some(entry.user_id?.0)).collect()
}
