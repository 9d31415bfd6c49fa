//! A user's own second factors: enrolling an authenticator, removing it, renewing backup codes.

use gatebook_credentials::totp::{self, Provisioning};
use gatebook_domain::{
    Identifier, Secret, Time,
    account::{
        factors::{self, Code, ENROLMENT_LIFETIME, FactorChange},
        session::NO_SESSION,
    },
    event::{Method, TotpRemoved},
};

use crate::{
    Call, ClientTokens, Failure, IssuedToken, LiveSession,
    account::changes,
    admin::staff,
    concurrency::detach::detach,
    sign_in::{
        gate::{self, AcceptedCredential, Credential, GatedAction, Target},
        screening::{RateBucket, RequestSummary, Screening, ScreeningRequest, address_checks},
        verifiers,
    },
};

pub struct StartedEnrolment {
    pub provisioning: Provisioning,
    pub expires_at: Time,
}

#[derive(Default)]
pub struct FactorsChanged {
    /// New backup codes, if the change makes any.
    pub backup_codes: Vec<Secret>,
    /// Set if the presented token has been replaced.
    pub new_token: Option<IssuedToken>,
}

/// An authenticator that is already enrolled stays in force until the new one is confirmed.
pub async fn start_totp_enrolment(
    call: &Call,
    live: &LiveSession,
) -> Result<StartedEnrolment, Failure> {
    staff::authority_over_credentials(call, live).await?;
    let secret = totp::new_secret();
    let started_at = changes::record(call, live, |live, now| {
        live.require_recent(call, now)?;
        Ok(factors::start_enrolment(secret.clone(), live.id, now))
    });
    let expires_at = started_at.await? + ENROLMENT_LIFETIME;
    // Only now, so that a refused request costs no QR code.
    let name = Identifier::label(live.account.state().identifier());
    let provisioning =
        totp::describe(&secret, &call.settings().mfa.issuer, name).map_err(Failure::internal)?;
    Ok(StartedEnrolment { provisioning, expires_at })
}

pub async fn change(
    call: Call,
    live: LiveSession,
    change: FactorChange,
    code: &Secret,
) -> Result<FactorsChanged, Failure> {
    let code = Code::typed(code)?;
    let purpose = change.purpose();
    let method =
        if change == FactorChange::ConfirmTotp { Method::Totp } else { code.likely_method() };
    address_checks::admit(&call, RequestSummary::of(purpose, Some(method)), RateBucket::Flows)
        .await?;
    staff::authority_over_credentials(&call, &live).await?;
    detach(call, |call| async move {
        let tokens = ClientTokens::default();
        let mut screening =
            Screening::start(&call, ScreeningRequest::of_session(&call, purpose, &tokens));
        let action = GatedAction::FactorChange(&live, change);
        let reserved =
            gate::reserve(&mut screening, &Target::User(live.user_id), method, action).await?;
        let verified = reserved.verify(&Credential::code(method, code)).await?;
        Ok(verified.settle(|accepted| record(&call, accepted, change)).await?.verdict?)
    })
    .await
}

fn record(
    call: &Call,
    accepted: AcceptedCredential<'_, '_>,
    kind: FactorChange,
) -> Result<FactorsChanged, Failure> {
    let AcceptedCredential { change, account, state, .. } = accepted;
    let live = state.session.as_mut().ok_or(NO_SESSION)?;
    change.require(&live.session);
    if kind == FactorChange::RemoveTotp {
        change.record(account, TotpRemoved {}.into())?;
        return Ok(FactorsChanged::default());
    }
    let (backup_codes, digests) =
        verifiers::backup_codes(call, live.user_id).generate(call.settings().mfa.backup_codes);
    if kind == FactorChange::ReplaceBackupCodes {
        change.record(account, factors::replace_backup_codes(digests))?;
        return Ok(FactorsChanged { backup_codes, new_token: None });
    }
    change.record(account, factors::confirm_enrolment(digests))?;
    Ok(FactorsChanged { backup_codes, new_token: live.elevate(call, change, account)? })
}
