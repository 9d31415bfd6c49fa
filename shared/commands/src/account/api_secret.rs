//! A user's API secret, which stands in for a captcha at their own logins.

use gatebook_credentials::token;
use gatebook_domain::{Refusal, Secret, Time, account, event::ApiSecretRevoked};

use crate::{Call, Failure, LiveSession, account::changes};

/// Replaces any earlier secret. Returns the new one, and when it was made.
pub async fn create(call: &Call, live: &LiveSession) -> Result<(Secret, Time), Failure> {
    let secret = token::new_api_secret();
    let digest = token::digest(&secret);
    let created = changes::record(call, live, |live, now| {
        live.require_recent(call, now).map(|()| account::create_api_secret(digest))
    });
    Ok((secret, created.await?))
}

pub async fn revoke(call: &Call, live: &LiveSession) -> Result<(), Failure> {
    changes::record_revocation(call, live, |live, _| {
        let held = live.account.state().api_secret;
        held.map(|_| ApiSecretRevoked {}.into()).ok_or(Refusal::NotFound("API secret"))
    })
    .await
}
