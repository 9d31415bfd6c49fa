use std::fmt;

use actix_web::{
    HttpResponse, ResponseError,
    http::{StatusCode, header},
};
use gatebook_commands::{Failure, OpenFlow};
use gatebook_domain::{
    Refusal, RequestId, Seconds, Secret, Time,
    captcha::CaptchaDemand,
    event::Method,
    flow::Step,
    input::Fault,
    password::{self, PasswordFault},
};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{input::MAX_BODY_BYTES, log::request_id};

/// An error, as `application/problem+json` (RFC 9457).
#[derive(Debug, Serialize, ToSchema)]
pub struct Problem {
    title: &'static str,
    status: u16,
    /// What programs should go by.
    #[schema(example = "invalid_credentials")]
    code: &'static str,
    /// What went wrong and what to do, for people.
    detail: String,
    request_id: RequestId,
    #[serde(flatten)]
    #[schema(inline)]
    more: Box<More>,
}

#[derive(Debug, Default, Serialize, ToSchema)]
struct More {
    /// With `invalid_request` and `invalid_settings`: each fault and its path.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    errors: Vec<Fault>,
    /// With `invalid_code`.
    #[serde(skip_serializing_if = "Option::is_none")]
    attempts_left: Option<u32>,
    /// With `password_rejected`: `too_short` or `too_long`.
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
    /// Seconds, as in the Retry-After header.
    #[serde(skip_serializing_if = "Option::is_none")]
    retry_after: Option<Seconds>,
    #[serde(skip_serializing_if = "Option::is_none")]
    captcha: Option<CaptchaDemand>,
    /// After a solved captcha and a right password: serves as this user's `captcha_token` for 5 minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    captcha_bypass_token: Option<Secret>,
    /// Present whenever the flow can be continued, with `expires_at`, `step` and `next`.
    #[serde(skip_serializing_if = "Option::is_none")]
    flow_token: Option<Secret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Time>,
    /// `identify`, `create_authenticator` or `authenticate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<Vec<NextStep>>,
}

/// One way to move a flow on.
#[derive(Debug, Serialize, ToSchema)]
pub struct NextStep {
    method: Method,
}

impl Problem {
    pub fn new(status: u16, code: &'static str, detail: impl Into<String>) -> Self {
        let title = StatusCode::from_u16(status).ok().and_then(|it| it.canonical_reason());
        Self {
            title: title.unwrap_or_default(),
            status,
            code,
            detail: detail.into(),
            request_id: request_id(),
            more: Box::default(),
        }
    }

    pub fn code(&self) -> &'static str {
        self.code
    }

    pub(crate) fn bad_request(detail: impl Into<String>) -> Self {
        Self::new(400, "invalid_request", detail)
    }

    pub(crate) fn too_large() -> Self {
        Self::new(
            413,
            "too_large",
            format!("The body must be at most {MAX_BODY_BYTES} bytes long."),
        )
    }

    /// Adds what a client needs in order to continue a flow.
    #[must_use]
    pub fn in_flow(mut self, OpenFlow { token, flow }: OpenFlow) -> Self {
        let (step, inputs) = match flow.step {
            Step::Identify => ("identify", "`identifier`"),
            Step::ChoosePassword { .. } => ("create_authenticator", "a new password as `secret`"),
            Step::Password { .. } => ("authenticate", "the password as `secret`"),
            Step::SecondFactor { .. } | Step::Finished => {
                ("authenticate", "a `method` from `next` and its `code`")
            }
        };
        if self.code == "step_required" {
            self.detail =
                format!("Not finished yet. Send `flow_token` with {inputs} to the flow route.");
        }
        self.with(|more| {
            more.flow_token = Some(token);
            more.expires_at = Some(flow.expires_at);
            more.step = Some(step);
            more.next =
                Some(flow.offered().into_iter().map(|method| NextStep { method }).collect());
        })
    }

    #[must_use]
    pub fn with_bypass_token(self, token: Option<Secret>) -> Self {
        self.with(|more| more.captcha_bypass_token = token)
    }

    fn with(mut self, add: impl FnOnce(&mut More)) -> Self {
        add(&mut self.more);
        self
    }

    fn with_faults(status: u16, code: &'static str, faults: Vec<Fault>) -> Self {
        let listed: Vec<_> = faults.iter().map(Fault::to_string).collect();
        Self::new(status, code, format!("Correct this: {}.", listed.join("; ")))
            .with(|more| more.errors = faults)
    }

    fn password_rejected(fault: PasswordFault) -> Self {
        let (reason, limit) = match fault {
            PasswordFault::TooShort { min_length } => {
                ("too_short", format!("at least {min_length}"))
            }
            PasswordFault::TooLong => ("too_long", format!("at most {}", password::MAX_LENGTH)),
        };
        Self::new(422, "password_rejected", format!("Choose a password of {limit} characters."))
            .with(|more| more.reason = Some(reason))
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
            Refusal::FlowExpired => {
                new(410, "flow_expired", "Your login session expired. Please log in again.")
            }
            Refusal::EnrolmentExpired => new(
                410,
                "flow_expired",
                "This session has no enrolment waiting for a code. Start a new one.",
            ),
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

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.code)
    }
}

impl ResponseError for Problem {
    fn status_code(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        if let Some(seconds) = self.more.retry_after {
            response.insert_header((header::RETRY_AFTER, seconds));
        }
        if self.code == "unauthenticated" {
            response.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
        }
        response.content_type("application/problem+json").json(self)
    }
}
