use gatebook_credentials::{password::HashSlot, totp};
use gatebook_domain::{
    Secret,
    account::{Account, factors::Code, mail::MailedCode, password::Password},
    event::Method,
    sign_in::attempt::{Attempt, Finding},
};
use gatebook_store::Stream;
use serde_json::Value;

use crate::{Call, Failure};

pub(crate) enum Credential {
    Password(Password),
    Totp(Code),
    BackupCode(Code),
    /// With what the flow was last sent.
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

impl Call {
    /// A name that nobody registered costs the same hash as one that somebody did.
    pub(super) async fn verify(
        &self,
        credential: &Credential,
        attempt: &Attempt,
        account: &Stream<Account>,
        slot: Option<&HashSlot<'_>>,
    ) -> Result<Finding, Failure> {
        let finding = match credential {
            Credential::Password(password) => {
                let (account, slot) = (account.state(), slot.ok_or(Failure::Overloaded)?);
                let matched = slot.verify(password, account.password_hash.as_ref()).await?;
                // A disabled account's right password must take no longer than a wrong one.
                let rehashed = match matched && account.has_imported_hash && !account.disabled {
                    true => Some(slot.hash(password).await?),
                    false => None,
                };
                matched.then_some(Finding::Password { changes: account.password_changes, rehashed })
            }
            Credential::Totp(code) => attempt.totp_secret(account.state()).and_then(|secret| {
                let step = totp::matching_step(secret, code, self.now())?;
                Some(Finding::Totp { secret: secret.clone(), step })
            }),
            Credential::BackupCode(code) => account
                .user_id()
                .map(|user| Finding::BackupCode(self.backup_codes(user).digest(code))),
            Credential::MailedCode(code, sent) => {
                let typed = self.code_digest(code.expose());
                let owner = sent.owner.filter(|_| sent.matches(typed, self.now()));
                owner
                    .filter(|(user, _)| account.user_id() == Some(*user))
                    .map(|(_, epoch)| Finding::MailedCode { epoch })
            }
            Credential::Passkey { answer, state, must_verify_user } => {
                let (party, held) = (self.relying_party().ok(), &account.state().passkeys);
                party
                    .zip(state.as_ref())
                    .and_then(|(party, state)| {
                        party.finish_sign_in(state, answer, held, *must_verify_user)
                    })
                    .map(Finding::Passkey)
            }
        };
        Ok(finding.unwrap_or(Finding::NoMatch))
    }
}
