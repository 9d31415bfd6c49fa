use gatebook_store::{Entry, Log};
use sqlx::PgConnection;

use super::column;

/// As `positions_between` in the schema has it.
pub(crate) const WIDTH: i64 = 256;

pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    let spans: Vec<_> = entries.chunk_by(|a, b| a.position / WIDTH == b.position / WIDTH).collect();
    sqlx::query(
        "INSERT INTO spans SELECT $1, * FROM unnest($2, $3, $4)
        ON CONFLICT (tenant, first) DO UPDATE
        SET earliest = least(spans.earliest, excluded.earliest), latest = greatest(spans.latest, excluded.latest)",
    )
    .bind(log.tenant().as_str())
    .bind(column(&spans, |span| span[0].position / WIDTH * WIDTH))
    .bind(column(&spans, |span| span.iter().map(|entry| entry.time.utc()).min()))
    .bind(column(&spans, |span| span.iter().map(|entry| entry.time.utc()).max()))
    .execute(connection)
    .await
    .map(drop)
}
