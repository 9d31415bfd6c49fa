use gatebook_store::{Entry, Log};
use sqlx::PgConnection;

use super::column;

/// As `positions_between` in the schema has them.
const WIDTHS: [i64; 2] = [256, 65_536];

pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    let of_width = |width: i64| {
        entries
            .chunk_by(move |a, b| a.position / width == b.position / width)
            .map(move |span| (width, span))
    };
    let spans: Vec<_> = WIDTHS.into_iter().flat_map(of_width).collect();
    sqlx::query(
        "INSERT INTO spans SELECT $1, * FROM unnest($2, $3, $4, $5)
        ON CONFLICT (tenant, width, first) DO UPDATE
        SET earliest = least(spans.earliest, excluded.earliest), latest = greatest(spans.latest, excluded.latest)",
    )
    .bind(log.tenant().as_str())
    .bind(column(&spans, |(width, _)| *width))
    .bind(column(&spans, |(width, span)| span[0].position / width * width))
    .bind(column(&spans, |(_, span)| span.iter().map(|entry| entry.time.utc()).min()))
    .bind(column(&spans, |(_, span)| span.iter().map(|entry| entry.time.utc()).max()))
    .execute(connection)
    .await
    .map(drop)
}
