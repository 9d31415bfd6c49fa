use gatebook_domain::{event::Event, stats::Figures};
use gatebook_store::{Entry, Log};
use sqlx::PgConnection;

use super::column;

pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    let keys = log.keys();
    let outcome = |entry: &Entry| match &entry.data {
        Event::LoginAttempted(data) => Some(data.outcome.as_str()),
        _ => None,
    };
    let figures = column(entries, |entry| Figures::of(&entry.data));
    sqlx::query(
        "INSERT INTO event_index (tenant, position, time, type, user_id, outcome, identifier, address, figures, weight, expires)
        SELECT $1, * FROM unnest($2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
        ON CONFLICT (tenant, position) DO NOTHING",
    )
    .bind(log.tenant().as_str())
    .bind(column(entries, |entry| entry.position))
    .bind(column(entries, |entry| entry.time.utc()))
    .bind(column(entries, |entry| entry.type_name))
    .bind(column(entries, |entry| entry.user_id.map(|user| user.0)))
    .bind(column(entries, outcome))
    .bind(column(entries, |entry| Some(keys.identifier_tag(entry.personal.as_ref()?.identifier.as_ref()?))))
    .bind(column(entries, |entry| Some(keys.address_tag(entry.personal.as_ref()?.ip?))))
    .bind(column(&figures, |(figures, _)| figures.0))
    .bind(column(&figures, |(_, weight)| weight.cast_signed()))
    .bind(column(entries, |entry| entry.expires))
    .execute(connection)
    .await
    .map(drop)
}
