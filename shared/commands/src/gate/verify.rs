use gatebook_credentials::{password::HashSlot, totp};
use gatebook_domain::{
    account::Account,
    attempt::{Attempt, Finding},
    event::Method,
    factors::Code,
    password::Password,
};
use gatebook_store::Stream;

use crate::{Call, Failure};

pub(crate) enum Credential {
    Password(Password),
    Totp(Code),
    BackupCode(Code),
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
                let hash = account.state().password_hash.as_ref();
                let matched = slot.ok_or(Failure::Overloaded)?.verify(password, hash).await?;
                hash.filter(|_| matched).map(|hash| Finding::Password { hash: hash.clone() })
            }
            Credential::Totp(code) => attempt.totp_secret(account.state()).and_then(|secret| {
                let step = totp::matching_step(secret, code, self.now())?;
                Some(Finding::Totp { secret: secret.clone(), step })
            }),
            Credential::BackupCode(code) => account
                .user_id()
                .map(|user| Finding::BackupCode(self.backup_codes(user).digest(code))),
        };
        Ok(finding.unwrap_or(Finding::NoMatch))
    }
}
