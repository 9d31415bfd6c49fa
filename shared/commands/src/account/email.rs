//! Verifying one's email address, or changing it for another. Both take a mailed code.

use gatebook_domain::{
    Identifier, Names, Refusal, Secret, Time,
    account::{self, factors::Code, mail::MailClass},
    event::{EmailVerified, LoginAttempted, Method, Outcome, Purpose},
    sign_in::flow::Challenge,
};
use gatebook_store::{Confirmation, Pending};

use crate::{
    Call, Failure, LiveSession,
    account::{changes, sessions},
    admin::staff,
    concurrency::detach::detach,
    failure::until_committed,
    sign_in::{
        lookup,
        mailed_codes::{self, Recipient},
        screening::{RateBucket, RequestSummary, address_checks},
        verifiers,
    },
};

/// Without an address, the code goes to the account's own. Returns when it expires.
pub async fn start_check(
    call: &Call,
    live: &LiveSession,
    address: Option<Identifier>,
) -> Result<Time, Failure> {
    address_checks::admit(call, RequestSummary::of(Purpose::ChangeEmail, None), RateBucket::Flows)
        .await?;
    let own = live.account.state().names.email.as_ref();
    let address =
        address.or(own.cloned()).ok_or_else(|| Refusal::invalid("identifier", "is required"))?;
    Names::new(address.clone(), None)?
        .email
        .ok_or_else(|| Refusal::invalid("identifier", "must be an email address"))?;
    let recipient = if own == Some(&address) {
        Recipient::Owner(&live.account, MailClass::TrustedCodes)
    } else {
        staff::authority_over_credentials(call, live).await?;
        live.require_recent(call, call.now())?;
        Recipient::NewAddress
    };
    until_committed(|| async {
        let mut confirmation = load_confirmation(call, live).await?;
        let mut change = call.change().await?;
        let code = mailed_codes::send(call, &mut change, Purpose::ChangeEmail, &address, recipient)
            .await?;
        let expires_at = code.expires_at;
        confirmation.value = Confirmation {
            challenge: Some(Challenge::Code(code)),
            address: Some(address.clone()),
            user_id: Some(live.user_id),
            tries: 0,
            expires_at,
        };
        change.save(&mut confirmation)?;
        change.commit().await?;
        Ok(expires_at)
    })
    .await
}

/// A new address ends the user's other sessions, and the old one is told.
pub async fn confirm(call: Call, live: LiveSession, code: &Secret) -> Result<LiveSession, Failure> {
    let code = Code::typed(code)?;
    address_checks::admit(
        &call,
        RequestSummary::of(Purpose::ChangeEmail, Some(Method::EmailOtp)),
        RateBucket::Flows,
    )
    .await?;
    detach(call, |call| async move { until_committed(|| check_code(&call, &live, &code)).await })
        .await
}

/// The count of tries commits with the verdict, so parallel guesses gain nothing.
async fn check_code(call: &Call, live: &LiveSession, code: &Code) -> Result<LiveSession, Failure> {
    let mut live = sessions::reload(call, live).await?;
    let mut confirmation = load_confirmation(call, &live).await?;
    let mut change = call.change().await?;
    let Confirmation {
        challenge: Some(Challenge::Code(sent)),
        address: Some(address),
        tries,
        expires_at,
        ..
    } = confirmation.value.clone()
    else {
        return Err(Refusal::EnrolmentExpired.into());
    };
    if expires_at <= change.now() {
        return Err(Refusal::EnrolmentExpired.into());
    }
    if live.account.state().names.email.as_ref() != Some(&address) {
        live.require_strong_enough()?;
    }
    let is_right = sent.matches(verifiers::code_digest(call, code.expose()), change.now());
    let outcome = if is_right { Outcome::Accepted } else { Outcome::WrongSecret };
    change.note(
        Some(&live.account),
        LoginAttempted::new(Purpose::ChangeEmail, Method::EmailOtp, outcome).into(),
    )?;
    let attempts_left = call.settings().mfa.totp_max_attempts.saturating_sub(tries + 1);
    confirmation.value.tries += 1;
    if is_right || attempts_left == 0 {
        change.delete(&mut confirmation)
    } else {
        change.save(&mut confirmation)?
    }

    if is_right {
        let fact = match live.account.state() {
            state if state.names.email.as_ref() == Some(&address) => EmailVerified {}.into(),
            _ if lookup::is_registered(call, &address).await? => {
                change.commit().await?;
                return Err(Refusal::IdentifierTaken.into());
            }
            state => {
                let authority = staff::authority_over_credentials(call, &live).await?;
                account::change_email(state, address, live.id, authority)
            }
        };
        change.require(&live.session);
        change.record(&mut live.account, fact)?;
    }
    change.commit().await?;
    if is_right { Ok(live) } else { Err(Refusal::InvalidCode { attempts_left }.into()) }
}

async fn load_confirmation(
    call: &Call,
    live: &LiveSession,
) -> Result<Pending<Confirmation>, Failure> {
    changes::confirmation(call, live, "email").await
}
