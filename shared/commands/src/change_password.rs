use gatebook_credentials::password::HashSlot;
use gatebook_domain::{
    Refusal, Secret, Time,
    account::{
        self, Account,
        password::{Breach, Password},
    },
    event::{Method, Purpose},
    sign_in::attempt::{Attempt, Finding},
};
use gatebook_store::{Change, Stream};

use crate::{
    Call, Failure, IssuedToken, LiveSession, devices,
    gate::{Credential, Errand, Trial},
    session_tokens::OtherTokens,
};

pub struct PasswordChanged {
    pub is_breached: bool,
    /// The change revokes every device, so the known one that made it gets a new token.
    pub device_token: Option<Secret>,
    /// Set if the presented token has been replaced.
    pub new_token: Option<IssuedToken>,
}

struct PasswordChange {
    live: LiveSession,
    new_password: Password,
    new_hash: Option<Secret>,
    breach: Breach,
}

impl Call {
    /// Ends the user's other sessions. The current password counts towards the lockout like any other.
    pub async fn change_password(
        self,
        live: LiveSession,
        secret: &Secret,
        new_secret: &Secret,
        device_token: Option<Secret>,
    ) -> Result<PasswordChanged, Failure> {
        let current = Credential::Password(Password::typed("secret", secret)?);
        let new_password = self.chosen_password(new_secret)?;
        self.limit_user(Purpose::ChangePassword, Some(Method::Password)).await?;
        live.require_recent(&self, self.now())?;
        let breach = self.check_breaches(&new_password).await?;
        let mut trial = Trial::of_user(live.user_id, Purpose::ChangePassword, current);
        trial.tokens.device_token = device_token;
        let mut errand = PasswordChange { live, new_password, new_hash: None, breach };
        self.detach(|call| async move { call.attempt(trial, &mut errand).await }).await
    }
}

impl Errand for PasswordChange {
    type Output = PasswordChanged;

    async fn check(&mut self, call: &Call, account: &Account, now: Time) -> Result<(), Failure> {
        self.live.refresh(call, account, now).await?;
        Ok(self.live.token.require_recent(account, &call.settings().session, now)?)
    }

    async fn prepare(&mut self, slot: &HashSlot<'_>) -> Result<(), Failure> {
        self.new_hash = Some(slot.hash(&self.new_password).await?);
        Ok(())
    }

    fn accept(
        &mut self,
        call: &Call,
        change: &mut Change<'_>,
        account: &mut Stream<Account>,
        attempt: &Attempt,
        _: &Finding,
    ) -> Result<PasswordChanged, Failure> {
        let hash = self.new_hash.clone().ok_or(Refusal::InvalidCredentials)?;
        change.require(&self.live.session);
        for fact in [account::change_password(hash, Some(self.live.id))]
            .into_iter()
            .chain(self.breach.fact())
        {
            change.record(account, fact)?;
        }
        let device_token =
            attempt.device.map(|_| devices::remember(change, account, None)).transpose()?;
        let new_token = self.live.rotate(call, change, account, OtherTokens::End)?;
        Ok(PasswordChanged { is_breached: self.breach == Breach::Found, device_token, new_token })
    }
}
