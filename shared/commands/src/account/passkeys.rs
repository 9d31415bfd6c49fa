//! A user's own passkeys.

use gatebook_domain::{
    Identifier, PasskeyId, Refusal, Time,
    account::{
        factors::ENROLMENT_LIFETIME,
        passkey::{self, Passkey},
    },
    sign_in::flow::Challenge,
};
use gatebook_store::Confirmation;
use serde_json::Value;

use crate::{
    Call, Failure, IssuedToken, LiveSession,
    account::{changes, sessions},
    admin::staff,
    failure::until_committed,
    sign_in::{
        screening::{RateBucket, RequestSummary, address_checks},
        verifiers,
    },
};

pub(crate) fn bad_answer() -> Refusal {
    Refusal::invalid(
        "credential",
        "is not a new passkey made with the last options, at an allowed origin",
    )
}

pub(crate) fn no_ceremony() -> Failure {
    Failure::internal("a passkey ceremony could not be started")
}

/// Gives the options for the browser.
pub async fn start_enrolment(call: &Call, live: &LiveSession) -> Result<(Value, Time), Failure> {
    address_checks::admit(call, RequestSummary::default(), RateBucket::Accounts).await?;
    staff::authority_over_credentials(call, live).await?;
    live.require_recent(call, call.now())?;
    let account = live.account.state();
    let begun = verifiers::relying_party(call)?.begin_enrolment(
        live.user_id,
        Identifier::label(account.identifier()),
        &account.passkeys,
        false,
    );
    let begun = begun.ok_or_else(no_ceremony)?;
    let expires_at = call.now() + ENROLMENT_LIFETIME;
    until_committed(|| async {
        let mut confirmation = changes::confirmation(call, live, "passkey").await?;
        let mut change = call.change().await?;
        let challenge = Challenge::Passkey { options: Value::Null, state: begun.state.clone() };
        confirmation.value =
            Confirmation { challenge: Some(challenge), expires_at, ..Confirmation::default() };
        change.save(&mut confirmation)?;
        Ok(change.commit().await?)
    })
    .await?;
    Ok((begun.options, expires_at))
}

/// The session rises to level 2, for which it may get a new token.
pub async fn confirm(
    call: &Call,
    live: &LiveSession,
    answer: &Value,
    name: Option<&str>,
) -> Result<(Passkey, Option<IssuedToken>), Failure> {
    address_checks::admit(call, RequestSummary::default(), RateBucket::Accounts).await?;
    let authority = staff::authority_over_credentials(call, live).await?;
    until_committed(|| async {
        let mut live = sessions::reload(call, live).await?;
        let mut confirmation = changes::confirmation(call, &live, "passkey").await?;
        let mut change = call.change().await?;
        let Some(Challenge::Passkey { state, .. }) = confirmation
            .value
            .challenge
            .as_ref()
            .filter(|_| change.now() < confirmation.value.expires_at)
        else {
            return Err(Refusal::EnrolmentExpired.into());
        };
        live.require_strong_enough()?;
        let new = verifiers::relying_party(call)?
            .finish_enrolment(state, answer, &live.account.state().passkeys)
            .ok_or_else(bad_answer)?;
        let added = passkey::add(live.account.state(), &new, name, authority)?;
        change.delete(&mut confirmation);
        change.require(&live.session);
        change.record(&mut live.account, added)?;
        let account = live.account.clone();
        let new_token = live.elevate(call, &mut change, &account)?;
        change.commit().await?;
        let added = account.state().passkey(new.id).cloned().ok_or(Refusal::NotFound("passkey"))?;
        Ok((added, new_token))
    })
    .await
}

pub async fn rename(
    call: &Call,
    live: &LiveSession,
    id: PasskeyId,
    name: &str,
) -> Result<(), Failure> {
    changes::record(call, live, |live, _| passkey::rename(live.account.state(), id, name))
        .await
        .map(drop)
}

pub async fn remove(call: &Call, live: &LiveSession, id: PasskeyId) -> Result<(), Failure> {
    staff::authority_over_credentials(call, live).await?;
    changes::record_revocation(call, live, |live, now| {
        live.require_recent(call, now)?;
        passkey::remove(live.account.state(), id, call.settings().mfa.required)
    })
    .await
}

pub fn are_offered(call: &Call) -> bool {
    verifiers::relying_party(call).is_ok()
}
