use super::{CaptchaPass, event_data};
use crate::{DeviceId, SessionId, Time};

event_data! {
    #[derive(Default)]
    pub struct UserRegistered {
        /// A shared account for demonstrations.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub demo: bool,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub captcha: Option<CaptchaPass>,
    }

    /// Ends the user's sessions and flows.
    pub struct UserDisabled {}

    pub struct UserEnabled {}

    /// An admin cleared every lockout counter.
    pub struct UserUnlocked {}

    /// Ends the user's flows, and every session but `kept_session`.
    pub struct PasswordChanged {
        pub kept_session: Option<SessionId>,
    }

    /// Only the session that started an enrolment can confirm it.
    pub struct TotpEnrolmentStarted {
        pub session_id: SessionId,
        pub expires_at: Time,
    }

    /// Replaces any earlier authenticator and its backup codes.
    pub struct TotpEnrolled {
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
