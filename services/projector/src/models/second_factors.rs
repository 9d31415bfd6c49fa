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
    let rows: HashMap<_, _> = entries
        .iter()
        .filter_map(|entry| Some((entry.user_id?.0, factors_after(&entry.data)?)))
        .collect();
    if rows.is_empty() {
        return Ok(());
    }
    sqlx::query(
        "INSERT INTO second_factors (tenant, user_id, totp, backup_codes_left)
        SELECT $1, * FROM unnest($2, $3, $4)
        ON CONFLICT (tenant, user_id) DO UPDATE
        SET totp = excluded.totp, backup_codes_left = excluded.backup_codes_left",
    )
    .bind(log.tenant().as_str())
    .bind(column(&rows, |(user, _)| *user))
    .bind(column(&rows, |(_, (totp, _))| *totp))
    .bind(column(&rows, |(_, (_, left))| left.cast_signed()))
    .execute(connection)
    .await
    .map(drop)
}

/// Whether there is an authenticator, and how many backup codes. Codes exist only beside one.
fn factors_after(event: &Event) -> Option<(bool, u32)> {
    match event {
        Event::TotpEnrolled(data) => Some((true, data.backup_codes_left)),
        Event::BackupCodesReplaced(data) => Some((true, data.backup_codes_left)),
        Event::BackupCodeConsumed(data) => Some((true, data.backup_codes_left)),
        Event::TotpRemoved(_) | Event::MfaReset(_) => Some((false, 0)),
        _ => None,
    }
}
