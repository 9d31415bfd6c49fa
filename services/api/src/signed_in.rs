//! The answer that ends a sign-in.

use gatebook_commands::{IssuedToken, SignedIn};
use gatebook_domain::{Secret, account::views::User, screening::risk::Risk};
use serde::Serialize;
use utoipa::ToSchema;

use crate::session::SessionDetails;

#[derive(Serialize, ToSchema)]
pub(crate) struct FlowFinished {
    user: User,
    session: NewSession,
    /// Keep it on the device, and send it with later logins.
    #[serde(skip_serializing_if = "Option::is_none")]
    device_token: Option<Secret>,
    /// Only for a caller with a key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) risk: Option<Risk>,
    /// After a solved captcha: serves as this user's `captcha_token` for 5 minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) captcha_bypass_token: Option<Secret>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<Warning>,
    /// Shown once, if the flow enrolled an authenticator app.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    backup_codes: Vec<Secret>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct NewSession {
    /// Shown once. Send it as `Authorization: Bearer`.
    pub(crate) token: Secret,
    #[serde(flatten)]
    pub(crate) details: SessionDetails,
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "code", rename_all = "snake_case")]
pub(crate) enum Warning {
    PasswordBreached,
    BackupCodesLow {
        backup_codes_left: u32,
    },
    /// This was the first proof of the address, so earlier sessions and the first credentials that were not shown have ended.
    AccountClaimed,
}

impl From<IssuedToken> for NewSession {
    fn from(issued: IssuedToken) -> Self {
        let details = SessionDetails::of(issued.session_id, &issued.token, issued.expires_at);
        Self { token: issued.secret, details }
    }
}

impl From<SignedIn> for FlowFinished {
    fn from(it: SignedIn) -> Self {
        let low = it
            .low_backup_codes
            .map(|backup_codes_left| Warning::BackupCodesLow { backup_codes_left });
        Self {
            user: User::of(it.user_id, &it.account),
            session: it.session.into(),
            device_token: it.device_token,
            risk: None,
            captcha_bypass_token: None,
            warnings: low
                .into_iter()
                .chain(it.has_breached_password.then_some(Warning::PasswordBreached))
                .chain(it.has_claimed_account.then_some(Warning::AccountClaimed))
                .collect(),
            backup_codes: it.backup_codes,
        }
    }
}
