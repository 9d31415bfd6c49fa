//! A file per read model. Each folds a batch in memory, then writes it in a statement or two.

mod alerts;
pub(crate) mod erasures;
mod event_index;
mod lockouts;
mod second_factors;
mod spans;
pub(crate) mod stats;
mod users;

use gatebook_store::{Entry, Log, column};
use sqlx::PgConnection;

/// What a rebuild replaces, in the order that projecting locks them.
pub(crate) const TABLES: [&str; 8] = [
    "projection_cursors",
    "users",
    "lockouts",
    "second_factors",
    "event_index",
    "spans",
    "stats",
    "alerts",
];

/// All but `stats`, which is worked out from the index afterwards.
pub(crate) async fn project(
    connection: &mut PgConnection,
    log: &Log,
    entries: &[Entry],
) -> sqlx::Result<()> {
    users::project(connection, log, entries).await?;
    lockouts::project(connection, log, entries).await?;
    second_factors::project(connection, log, entries).await?;
    event_index::project(connection, log, entries).await?;
    spans::project(connection, log, entries).await?;
    alerts::project(connection, log, entries).await?;
    erasures::project(connection, log, entries).await
}
