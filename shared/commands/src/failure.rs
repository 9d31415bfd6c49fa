use std::time::{Duration, Instant};

use gatebook_captcha::Busy;
use gatebook_context::SignError;
use gatebook_credentials::password::HashError;
use gatebook_domain::{Refusal, input::Fault};
use gatebook_store::StoreError;

const RETRY_FOR: Duration = Duration::from_secs(10);

/// Why a command did not do what was asked.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("the command was refused: {0:?}")]
    Refused(Refusal),
    /// Commands catch this and decide again.
    #[error("another command got there first")]
    Conflict,
    #[error("this node has too much to do")]
    Overloaded,
    /// Says, for the caller, which part of the service is behind or has stopped.
    #[error("{0}")]
    NotReady(&'static str),
    #[error("{0}")]
    Unavailable(String),
    #[error("{0}")]
    Internal(String),
}

impl Failure {
    pub(crate) fn internal(error: impl ToString) -> Self {
        Self::Internal(error.to_string())
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::Refused(fault.into())
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Conflict => Self::Conflict,
            StoreError::Overloaded => Self::Overloaded,
            StoreError::Unavailable(_) => Self::Unavailable(error.to_string()),
            _ => Self::internal(error),
        }
    }
}

impl From<SignError> for Failure {
    fn from(error: SignError) -> Self {
        match error {
            SignError::Store(error) => error.into(),
            SignError::Busy => Self::Overloaded,
            SignError::Broken(_) | SignError::Halted => Self::NotReady(
                "This log is not what its nodes wrote and signed, so signing has stopped. Search it for LogIntegrityFailed.",
            ),
        }
    }
}

impl From<Busy> for Failure {
    fn from(_: Busy) -> Self {
        Self::Overloaded
    }
}

impl From<HashError> for Failure {
    fn from(error: HashError) -> Self {
        match error {
            HashError::Overloaded => Self::Overloaded,
            _ => Self::internal(error),
        }
    }
}

/// Loads, decides and appends again for as long as other commands get there first.
pub(crate) async fn until_committed<T, Work>(mut work: impl FnMut() -> Work) -> Result<T, Failure>
where
    Work: Future<Output = Result<T, Failure>>,
{
    let started = Instant::now();
    while started.elapsed() < RETRY_FOR {
        match work().await {
            Err(Failure::Conflict) => {}
            result => return result,
        }
    }
    Err(Failure::Overloaded)
}
