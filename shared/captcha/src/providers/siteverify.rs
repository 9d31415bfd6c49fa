//! The `siteverify` exchange, which Turnstile, hCaptcha and reCAPTCHA share.

use gatebook_domain::{event::CaptchaCause, screening::provider_health::CaptchaError};
use serde_json::Value;

use crate::{
    Question, Token, Verdict,
    verdict::{NO_CODE, bad_token, misconfigured, quoted, suspect},
};

pub(super) fn form(question: &Question<'_>, token: &Token) -> Vec<(&'static str, String)> {
    let mut form =
        vec![("secret", question.secret_key().to_owned()), ("response", token.value(0).to_owned())];
    form.extend(question.client.ip.map(|ip| ("remoteip", ip.to_string())));
    form
}

/// `own_code` knows the codes that only this provider has. Among several codes, bad configuration
/// comes first and an outage last.
pub(super) fn verdict(
    reply: &Value,
    own_code: fn(&str) -> Option<CaptchaError>,
) -> Option<Verdict> {
    let codes = match &reply["error-codes"] {
        Value::Array(codes) => codes.as_slice(),
        Value::Null => &[],
        single => std::slice::from_ref(single),
    };
    let errors = codes.iter().map(|code| code.as_str().unwrap_or_default());
    let errors = errors.map(|code| own_code(code).unwrap_or_else(|| shared_code(code)));
    let gravest = errors.min_by_key(|error| match error.cause {
        CaptchaCause::BadConfiguration => 0,
        CaptchaCause::BadToken => 1,
        CaptchaCause::ProviderDown => 2,
    });
    match (gravest, &reply["success"]) {
        (Some(error), _) => Some(Err(error)),
        (None, Value::Null) => None,
        (None, Value::Bool(true)) => Some(Ok(())),
        (None, _) => Some(Err(bad_token(NO_CODE))),
    }
}

fn shared_code(code: &str) -> CaptchaError {
    match code {
        "missing-input-response" | "invalid-input-response" | "timeout-or-duplicate" => {
            bad_token(code)
        }
        "missing-input-secret" | "invalid-input-secret" | "bad-request" => misconfigured(code),
        _ => suspect(quoted(code)),
    }
}
