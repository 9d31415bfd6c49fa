//! A user's own second factors: enrolling an authenticator, removing it, renewing backup codes.

use gatebook_credentials::{
    backup_code::BackupCodes,
    totp::{self, Provisioning},
};
use gatebook_domain::{
    Identifier, Secret, Time, UserId,
    account::{
        Account,
        factors::{self, Code, ENROLMENT_LIFETIME},
    },
    event::{Method, Purpose, TotpRemoved},
    sign_in::attempt::{Attempt, Finding},
};
use gatebook_store::{Change, Stream};

use crate::{
    Call, Failure, IssuedToken, LiveSession,
    gate::{Credential, Errand, Trial},
};

pub struct StartedEnrolment {
    pub provisioning: Provisioning,
    pub expires_at: Time,
}

/// A change that a code must vouch for.
#[derive(Clone, Copy, PartialEq)]
pub enum FactorChange {
    ConfirmTotp,
    RemoveTotp,
    ReplaceBackupCodes,
}

#[derive(Default)]
pub struct FactorsChanged {
    /// The new ones, if the change makes any.
    pub backup_codes: Vec<Secret>,
    /// Set if the presented token has been replaced.
    pub new_token: Option<IssuedToken>,
}

struct FactorErrand {
    live: LiveSession,
    change: FactorChange,
}

impl Call {
    /// An authenticator that is already enrolled stays in force until the new one is confirmed.
    pub async fn start_totp_enrolment(
        &self,
        live: &LiveSession,
    ) -> Result<StartedEnrolment, Failure> {
        self.authority_over_credentials(live).await?;
        let secret = totp::new_secret();
        let started_at = self.change_own_account(live, |live, now| {
            live.require_recent(self, now)?;
            Ok(factors::start_enrolment(secret.clone(), live.id, now))
        });
        let expires_at = started_at.await? + ENROLMENT_LIFETIME;
        // Only now, so that a refused request costs no QR code.
        let name = Identifier::label(live.account.state().identifier());
        let provisioning = totp::describe(&secret, &self.settings().mfa.issuer, name)
            .map_err(Failure::internal)?;
        Ok(StartedEnrolment { provisioning, expires_at })
    }

    pub async fn change_factors(
        self,
        live: LiveSession,
        change: FactorChange,
        code: &Secret,
    ) -> Result<FactorsChanged, Failure> {
        let code = Code::typed(code)?;
        let (purpose, method) = match change {
            FactorChange::ConfirmTotp => (Purpose::ConfirmTotp, Method::Totp),
            FactorChange::RemoveTotp => (Purpose::RemoveTotp, code.likely_method()),
            FactorChange::ReplaceBackupCodes => (Purpose::ReplaceBackupCodes, code.likely_method()),
        };
        self.limit_user(purpose, Some(method)).await?;
        self.authority_over_credentials(&live).await?;
        let trial = Trial::of_user(live.user_id, purpose, Credential::code(method, code));
        let mut errand = FactorErrand { live, change };
        self.detach(|call| async move { call.attempt(trial, &mut errand).await }).await
    }

    pub(crate) fn backup_codes(&self, user: UserId) -> BackupCodes {
        BackupCodes::of(user, &self.log().keys().for_purpose("backup codes"))
    }
}

impl Errand for FactorErrand {
    type Output = FactorsChanged;

    async fn check(&mut self, call: &Call, account: &Account, now: Time) -> Result<(), Failure> {
        self.live.refresh(call, account, now).await?;
        if self.change == FactorChange::ConfirmTotp {
            // This session was recent when it started the enrolment.
            factors::require_enrolment(account, self.live.id, now)?;
            return Ok(self.live.token.require_strong_enough(account)?);
        }
        factors::require_totp(account)?;
        if self.change == FactorChange::RemoveTotp
            && call.settings().mfa.required
            && !account.has(Method::Passkey)
        {
            return Err(factors::LAST_FACTOR.into());
        }
        Ok(self.live.token.require_recent(account, &call.settings().session, now)?)
    }

    fn accept(
        &mut self,
        call: &Call,
        change: &mut Change<'_>,
        account: &mut Stream<Account>,
        _: &Attempt,
        _: &Finding,
    ) -> Result<FactorsChanged, Failure> {
        change.require(&self.live.session);
        if self.change == FactorChange::RemoveTotp {
            change.record(account, TotpRemoved {}.into())?;
            return Ok(FactorsChanged::default());
        }
        let (backup_codes, digests) =
            call.backup_codes(self.live.user_id).generate(call.settings().mfa.backup_codes);
        if self.change == FactorChange::ReplaceBackupCodes {
            change.record(account, factors::replace_backup_codes(digests))?;
            return Ok(FactorsChanged { backup_codes, new_token: None });
        }
        change.record(account, factors::confirm_enrolment(digests))?;
        Ok(FactorsChanged { backup_codes, new_token: self.live.elevate(call, change, account)? })
    }
}
