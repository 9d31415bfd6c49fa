use super::{CaptchaPass, event_data};
use crate::{DeviceId, PasskeyId, SessionId, Time};

event_data! {
    #[derive(Default)]
    pub struct UserRegistered {
        /// A shared account for demonstrations.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub demo: bool,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub captcha: Option<CaptchaPass>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub email_verified: bool,
        /// From another system, with its password hash.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub imported: bool,
    }

    /// An account with no name and no credential. A later `UserRegistered` promotes it.
    pub struct GuestCreated {}

    /// `personal.identifier` is the old name. Ends the user's flows, and every session but `kept_session_id`.
    pub struct EmailChanged {
        pub kept_session_id: Option<SessionId>,
        /// It was done with a session token through the API, and not in the browser that signed in.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub by_bearer_token: bool,
    }

    pub struct EmailVerified {}

    /// The address of a self-registered account was proved for the first time, by someone who was signed
    /// out. Whoever registered it may be someone else, so the user's sessions, flows, devices and API secret end.
    pub struct AccountClaimed {
        /// The sign-in did not show the password, so that is gone.
        pub password_removed: bool,
        /// The passkeys that the sign-in did not show.
        pub passkeys_removed: Vec<PasskeyId>,
        /// How many the account has now.
        pub passkeys: u32,
    }

    /// It follows the `PasswordChanged` of a recovery, and clears the password counter.
    pub struct AccountRecovered {
        /// The flow took a passkey or a code other than a mailed one.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub without_mail: bool,
    }

    /// The breach check is in `warn` mode.
    pub struct BreachedPasswordAccepted {}

    /// The password was accepted unchecked.
    pub struct BreachCheckSkipped {
        pub detail: String,
    }

    /// The user ended their flows, and every session but `kept_session_id`.
    pub struct OtherSessionsEnded {
        pub kept_session_id: SessionId,
    }

    /// After a restore. Ends the user's sessions and flows, and revokes their devices and API secret.
    pub struct AllSessionsEnded {}

    /// An imported hash gave way to our own hash of the same password.
    pub struct PasswordRehashed {}

    pub struct PasskeyAdded {
        pub passkey_id: PasskeyId,
        pub sign_count: u32,
        pub user_verified: bool,
        /// How many the account has now.
        pub passkeys: u32,
        /// It was done with a session token through the API, and not in the browser that signed in.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub by_bearer_token: bool,
    }

    pub struct PasskeyRenamed {
        pub passkey_id: PasskeyId,
    }

    pub struct PasskeyRemoved {
        pub passkey_id: PasskeyId,
        pub passkeys: u32,
    }

    /// Ends the user's sessions and flows.
    pub struct UserDisabled {}

    pub struct UserEnabled {}

    /// An admin cleared every lockout counter.
    pub struct UserUnlocked {}

    /// Ends the user's flows, and every session but `kept_session_id`.
    pub struct PasswordChanged {
        pub kept_session_id: Option<SessionId>,
    }

    /// Only the session that started an enrolment can confirm it.
    pub struct TotpEnrolmentStarted {
        pub session_id: SessionId,
        pub expires_at: Time,
    }

    /// Replaces any earlier authenticator and its backup codes.
    pub struct TotpEnrolled {
        /// The step of the code that confirmed it, where no `LoginAttempted` gives that.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub totp_step: Option<u64>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub imported: bool,
        pub backup_codes_left: u32,
    }

    /// The user removed their authenticator, and with it their backup codes.
    pub struct TotpRemoved {}

    pub struct BackupCodesReplaced {
        pub backup_codes_left: u32,
    }

    pub struct BackupCodeConsumed {
        /// The code's place in its set, from 0.
        pub index: u32,
        pub backup_codes_left: u32,
    }

    /// An admin removed every second factor. Ends the user's sessions and flows.
    pub struct MfaReset {}

    /// Replaces any earlier one.
    pub struct ApiSecretCreated {}

    pub struct ApiSecretRevoked {}

    /// A sign-in was finished on a device that had no valid token. The account keeps its latest 20.
    pub struct DeviceRemembered {
        pub device_id: DeviceId,
    }

    pub struct DeviceRevoked {
        pub device_id: DeviceId,
    }
}
