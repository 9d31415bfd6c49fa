//! The form of an error.

mod next;
mod wording;

use std::fmt;

use actix_web::{
    HttpResponse, ResponseError,
    http::{StatusCode, header},
};
use gatebook_commands::sign_in::flow::OpenFlow;
use gatebook_domain::{
    RequestId, Seconds, Secret, Time,
    input::Fault,
    screening::{captcha::CaptchaDemand, risk::Risk},
    settings::StepType,
};
use serde::Serialize;
use utoipa::ToSchema;

use self::next::NextStep;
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
    /// With `password_rejected`: `too_short`, `too_long`, `common` or `breached`.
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
    /// Only for a caller with a key.
    #[serde(skip_serializing_if = "Option::is_none")]
    risk: Option<Risk>,
    /// Present only if the flow can be continued, with `expires_at`, `step` and `next`.
    #[serde(skip_serializing_if = "Option::is_none")]
    flow_token: Option<Secret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<StepType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<Vec<NextStep>>,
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

    pub fn detail(&self) -> &str {
        &self.detail
    }

    pub fn faults(&self) -> &[Fault] {
        &self.more.errors
    }

    pub fn retry_after(&self) -> Option<Seconds> {
        self.more.retry_after
    }

    pub fn attempts_left(&self) -> Option<u32> {
        self.more.attempts_left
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
    pub fn in_flow(mut self, OpenFlow { token, expires_at, step, next }: OpenFlow) -> Self {
        let inputs = match step {
            StepType::Identify => "`identifier`",
            StepType::CreateAuthenticator => {
                "a `method` from `next` and its `new_secret`, `code` or `credential`"
            }
            StepType::Authenticate => {
                "a `method` from `next` and its `secret`, `code` or `credential`"
            }
        };
        if self.code == "step_required" {
            self.detail =
                format!("Not finished yet. Send `flow_token` to the flow route, with {inputs}.");
        }
        self.with(|more| {
            (more.flow_token, more.expires_at, more.step) =
                (Some(token), Some(expires_at), Some(step));
            more.next = Some(next.into_iter().map(Into::into).collect());
        })
    }

    #[must_use]
    pub fn with_findings(self, bypass_token: Option<Secret>, risk: Option<Risk>) -> Self {
        self.with(|more| (more.captcha_bypass_token, more.risk) = (bypass_token, risk))
    }

    fn with(mut self, add: impl FnOnce(&mut More)) -> Self {
        add(&mut self.more);
        self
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
        response.extensions_mut().insert(crate::ErrorCode(self.code));
        if let Some(seconds) = self.more.retry_after {
            response.insert_header((header::RETRY_AFTER, seconds));
        }
        if self.code == "unauthenticated" {
            response.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
        }
        response.content_type("application/problem+json").json(self)
    }
}
