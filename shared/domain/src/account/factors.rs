//! Enrolling and replacing second factors.

use super::session::SessionToken;
use crate::{
    Digest, Refusal, Seconds, Secret, SessionId, Time,
    account::Account,
    event::{
        BackupCodesReplaced, Fact, Method, Purpose, Secrets, TotpEnrolled, TotpEnrolmentStarted,
    },
    settings::Settings,
};

pub const ENROLMENT_LIFETIME: Seconds = 600;
pub const LAST_FACTOR: Refusal =
    Refusal::Forbidden("A second factor is required here. Add another before removing this one.");
const MAX_CODE_BYTES: usize = 128;

/// A code with what people add while typing taken out: spaces, hyphens and lower case.
#[derive(Clone, Debug)]
pub struct Code(Secret);

impl Code {
    pub fn typed(text: &Secret) -> Result<Self, Refusal> {
        Self::if_typed(text)?.ok_or_else(|| Refusal::invalid("code", "must not be empty"))
    }

    /// None for a field that was left blank, which is no guess.
    pub fn if_typed(text: &Secret) -> Result<Option<Self>, Refusal> {
        if text.expose().len() > MAX_CODE_BYTES {
            return Err(Refusal::invalid("code", "must be at most 128 bytes long"));
        }
        let separator = |c: char| c.is_whitespace() || matches!(c, '-' | '\u{2010}'..='\u{2015}');
        let kept = text.expose().chars().filter(|c| !separator(*c));
        let code = Self(kept.map(|c| c.to_ascii_uppercase()).collect::<String>().into());
        Ok(Some(code).filter(|code| !code.expose().is_empty()))
    }

    pub fn expose(&self) -> &str {
        self.0.expose()
    }

    /// The second factor that a code of this shape belongs to, for callers who do not say.
    pub fn likely_method(&self) -> Method {
        if self.expose().len() <= 8 { Method::Totp } else { Method::BackupCode }
    }
}

/// A change to a user's second factors that a code must vouch for.
#[derive(Clone, Copy, PartialEq)]
pub enum FactorChange {
    ConfirmTotp,
    RemoveTotp,
    ReplaceBackupCodes,
}

impl FactorChange {
    pub fn purpose(self) -> Purpose {
        match self {
            Self::ConfirmTotp => Purpose::ConfirmTotp,
            Self::RemoveTotp => Purpose::RemoveTotp,
            Self::ReplaceBackupCodes => Purpose::ReplaceBackupCodes,
        }
    }

    pub fn require_allowed(
        self,
        account: &Account,
        session: SessionId,
        token: &SessionToken,
        settings: &Settings,
        now: Time,
    ) -> Result<(), Refusal> {
        if self == Self::ConfirmTotp {
            // The session was recent when it started the enrolment, and need not be so still.
            require_enrolment(account, session, now)?;
            return token.require_strong_enough(account);
        }
        if !account.has(Method::Totp) {
            return Err(Refusal::NotFound("authenticator"));
        }
        if self == Self::RemoveTotp && settings.mfa.required && !account.has(Method::Passkey) {
            return Err(LAST_FACTOR);
        }
        token.require_recent(account, &settings.session, now)
    }
}

pub fn start_enrolment(secret: Secret, session_id: SessionId, now: Time) -> Fact {
    Fact::from(TotpEnrolmentStarted { session_id, expires_at: now + ENROLMENT_LIFETIME })
        .with_secrets(Secrets { totp_secret: Some(secret), ..Secrets::default() })
}

fn require_enrolment(account: &Account, session: SessionId, now: Time) -> Result<(), Refusal> {
    match &account.enrolment {
        Some(pending) if pending.session_id == session && now < pending.expires_at => Ok(()),
        _ => Err(Refusal::EnrolmentExpired),
    }
}

pub fn confirm_enrolment(backup_codes: Vec<Digest>) -> Fact {
    Fact::from(TotpEnrolled {
        backup_codes_left: count(&backup_codes),
        totp_step: None,
        imported: false,
    })
    .with_secrets(Secrets { backup_codes, ..Secrets::default() })
}

/// Enrols an authenticator that was confirmed within a flow.
pub fn enrol((secret, step): (Secret, u64), backup_codes: Vec<Digest>) -> Fact {
    Fact::from(TotpEnrolled {
        backup_codes_left: count(&backup_codes),
        totp_step: Some(step),
        imported: false,
    })
    .with_secrets(Secrets { totp_secret: Some(secret), backup_codes, ..Secrets::default() })
}

pub fn replace_backup_codes(backup_codes: Vec<Digest>) -> Fact {
    Fact::from(BackupCodesReplaced { backup_codes_left: count(&backup_codes) })
        .with_secrets(Secrets { backup_codes, ..Secrets::default() })
}

fn count(codes: &[Digest]) -> u32 {
    u32::try_from(codes.len()).unwrap_or(u32::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{SESSION, given, noon, registered};

    #[test]
    fn a_code_is_read_as_people_type_it() {
        let code = Code::typed(&" ab12\u{2011}cd34-ef56 gh78\n".into()).unwrap();
        assert_eq!((code.expose(), code.likely_method()), ("AB12CD34EF56GH78", Method::BackupCode));
        let code = Code::typed(&"012 345".into()).unwrap();
        assert_eq!((code.expose(), code.likely_method()), ("012345", Method::Totp));
    }

    #[test]
    fn an_enrolment_is_no_factor_yet_and_lapses_after_ten_minutes() {
        let account = given([registered(), start_enrolment("seed".into(), SESSION, noon())]);
        assert!(!account.has_second_factor());
        assert_eq!(require_enrolment(&account, SESSION, noon() + 599), Ok(()));
        let lapsed = Err(Refusal::EnrolmentExpired);
        assert_eq!(require_enrolment(&account, SESSION, noon() + 600), lapsed);
        assert_eq!(require_enrolment(&account, SessionId(uuid::Uuid::nil()), noon()), lapsed);
    }
}
