use std::collections::HashMap;

use gatebook_domain::{Time, account::lockout::counters_set_by};
use gatebook_store::{Entry, Log};
use sqlx::PgConnection;

use super::column;

pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    let mut rows = HashMap::new();
    for entry in entries {
        let Some(user) = entry.user_id else { continue };
        rows.extend(
            counters_set_by(&entry.data)
                .into_iter()
                .map(|(kind, counter)| ((user.0, kind), counter)),
        );
    }
    if rows.is_empty() {
        return Ok(());
    }
    sqlx::query(
        "WITH changed (user_id, counter, failed_attempts, locks, locked_until, forget_at) AS (
            SELECT * FROM unnest($2, $3, $4, $5, $6, $7)
        ), cleared AS (
            DELETE FROM lockouts l USING changed c
            WHERE l.tenant = $1 AND l.user_id = c.user_id AND l.counter = c.counter
                AND c.forget_at IS NULL
        )
        INSERT INTO lockouts SELECT $1, * FROM changed WHERE forget_at IS NOT NULL
        ON CONFLICT (tenant, user_id, counter) DO UPDATE
        SET failed_attempts = excluded.failed_attempts, locks = excluded.locks,
            locked_until = excluded.locked_until, forget_at = excluded.forget_at",
    )
    .bind(log.tenant().as_str())
    .bind(column(&rows, |((user, _), _)| *user))
    .bind(column(&rows, |((_, kind), _)| kind.as_str()))
    .bind(column(&rows, |(_, counter)| counter.failed_attempts.cast_signed()))
    .bind(column(&rows, |(_, counter)| counter.locks.cast_signed()))
    .bind(column(&rows, |(_, counter)| counter.locked_until.map(Time::utc)))
    .bind(column(&rows, |(_, counter)| counter.forget_at.map(Time::utc)))
    .execute(connection)
    .await
    .map(drop)
}
