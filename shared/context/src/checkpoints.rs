//! How a proof or an export gets a checkpoint, without knowing the signer.

use futures_util::future::BoxFuture;
use gatebook_domain::event::LogIntegrityFailed;
use gatebook_merkle::Checkpoint;
use gatebook_store::{Log, StoreError};

pub trait Checkpoints: Send + Sync {
    /// A checkpoint that covers every event committed so far. It is signed now if there is none.
    fn current<'a>(&'a self, log: &'a Log) -> BoxFuture<'a, Result<Checkpoint, SignError>>;
}

#[derive(Debug, thiserror::Error)]
pub enum SignError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the log is not what was signed")]
    Broken(LogIntegrityFailed),
    #[error("signing has stopped")]
    Halted,
    #[error("another signer is at work")]
    Busy,
}
