use gatebook_domain::event::UnreadableEvent;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// Something that the change relied on has changed. Load and decide again.
    #[error("another command got there first")]
    Conflict,
    #[error("too many commands are waiting to be committed")]
    Overloaded,
    /// If this ends a commit, the commit may or may not have happened.
    #[error("Postgres is not available: {0}")]
    Unavailable(String),
    #[error("stored data cannot be read: {0}")]
    Damaged(String),
    #[error(
        "GATEBOOK_MASTER_KEY is not the key that this database was set up with, or last rotated to"
    )]
    WrongMasterKey,
    #[error(
        "a rotation of the master key is unfinished: give both keys as GATEBOOK_MASTER_KEY=NEW,OLD and run `gatebook master-key rotate`"
    )]
    UnfinishedRotation,
    /// It says what to do, such as to run a migration.
    #[error("{0}")]
    NeedsOperator(String),
}

impl StoreError {
    pub(crate) fn damaged(what: impl Into<String>) -> Self {
        Self::Damaged(what.into())
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<UnreadableEvent> for StoreError {
    fn from(error: UnreadableEvent) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl From<serde_json::Error> for StoreError {
    /// Serde's own message could quote a secret.
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(format!("JSON of an unexpected shape, at column {}", error.column()))
    }
}
