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

/// What erasing a user does to a read model's rows.
#[derive(Clone, Copy)]
enum Erasure {
    /// The rows that have the user's id in this column are deleted.
    DeleteBy(&'static str),
    /// The rows stay, and lose their lookup tags. `erasures` does that for the index alone.
    UntagIndex,
    /// The rows hold nothing that leads to a person.
    Keep,
}

/// Each module's table has the module's name, and each module has a function `project`.
macro_rules! read_models {
    ($($model:ident: $erasure:expr,)*) => {
        const MODELS: &[(&str, Erasure)] = &[$((stringify!($model), $erasure),)*];

        /// Projects all but `stats`, which is worked out from the index afterwards.
        pub(crate) async fn project(connection: &mut PgConnection, log: &Log, entries: &[Entry]) -> sqlx::Result<()> {
            $($model::project(connection, log, entries).await?;)*
            erasures::project(connection, log, entries).await
        }
    };
}

read_models! {
    users: Erasure::DeleteBy("id"),
    lockouts: Erasure::DeleteBy("user_id"),
    second_factors: Erasure::DeleteBy("user_id"),
    event_index: Erasure::UntagIndex,
    spans: Erasure::Keep,
    alerts: Erasure::Keep,
}

/// The tables that a rebuild replaces, in the order that projecting locks them.
pub fn tables() -> impl Iterator<Item = &'static str> {
    ["projection_cursors"]
        .into_iter()
        .chain(MODELS.iter().map(|(table, _)| *table))
        .chain(["stats"])
}
