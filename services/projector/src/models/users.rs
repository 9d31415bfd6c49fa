use std::collections::HashMap;

use gatebook_domain::{Position, event::Event};
use gatebook_store::{Entry, Log};
use sqlx::PgConnection;

use super::column;

#[derive(Default)]
struct Changes {
    disabled: Option<bool>,
    names_position: Option<Position>,
    verifies_email: bool,
}

pub(super) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    let (mut registered, mut changed) = (Vec::new(), HashMap::<_, Changes>::new());
    for entry in entries {
        let Some(user) = entry.user_id.map(|user| user.0) else { continue };
        match &entry.data {
            Event::UserRegistered(data) => registered.push((user, entry, data.email_verified)),
            Event::UserDisabled(_) => changed.entry(user).or_default().disabled = Some(true),
            Event::UserEnabled(_) => changed.entry(user).or_default().disabled = Some(false),
            Event::EmailVerified(_) => changed.entry(user).or_default().verifies_email = true,
            Event::EmailChanged(_) => {
                let changes = changed.entry(user).or_default();
                (changes.names_position, changes.verifies_email) = (Some(entry.position), true);
            }
            _ => {}
        }
    }
    if !registered.is_empty() {
        sqlx::query(
            "INSERT INTO users (tenant, id, position, names_position, created_at, email_verified, disabled)
             SELECT $1, *, false FROM unnest($2, $3, $3, $4, $5)
             ON CONFLICT (tenant, id) DO UPDATE SET disabled = false",
        )
        .bind(log.tenant().as_str())
        .bind(column(&registered, |row| row.0))
        .bind(column(&registered, |row| row.1.position))
        .bind(column(&registered, |row| row.1.time.utc()))
        .bind(column(&registered, |row| row.2))
        .execute(&mut *connection)
        .await?;
    }
    if !changed.is_empty() {
        sqlx::query(
            "UPDATE users u
             SET disabled = coalesce(c.disabled, u.disabled),
                 names_position = coalesce(c.names_position, u.names_position),
                 email_verified = c.verifies_email OR u.email_verified
             FROM unnest($2, $3, $4, $5) AS c (id, disabled, names_position, verifies_email)
             WHERE tenant = $1 AND u.id = c.id",
        )
        .bind(log.tenant().as_str())
        .bind(column(&changed, |(user, _)| *user))
        .bind(column(&changed, |(_, it)| it.disabled))
        .bind(column(&changed, |(_, it)| it.names_position))
        .bind(column(&changed, |(_, it)| it.verifies_email))
        .execute(connection)
        .await?;
    }
    Ok(())
}
