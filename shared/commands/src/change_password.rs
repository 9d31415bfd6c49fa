use gatebook_credentials::password::HashSlot;
use gatebook_domain::{
    Refusal, Secret, Time,
    account::{self, Account},
    attempt::Attempt,
    event::Purpose,
    password::Password,
};
use gatebook_store::{Change, Stream};

use crate::{
    Call, Failure, LiveSession,
    gate::{Credential, Errand, Trial},
};

struct PasswordChange {
    live: LiveSession,
    new_password: Password,
    new_hash: Option<Secret>,
}

impl Call {
    /// Ends the user's other sessions. The current password counts towards the lockout like any other.
    pub async fn change_password(
        self,
        live: LiveSession,
        secret: &Secret,
        new_secret: &Secret,
        device_token: Option<Secret>,
    ) -> Result<(), Failure> {
        let current = Credential::Password(Password::typed("secret", secret)?);
        let new_password = Password::chosen(new_secret, &self.settings().password)?;
        let mut trial = Trial::of_user(live.user_id, Purpose::ChangePassword, current);
        trial.proofs.device_token = device_token;
        let mut errand = PasswordChange { live, new_password, new_hash: None };
        self.detach(|call| async move { call.attempt(trial, &mut errand).await }).await
    }
}

impl Errand for PasswordChange {
    type Output = ();

    async fn check(&mut self, call: &Call, account: &Account, now: Time) -> Result<(), Failure> {
        self.live.refresh(call, account, now).await?;
        Ok(self.live.session.state().require_recent(account, &call.settings().session, now)?)
    }

    async fn prepare(&mut self, slot: &HashSlot<'_>) -> Result<(), Failure> {
        self.new_hash = Some(slot.hash(&self.new_password).await?);
        Ok(())
    }

    fn accept(
        &mut self,
        _: &Call,
        change: &mut Change<'_>,
        account: &mut Stream<Account>,
        _: &Attempt,
    ) -> Result<(), Failure> {
        let hash = self.new_hash.clone().ok_or(Refusal::InvalidCredentials)?;
        change.require(&self.live.session);
        Ok(change.record(account, account::change_password(hash, self.live.id))?)
    }
}
