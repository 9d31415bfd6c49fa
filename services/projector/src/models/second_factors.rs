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
    let mut rows = HashMap::<_, Factors>::new();
    for (user, after) in
        entries.iter().filter_map(|entry| Some((entry.user_id?.0, factors_after(&entry.data)?)))
    {
        let row = rows.entry(user).or_default();
        *row = Factors { totp: after.totp.or(row.totp), passkeys: after.passkeys.or(row.passkeys) };
    }
    if rows.is_empty() {
        return Ok(());
    }
    sqlx::query(
        "INSERT INTO second_factors (tenant, user_id, totp, backup_codes_left, passkeys)
         SELECT $1, c.user_id, coalesce(c.totp, f.totp, false), coalesce(c.codes, f.backup_codes_left, 0),
             coalesce(c.passkeys, f.passkeys, 0)
         FROM unnest($2, $3, $4, $5) AS c (user_id, totp, codes, passkeys)
         LEFT JOIN second_factors f ON f.tenant = $1 AND f.user_id = c.user_id
         ON CONFLICT (tenant, user_id) DO UPDATE
         SET totp = excluded.totp, backup_codes_left = excluded.backup_codes_left, passkeys = excluded.passkeys",
    )
    .bind(log.tenant().as_str())
    .bind(column(&rows, |(user, _)| *user))
    .bind(column(&rows, |(_, it)| it.totp.map(|(totp, _)| totp)))
    .bind(column(&rows, |(_, it)| it.totp.map(|(_, codes)| codes.cast_signed())))
    .bind(column(&rows, |(_, it)| it.passkeys.map(u32::cast_signed)))
    .execute(connection)
    .await
    .map(drop)
}

/// What an event sets.
#[derive(Default)]
struct Factors {
    /// Whether there is an authenticator, and how many backup codes. Codes exist only beside one.
    totp: Option<(bool, u32)>,
    passkeys: Option<u32>,
}

fn factors_after(event: &Event) -> Option<Factors> {
    let (totp, passkeys) = match event {
        Event::TotpEnrolled(data) => (Some((true, data.backup_codes_left)), None),
        Event::BackupCodesReplaced(data) => (Some((true, data.backup_codes_left)), None),
        Event::BackupCodeConsumed(data) => (Some((true, data.backup_codes_left)), None),
        Event::TotpRemoved(_) => (Some((false, 0)), None),
        Event::PasskeyAdded(data) => (None, Some(data.passkeys)),
        Event::PasskeyRemoved(data) => (None, Some(data.passkeys)),
        Event::AccountClaimed(data) if !data.passkeys_removed.is_empty() => {
            (None, Some(data.passkeys))
        }
        Event::MfaReset(_) => (Some((false, 0)), Some(0)),
        _ => return None,
    };
    Some(Factors { totp, passkeys })
}
