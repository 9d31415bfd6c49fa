use super::event_data;
use crate::{
    DeviceId, PasskeyId, Time, account::lockout::CounterKind, screening::risk::Risk,
    settings::ProviderType, vocabulary::vocabulary,
};

vocabulary! {
    /// What a credential was presented for: a flow, or a change to one's own account.
    Purpose {
        Signup = "signup",
        Login = "login",
        Promote = "promote",
        SignupLogin = "signup_login",
        Reauth = "reauth",
        AccountRecovery = "account_recovery",
        Anonymous = "anonymous",
        DemoLogin = "demo_login",
        ChangeEmail = "change_email",
        ChangePassword = "change_password",
        ConfirmTotp = "confirm_totp",
        RemoveTotp = "remove_totp",
        ReplaceBackupCodes = "replace_backup_codes",
    }
}

vocabulary! {
    /// A kind of credential.
    Method {
        Password = "password",
        EmailOtp = "email_otp",
        Totp = "totp",
        BackupCode = "backup_code",
        Passkey = "passkey",
    }
}

// The statistics store an outcome by its place here, so a new one goes last.
vocabulary! {
    /// How a try of a credential ended.
    Outcome {
        Accepted = "accepted",
        WrongSecret = "wrong_secret",
        UnknownIdentifier = "unknown_identifier",
        Locked = "locked",
        Disabled = "disabled",
        IpBlocked = "ip_blocked",
        RateLimited = "rate_limited",
        RiskBlocked = "risk_blocked",
        CaptchaRequired = "captcha_required",
        CaptchaFailed = "captcha_failed",
        CaptchaUnavailable = "captcha_unavailable",
        Abandoned = "abandoned",
    }
}

vocabulary! {
    /// Why a request was refused before any credential was looked at.
    RefusalCause {
        IpBlocked = "ip_blocked",
        RateLimited = "rate_limited",
        RiskBlocked = "risk_blocked",
        Locked = "locked",
        CaptchaRequired = "captcha_required",
        CaptchaFailed = "captcha_failed",
        CaptchaUnavailable = "captcha_unavailable",
        NotADemoAccount = "not_a_demo_account",
        RegistrationDisabled = "registration_disabled",
        IdentifierTaken = "identifier_taken",
    }
}

impl Method {
    /// Whether it can be the first credential of a sign-in.
    pub fn is_primary(self) -> bool {
        match self {
            Self::Password | Self::EmailOtp | Self::Passkey => true,
            Self::Totp | Self::BackupCode => false,
        }
    }

    /// A passkey that comes first has verified its user, and so is two factors by itself.
    pub fn is_second_factor(self) -> bool {
        match self {
            Self::Totp | Self::BackupCode | Self::Passkey => true,
            Self::Password | Self::EmailOtp => false,
        }
    }

    pub fn is_code(self) -> bool {
        match self {
            Self::Totp | Self::BackupCode | Self::EmailOtp => true,
            Self::Password | Self::Passkey => false,
        }
    }
}

impl RefusalCause {
    /// What the same refusal is called when a credential came with the request.
    pub fn outcome(self) -> Option<Outcome> {
        match self {
            Self::IpBlocked => Some(Outcome::IpBlocked),
            Self::RateLimited => Some(Outcome::RateLimited),
            Self::RiskBlocked => Some(Outcome::RiskBlocked),
            Self::Locked => Some(Outcome::Locked),
            Self::CaptchaRequired => Some(Outcome::CaptchaRequired),
            Self::CaptchaFailed => Some(Outcome::CaptchaFailed),
            Self::CaptchaUnavailable => Some(Outcome::CaptchaUnavailable),
            Self::NotADemoAccount | Self::RegistrationDisabled | Self::IdentifierTaken => None,
        }
    }
}

impl LoginAttempted {
    pub fn new(flow: Purpose, method: Method, outcome: Outcome) -> Self {
        Self {
            flow,
            method,
            outcome,
            flow_name: None,
            later_step: false,
            captcha: None,
            device_id: None,
            risk: None,
            counter: None,
            after_failures: None,
            new_country: false,
            totp_step: None,
            passkey: None,
        }
    }
}

vocabulary! {
    /// How a demand for a captcha was met.
    CaptchaPass {
        Solved = "solved",
        BypassToken = "bypass_token",
        ApiSecret = "api_secret",
        /// The provider was down, and `fail_open` is on.
        FailedOpen = "failed_open",
    }
}

vocabulary! {
    /// Why a captcha did not pass.
    CaptchaCause {
        BadToken = "bad_token",
        BadConfiguration = "bad_configuration",
        ProviderDown = "provider_down",
    }
}

event_data! {
    /// One try of one credential.
    pub struct LoginAttempted {
        pub flow: Purpose,
        pub method: Method,
        pub outcome: Outcome,
        /// The written flow that it was part of.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub flow_name: Option<String>,
        /// It came after another credential of the same sign-in, and could have come first.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub later_step: bool,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub captcha: Option<CaptchaPass>,
        /// The known device that it came from.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub device_id: Option<DeviceId>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub risk: Option<Risk>,
        /// The lockout counter after this try, if the try changed it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub counter: Option<CounterReading>,
        /// The failures that this success cleared, with those that led to locks.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub after_failures: Option<u32>,
        /// It was accepted from a country where the account has not finished a sign-in.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub new_country: bool,
        /// The 30-second step of an accepted authenticator code. No step up to it works again.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub totp_step: Option<u64>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub passkey: Option<PasskeyUse>,
    }

    pub struct PasskeyUse {
        pub passkey_id: PasskeyId,
        pub sign_count: u32,
    }

    /// The signature was good, but its counter had not risen. The try was refused.
    pub struct PasskeyCounterWentBack {
        pub passkey_id: PasskeyId,
        pub expected_above: u32,
        pub sign_count: u32,
    }

    /// Someone asked for a mailed code.
    pub struct CodeRequested {
        pub flow: Purpose,
        /// False if there was nobody to send it to. The caller is not told.
        pub mailed: bool,
    }

    pub struct CounterReading {
        pub kind: CounterKind,
        /// Set if the counter is a known device's own, and not the account's.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub device_id: Option<DeviceId>,
        pub failed_attempts: u32,
        /// Locks so far. Each further one lasts twice as long.
        pub locks: u32,
        /// When the counter returns to zero, if nothing more happens.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub forget_at: Option<Time>,
    }

    pub struct LockoutTriggered {
        pub counter: CounterReading,
        pub locked_until: Time,
    }

    pub struct CaptchaFailed {
        pub flow: Purpose,
        pub provider: ProviderType,
        pub alias: String,
        pub cause: CaptchaCause,
        /// The provider's error code, or the check that failed, such as `wrong_hostname`.
        pub detail: String,
        /// The request went on all the same, because `fail_open` is on.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        pub failed_open: bool,
    }

    pub struct FlowRefused {
        pub flow: Purpose,
        pub cause: RefusalCause,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub risk: Option<Risk>,
    }
}
