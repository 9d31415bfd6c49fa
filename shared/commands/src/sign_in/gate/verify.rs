//! The second stage: check the secret.

use gatebook_credentials::{password::HashSlot, totp};
use gatebook_domain::{
    Secret,
    account::{Account, factors::Code, mail::MailedCode, password::Password},
    event::Method,
    sign_in::attempt::{Attempt, Finding},
};
use gatebook_store::Stream;
use serde_json::Value;

use super::{Reserved, Verified};
use crate::{Call, Failure, sign_in::verifiers};

pub(crate) enum Credential {
    Password(Password),
    Totp(Code),
    BackupCode(Code),
    /// The code that was typed, and the one that the flow last mailed.
    MailedCode(Code, MailedCode),
    Passkey {
        answer: Value,
        state: Option<Secret>,
        must_verify_user: bool,
    },
}

impl Credential {
    pub(crate) fn code(method: Method, code: Code) -> Self {
        if method == Method::BackupCode { Self::BackupCode(code) } else { Self::Totp(code) }
    }

    pub(crate) fn method(&self) -> Method {
        match self {
            Self::Password(_) => Method::Password,
            Self::Totp(_) => Method::Totp,
            Self::BackupCode(_) => Method::BackupCode,
            Self::MailedCode(..) => Method::EmailOtp,
            Self::Passkey { .. } => Method::Passkey,
        }
    }
}

impl<'s, 'a> Reserved<'s, 'a> {
    pub(crate) async fn verify(self, credential: &Credential) -> Result<Verified<'s, 'a>, Failure> {
        let account = &self.cached.loaded.account;
        let finding = find_match(
            self.screening.call,
            credential,
            &self.attempt,
            account,
            self.slots.hash_slot.as_ref(),
        )
        .await?;
        Ok(Verified { reserved: self, finding })
    }
}

impl Verified<'_, '_> {
    /// Whether the secret matched, at an account that is not disabled. Settling can still refuse it.
    pub(super) fn is_right(&self) -> bool {
        !matches!(self.finding, Finding::NoMatch)
            && !self.reserved.cached.loaded.account.state().disabled
    }

    /// Hashes a new password in the slot of the one that was verified. None if that one was wrong.
    pub(crate) async fn hash_if_right(&self, new: &Password) -> Result<Option<Secret>, Failure> {
        match self.reserved.slots.hash_slot.as_ref().filter(|_| self.is_right()) {
            Some(slot) => Ok(Some(slot.hash(new).await?)),
            None => Ok(None),
        }
    }
}

/// A name that nobody registered costs the same hash as one that somebody did.
async fn find_match(
    call: &Call,
    credential: &Credential,
    attempt: &Attempt,
    account: &Stream<Account>,
    slot: Option<&HashSlot<'_>>,
) -> Result<Finding, Failure> {
    let finding = match credential {
        Credential::Password(password) => {
            let account = account.state();
            let slot = slot.ok_or(Failure::Overloaded)?;
            let matched = slot.verify(password, account.password_hash.as_ref()).await?;
            // A disabled account's right password must take no longer than a wrong one.
            let rehashed = match matched && account.has_imported_hash && !account.disabled {
                true => Some(slot.hash(password).await?),
                false => None,
            };
            matched.then_some(Finding::Password { changes: account.password_changes, rehashed })
        }
        Credential::Totp(code) => attempt.totp_secret(account.state()).and_then(|secret| {
            let step = totp::matching_step(secret, code, call.now())?;
            Some(Finding::Totp { secret: secret.clone(), step })
        }),
        Credential::BackupCode(code) => account
            .user_id()
            .map(|user| Finding::BackupCode(verifiers::backup_codes(call, user).digest(code))),
        Credential::MailedCode(code, sent) => {
            let typed = verifiers::code_digest(call, code.expose());
            let owner = sent.owner.filter(|_| sent.matches(typed, call.now()));
            owner
                .filter(|(user, _)| account.user_id() == Some(*user))
                .map(|(_, epoch)| Finding::MailedCode { epoch })
        }
        Credential::Passkey { answer, state, must_verify_user } => {
            let held = &account.state().passkeys;
            verifiers::relying_party(call)
                .ok()
                .zip(state.as_ref())
                .and_then(|(party, state)| {
                    party.finish_sign_in(state, answer, held, *must_verify_user)
                })
                .map(Finding::Passkey)
        }
    };
    Ok(finding.unwrap_or(Finding::NoMatch))
}
