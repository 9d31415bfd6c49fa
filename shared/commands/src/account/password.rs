//! Changing one's password.

use gatebook_domain::{
    Refusal, Secret,
    account::{
        self,
        password::{Breach, Password},
    },
    event::{Method, Purpose},
};

use crate::{
    Call, ClientTokens, Failure, IssuedToken, LiveSession,
    account::{devices, new_password, session_tokens::OtherTokens},
    concurrency::detach::detach,
    sign_in::{
        gate::{self, AcceptedCredential, Credential, GatedAction, Target},
        screening::{RateBucket, RequestSummary, Screening, ScreeningRequest, address_checks},
    },
};

pub struct PasswordChanged {
    pub is_breached: bool,
    /// The change revokes every device, so the known one that made it gets a new token.
    pub device_token: Option<Secret>,
    /// Set if the presented token has been replaced.
    pub new_token: Option<IssuedToken>,
}

/// Ends the user's other sessions. The current password counts towards the lockout like any other.
pub async fn change(
    call: Call,
    live: LiveSession,
    secret: &Secret,
    new_secret: &Secret,
    device_token: Option<Secret>,
) -> Result<PasswordChanged, Failure> {
    let current = Credential::Password(Password::typed("secret", secret)?);
    let new_password = new_password::check(&call, new_secret)?;
    address_checks::admit(
        &call,
        RequestSummary::of(Purpose::ChangePassword, Some(Method::Password)),
        RateBucket::Flows,
    )
    .await?;
    live.require_recent(&call, call.now())?;
    let breach = new_password::check_breaches(&call, &new_password).await?;
    let tokens = ClientTokens { device_token, ..ClientTokens::default() };
    detach(call, |call| async move {
        let mut screening = Screening::start(
            &call,
            ScreeningRequest::of_session(&call, Purpose::ChangePassword, &tokens),
        );
        let action = GatedAction::PasswordChange(&live);
        let reserved =
            gate::reserve(&mut screening, &Target::User(live.user_id), Method::Password, action)
                .await?;
        let verified = reserved.verify(&current).await?;
        let new_hash = verified.hash_if_right(&new_password).await?;
        let settled =
            verified.settle(|accepted| record(&call, accepted, new_hash.clone(), &breach));
        Ok(settled.await?.verdict?)
    })
    .await
}

fn record(
    call: &Call,
    accepted: AcceptedCredential<'_, '_>,
    new_hash: Option<Secret>,
    breach: &Breach,
) -> Result<PasswordChanged, Failure> {
    let AcceptedCredential { change, account, state, attempt, .. } = accepted;
    let (live, hash) = state.session.as_mut().zip(new_hash).ok_or(Refusal::InvalidCredentials)?;
    change.require(&live.session);
    change.record(account, account::change_password(hash, Some(live.id)))?;
    change.record_all(account, breach.fact())?;
    let device_token =
        attempt.device.map(|_| devices::remember(change, account, None)).transpose()?;
    let new_token = live.rotate(call, change, account, OtherTokens::End)?;
    Ok(PasswordChanged { is_breached: *breach == Breach::Found, device_token, new_token })
}
