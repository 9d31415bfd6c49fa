//! `Idempotency-Key`. A receipt commits together with what was made, so a request that is sent again
//! makes nothing more, whichever node it reaches and wherever the first one was cut off.
//! No answer is stored: it is put together again from what was made.

use std::sync::Arc;

use gatebook_domain::{Refusal, Seconds, Secret};
use gatebook_store::{Change, Log, Receipt};
use uuid::Uuid;

use crate::Failure;

const LIFETIME: Seconds = 24 * 3600;

/// By default there is no key, and nothing is kept or found.
#[derive(Clone, Default)]
pub struct Idempotency(Option<Arc<Request>>);

struct Request {
    /// The caller's API key and their `Idempotency-Key`, so that callers share none.
    key: Secret,
    content: Secret,
}

impl Idempotency {
    /// `content` is what must be the same for a request to count as a repeat.
    pub fn new(api_key: &str, key: &str, content: Secret) -> Self {
        Self(Some(Arc::new(Request { key: format!("{api_key} {key}").into(), content })))
    }

    /// The id of what an earlier request with this key made.
    pub(crate) async fn made(&self, log: &Log) -> Result<Option<Uuid>, Failure> {
        let Some(request) = &self.0 else { return Ok(None) };
        match log.load_keyed(request.key.expose(), Receipt::default()).await? {
            receipt if !receipt.is_saved() => Ok(None),
            receipt if receipt.value.fingerprint == request.fingerprint(log) => {
                Ok(Some(receipt.value.made))
            }
            _ => Err(Refusal::IdempotencyKeyReused.into()),
        }
    }

    /// The change conflicts if another request with this key has committed.
    pub(crate) fn keep(
        &self,
        log: &Log,
        change: &mut Change<'_>,
        made: Uuid,
    ) -> Result<(), Failure> {
        let Some(request) = &self.0 else { return Ok(()) };
        let receipt = Receipt {
            made,
            fingerprint: request.fingerprint(log),
            expires_at: change.now() + LIFETIME,
        };
        Ok(change.save(&mut log.new_keyed(request.key.expose(), receipt))?)
    }

    /// Derives a secret that a repeat must show again. Nobody can work it out without the caller's API key.
    pub(crate) fn secret_of(&self, log: &Log, made: Uuid) -> Option<[u8; 32]> {
        let request = self.0.as_ref()?;
        Some(log.keys().hash_for("repeatable secret", &format!("{made} {}", request.key.expose())))
    }
}

impl Request {
    fn fingerprint(&self, log: &Log) -> Uuid {
        let text = Secret::from(format!("{}\n{}", self.key.expose(), self.content.expose()));
        Uuid::from_bytes(log.keys().hash_for("request fingerprint", text.expose()))
    }
}
