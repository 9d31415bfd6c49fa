//! The status, code and words for each way that a request can fail.

use gatebook_commands::Failure;
use gatebook_domain::{
    Refusal,
    account::password::{self, PasswordFault},
    input::Fault,
};

use super::Problem;
use crate::log::request_id;

impl Problem {
    fn with_faults(status: u16, code: &'static str, faults: Vec<Fault>) -> Self {
        let listed: Vec<_> = faults.iter().map(Fault::to_string).collect();
        Self::new(status, code, format!("Correct this: {}.", listed.join("; ")))
            .with(|more| more.errors = faults)
    }

    fn password_rejected(fault: PasswordFault) -> Self {
        let (reason, advice) = match fault {
            PasswordFault::TooShort { min_length } => {
                ("too_short", format!("Choose a password of at least {min_length} characters."))
            }
            PasswordFault::TooLong => (
                "too_long",
                format!("Choose a password of at most {} characters.", password::MAX_LENGTH),
            ),
            PasswordFault::Common => {
                ("common", "That password is a common one. Choose another.".to_owned())
            }
            PasswordFault::Breached => (
                "breached",
                "That password has appeared in a data breach. Choose another.".to_owned(),
            ),
        };
        Self::new(422, "password_rejected", advice).with(|more| more.reason = Some(reason))
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let new = |status, code, detail: &str| Self::new(status, code, detail);
        match refusal {
            Refusal::InvalidRequest(fault) => {
                Self::with_faults(400, "invalid_request", vec![fault])
            }
            Refusal::InvalidSettings(faults) => Self::with_faults(422, "invalid_settings", faults),
            Refusal::PasswordRejected(fault) => Self::password_rejected(fault),
            Refusal::NotFound(what) => new(404, "not_found", &format!("There is no such {what}.")),
            Refusal::NotYetMade(what) => {
                new(404, "not_found", &format!("This {what} did not exist yet at that time."))
            }
            Refusal::InvalidCredentials => new(
                401,
                "invalid_credentials",
                "The name or password is wrong. Check both and try again.",
            ),
            Refusal::InvalidCode { attempts_left } => {
                new(401, "invalid_code", "The code is wrong, or has been used. Enter another one.")
                    .with(|more| more.attempts_left = Some(attempts_left))
            }
            Refusal::StepRequired => new(401, "step_required", "The flow is not finished."),
            Refusal::Unauthenticated(advice) => new(401, "unauthenticated", advice),
            Refusal::CaptchaRequired(demand) => {
                new(403, "captcha_required", "Please complete the CAPTCHA challenge.")
                    .with(|more| more.captcha = Some(demand))
            }
            Refusal::CaptchaFailed(demand) => {
                new(403, "captcha_failed", "CAPTCHA verification failed. Please try again.")
                    .with(|more| more.captcha = Some(demand))
            }
            Refusal::CaptchaUnavailable(instead) => new(
                503,
                "captcha_unavailable",
                "The CAPTCHA cannot be checked at the moment. Try again shortly.",
            )
            .with(|more| (more.captcha, more.retry_after) = (instead, Some(5))),
            Refusal::IpBlocked(wait) => new(
                403,
                "ip_blocked",
                "Requests from this address are blocked. Try again later, or ask an admin.",
            )
            .with(|more| more.retry_after = wait),
            Refusal::RiskBlocked => new(
                403,
                "risk_blocked",
                "This request looks automated. Try again later, or from a device that you have used before.",
            ),
            Refusal::RateLimited { retry_after } => {
                new(429, "rate_limited", "Too many requests. Wait for the time in Retry-After.")
                    .with(|more| more.retry_after = Some(retry_after))
            }
            Refusal::RegistrationDisabled => new(
                403,
                "registration_disabled",
                "Registration is closed. Ask an admin for an account.",
            ),
            Refusal::ReauthRequired => new(
                403,
                "reauth_required",
                "Sign in again, with your second factor if you have one.",
            ),
            Refusal::Forbidden(why) => new(403, "forbidden", why),
            Refusal::IdentifierTaken => new(
                409,
                "identifier_taken",
                "That email address or username is taken. Sign in, or choose another.",
            ),
            Refusal::TenantExists => {
                new(409, "identifier_taken", "That tenant exists. Choose another `name`.")
            }
            Refusal::IdempotencyKeyReused => new(
                422,
                "idempotency_key_reused",
                "This Idempotency-Key came with another request before. Send a new one.",
            ),
            Refusal::FlowExpired => {
                new(410, "flow_expired", "Your login session expired. Please log in again.")
            }
            Refusal::EnrolmentExpired => {
                new(410, "flow_expired", "Nothing is waiting for this answer. Start again.")
            }
            Refusal::AccountLocked { retry_after } => new(
                429,
                "account_locked",
                "Too many failed attempts. Wait for the time in Retry-After.",
            )
            .with(|more| more.retry_after = Some(retry_after)),
        }
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        Refusal::from(fault).into()
    }
}

impl From<Failure> for Problem {
    /// The cause goes to the log. The caller gets the request id that finds it there.
    fn from(failure: Failure) -> Self {
        let problem = match failure {
            Failure::Refused(refusal) => return refusal.into(),
            Failure::NotReady(why) => return Self::new(503, "unavailable", why),
            Failure::Conflict | Failure::Overloaded => {
                Self::new(503, "overloaded", "The service is too busy. Try again in a moment.")
            }
            Failure::Unavailable(error) => {
                tracing::warn!(request_id = %request_id(), error, "a request could not be served");
                Self::new(
                    503,
                    "unavailable",
                    "The database is not available. Try again in a moment.",
                )
            }
            Failure::Internal(error) => {
                tracing::error!(request_id = %request_id(), error, "a request failed");
                Self::new(
                    503,
                    "unavailable",
                    "The request failed. The server's log has the cause, under `request_id`.",
                )
            }
        };
        problem.with(|more| more.retry_after = Some(1))
    }
}

impl From<gatebook_store::StoreError> for Problem {
    fn from(error: gatebook_store::StoreError) -> Self {
        Failure::from(error).into()
    }
}
