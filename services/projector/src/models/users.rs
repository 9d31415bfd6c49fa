use std::collections::HashMap;

use gatebook_domain::event::Event;
use gatebook_store::{Entry, Log};
use sqlx::PgConnection;

use super::column;

pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    let (mut registered, mut disabled) = (Vec::new(), HashMap::new());
    for entry in entries {
        match (&entry.data, entry.user_id) {
            (Event::UserRegistered(_), Some(user)) => registered.push((user.0, entry.position)),
            (Event::UserDisabled(_), Some(user)) => _ = disabled.insert(user.0, true),
            (Event::UserEnabled(_), Some(user)) => _ = disabled.insert(user.0, false),
            _ => {}
        }
    }
    if !registered.is_empty() {
        sqlx::query(
            "INSERT INTO users (tenant, id, position, disabled)
            SELECT $1, *, false FROM unnest($2, $3)
            ON CONFLICT (tenant, id) DO UPDATE SET disabled = false",
        )
        .bind(log.tenant().as_str())
        .bind(column(&registered, |row| row.0))
        .bind(column(&registered, |row| row.1))
        .execute(&mut *connection)
        .await?;
    }
    if !disabled.is_empty() {
        sqlx::query(
            "UPDATE users SET disabled = changed.disabled FROM unnest($2, $3) AS changed (id, disabled)
            WHERE tenant = $1 AND users.id = changed.id",
        )
        .bind(log.tenant().as_str())
        .bind(column(&disabled, |(user, _)| *user))
        .bind(column(&disabled, |(_, disabled)| *disabled))
        .execute(connection)
        .await?;
    }
    Ok(())
}
