//! Takes an erased person out of every read model.

use gatebook_domain::event::Event;
use gatebook_store::{Entry, Log};
use sqlx::{AssertSqlSafe, PgConnection};

use super::{Erasure, MODELS};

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

/// This runs after the other models, whose rows it undoes.
pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    let withheld = entries.iter().flat_map(|entry| match &entry.data {
        Event::EventsWithheld(data) => data.positions.as_slice(),
        _ => &[],
    });
    let withheld: Vec<_> = withheld.copied().collect();
    if !withheld.is_empty() {
        sqlx::query("UPDATE event_index SET identifier = NULL, address = NULL WHERE tenant = $1 AND position = ANY ($2)")
            .bind(log.tenant().as_str())
            .bind(withheld)
            .execute(&mut *connection)
            .await?;
    }
    let users = erased(entries);
    for (table, erasure) in MODELS.iter().filter(|_| !users.is_empty()) {
        if let Erasure::DeleteBy(column) = erasure {
            let delete = format!("DELETE FROM {table} WHERE tenant = $1 AND {column} = ANY ($2)");
            sqlx::query(AssertSqlSafe(delete))
                .bind(log.tenant().as_str())
                .bind(&users)
                .execute(&mut *connection)
                .await?;
        }
    }
    Ok(())
}

fn erased(entries: &[Entry]) -> Vec<sqlx::types::Uuid> {
    let erasures = entries.iter().filter(|entry| matches!(entry.data, Event::UserErased(_)));
    erasures.filter_map(|entry| Some(entry.user_id?.0)).collect()
}
