use std::collections::HashMap;

use chrono::{DateTime, Utc};
use gatebook_commands::Call;
use gatebook_domain::{
    Names, Position, Time, UserId,
    account::{
        lockout::Counter,
        views::{Lockout, Mfa, User, UserDetails},
    },
    event::Event,
};
use gatebook_store::{Log, Reading, StoreError, bounded};
use sqlx::{FromRow, QueryBuilder};
use uuid::Uuid;

use crate::page::Paging;

pub(super) struct Selection {
    pub(super) only: Option<Uuid>,
    pub(super) locked: bool,
    pub(super) paging: Paging,
}

#[derive(FromRow)]
struct UserRow {
    id: Uuid,
    position: Position,
    names_position: Position,
    created_at: DateTime<Utc>,
    disabled: bool,
    email_verified: bool,
    passkeys: i32,
    totp: bool,
    backup_codes_left: i32,
}

#[derive(FromRow)]
struct CounterRow {
    user_id: Uuid,
    counter: String,
    failed_attempts: i32,
    locks: i32,
    locked_until: Option<DateTime<Utc>>,
    forget_at: Option<DateTime<Utc>>,
}

/// Each user with the position of their registration.
pub(super) async fn users(
    call: &Call,
    selection: &Selection,
) -> Result<Vec<(Position, UserDetails)>, StoreError> {
    let log = &call.log().for_query(Reading::ReadModels).await?;
    let now = call.now();
    let rows = user_rows(log, selection, now).await?;
    let namings =
        log.read_at(&rows.iter().map(|row| row.names_position).collect::<Vec<_>>()).await?;
    let counters = counters(log, rows.iter().map(|row| row.id).collect()).await?;

    let details = rows.into_iter().zip(namings).map(|(row, naming)| {
        let counter =
            |name: &str| counters.get(&(row.id, name.to_owned())).copied().unwrap_or_default();
        let Names { email, username } = naming.personal.unwrap_or_default().names();
        let user = UserDetails {
            user: User {
                id: UserId(row.id),
                email,
                username,
                email_verified: row.email_verified,
                guest: false,
            },
            created_at: row.created_at.into(),
            disabled: row.disabled,
            // A demo account cannot change its names.
            demo: matches!(naming.data, Event::UserRegistered(it) if it.demo),
            lockout: Lockout::new(|kind| counter(kind.as_str()).at(now)),
            mfa: Mfa {
                totp: row.totp,
                backup_codes_left: row.backup_codes_left.cast_unsigned(),
                passkeys: row.passkeys.cast_unsigned(),
            },
        };
        (row.position, user)
    });
    Ok(details.collect())
}

async fn user_rows(
    log: &Log,
    selection: &Selection,
    now: Time,
) -> Result<Vec<UserRow>, StoreError> {
    let mut sql = QueryBuilder::new(
        "SELECT id, position, names_position, created_at, disabled, email_verified,
            coalesce(passkeys, 0) AS passkeys,
            coalesce(totp, false) AS totp, coalesce(backup_codes_left, 0) AS backup_codes_left
        FROM users u LEFT JOIN second_factors f ON f.tenant = u.tenant AND f.user_id = u.id
        WHERE u.tenant = ",
    );
    sql.push_bind(log.tenant().as_str());
    if let Some(id) = selection.only {
        sql.push(" AND id = ").push_bind(id);
    }
    if selection.locked {
        sql.push(" AND id IN (SELECT user_id FROM lockouts WHERE tenant = $1 AND locked_until > ");
        sql.push_bind(now.utc()).push(")");
    }
    if let Some(cursor) = selection.paging.cursor {
        sql.push(" AND position > ").push_bind(cursor);
    }
    sql.push(" ORDER BY position LIMIT ").push_bind(i64::from(selection.paging.rows_to_fetch()));
    let mut search = log.database().for_search().await?;
    bounded(sql.build_query_as().persistent(false).fetch_all(&mut *search)).await
}

async fn counters(
    log: &Log,
    users: Vec<Uuid>,
) -> Result<HashMap<(Uuid, String), Counter>, StoreError> {
    let query = sqlx::query_as(
        "SELECT user_id, counter, failed_attempts, locks, locked_until, forget_at
        FROM lockouts WHERE tenant = $1 AND user_id = ANY ($2)",
    );
    let query = query.bind(log.tenant().as_str()).bind(users);
    let rows: Vec<CounterRow> = bounded(query.fetch_all(log.database().pool())).await?;
    let counters = rows.into_iter().map(|row| {
        let counter = Counter {
            failed_attempts: row.failed_attempts.cast_unsigned(),
            locks: row.locks.cast_unsigned(),
            locked_until: row.locked_until.map(Time::from),
            forget_at: row.forget_at.map(Time::from),
        };
        ((row.user_id, row.counter), counter)
    });
    Ok(counters.collect())
}
