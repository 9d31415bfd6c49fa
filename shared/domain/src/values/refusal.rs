use crate::{
    Seconds, account::password::PasswordFault, input::Fault, screening::captcha::CaptchaDemand,
};

/// A "no" that the rules give. The system is working as it should.
#[derive(Clone, Debug, PartialEq)]
pub enum Refusal {
    InvalidRequest(Fault),
    /// Names the kind of thing that was looked for.
    NotFound(&'static str),
    /// Names the kind of thing that was asked for at a time before it was made.
    NotYetMade(&'static str),
    InvalidCredentials,
    InvalidCode {
        attempts_left: u32,
    },
    StepRequired,
    /// Says what the caller must present.
    Unauthenticated(&'static str),
    CaptchaRequired(CaptchaDemand),
    CaptchaFailed(CaptchaDemand),
    /// The provider is down or badly set up. The demand, if any, names the one to use instead.
    CaptchaUnavailable(Option<CaptchaDemand>),
    /// With the seconds until the block ends, if it does.
    IpBlocked(Option<Seconds>),
    RiskBlocked,
    RateLimited {
        retry_after: Seconds,
    },
    RegistrationDisabled,
    ReauthRequired,
    /// Says why not.
    Forbidden(&'static str),
    IdentifierTaken,
    TenantExists,
    IdempotencyKeyReused,
    FlowExpired,
    EnrolmentExpired,
    PasswordRejected(PasswordFault),
    InvalidSettings(Vec<Fault>),
    AccountLocked {
        retry_after: Seconds,
    },
}

impl Refusal {
    pub fn invalid(field: &str, rule: impl Into<String>) -> Self {
        Self::InvalidRequest(Fault::new(field, rule))
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::InvalidRequest(fault)
    }
}
